"""Names, caps and slivers in a file, and what the outlets get from them."""

import gmsh
import numpy as np
import pytest
import pyvista as pv
from ducts import duct, tube, write_duct

from hpcms.case import describe, load
from hpcms.case.guessing import examine
from hpcms.case.windkessels import wanted_shares
from hpcms.mesh.formats import read_mesh
from hpcms.mesh.measures import inlet_area, opening_area

COARSE = {"kind": "mesh", "around": 6, "layers": 0}


def closed_tube(around=12):
    """It narrows along x. The facets are by name, and each cap is a fan."""
    points, wall = tube(length=1.5, around=around, along=4)
    points[:, 1:] *= 1 - points[:, :1] / 6
    ring, count = np.arange(around), len(points)
    ends = [(np.roll(ring, -1), ring), (count - around + ring, count - around + np.roll(ring, -1))]
    wide, narrow = (np.c_[a, b, np.full(around, count + n)] for n, (a, b) in enumerate(ends))
    return np.vstack([points, [0, 0, 0], [1.5, 0, 0]]), {
        "wall": wall,
        "wide": wide,
        "narrow": narrow,
    }


def write_solids(path, points, solids):
    with path.open("w") as file:
        for name, facets in solids.items():
            file.write(f"solid {name}\n")
            for corners in points[facets]:
                vertices = "".join("vertex {} {} {}\n".format(*corner) for corner in corners)
                file.write(f"facet normal 0 0 0\nouter loop\n{vertices}endloop\nendfacet\n")
            file.write(f"endsolid {name}\n")
    return path


def write_tagged(path, points, *groups):
    surface = pv.PolyData.from_regular_faces(points, np.vstack(groups))
    surface["ModelFaceID"] = np.repeat(range(1, len(groups) + 1), list(map(len, groups)))
    surface.save(path)
    return path


def test_an_stls_names_hold_and_a_case_may_still_go_by_sizes(tmp_path):
    points, faces = closed_tube()
    names = {"wall": faces["wall"], "outlet": faces["wide"], "inlet": faces["narrow"]}
    geometry = COARSE | {"file": write_solids(tmp_path / "m.stl", points, names)}
    for revision, x in ((4, 1.5), (3, 0)):
        vessel = load({"geometry": geometry}, revision=revision).vessel
        assert vessel.vertices[vessel.inlet, 0] == pytest.approx(x, abs=1e-6)
    write_solids(
        geometry["file"],
        points,
        {"side": faces["wall"], "ica": faces["wide"], "inlet": faces["narrow"]},
    )
    problem = load({"geometry": geometry})
    assert problem.vessel.vertices[problem.vessel.inlet, 0] == pytest.approx(0, abs=1e-6)
    assert 'its solid "inlet" plays no part' in problem.warnings[0]


def test_a_folder_of_faces_is_a_surface_with_their_names(tmp_path):
    points, faces = closed_tube()
    for name, face in zip(("wall_a", "cap_a", "inflow"), faces.values(), strict=True):
        write_solids(tmp_path / f"{name}.stl", points, {"": face})
    found = examine(tmp_path, [], "cm")
    assert [(role, p.tag) for role, p in found.roles()] == [
        ("inlet", "inflow"),
        ("outlet", "cap_a"),
        ("wall", "wall_a"),
    ]


@pytest.mark.parametrize("is_shared", [False, True])
def test_a_cap_is_found_in_the_walls_group_or_in_another_caps(tmp_path, is_shared):
    points, faces = closed_tube()
    wall, wide, narrow = faces.values()
    groups = [wall, np.vstack([wide, narrow])] if is_shared else [np.vstack([wall, narrow]), wide]
    found = examine(write_tagged(tmp_path / "m.vtp", points, *groups), [], "cm")
    (inlet,), (outlet,) = found.inlets, found.outlets
    assert (inlet.centre[0], outlet.centre[0]) == pytest.approx((0, 1.5))
    assert f'is an opening: "{outlet.tag}"' in found.remarks[-1]
    roles = {"inlet": inlet.tag, "outlets": [outlet.tag], "wall": [1]}
    vessel = load({"geometry": COARSE | {"file": tmp_path / "m.vtp", "boundaries": roles}}).vessel
    assert opening_area(vessel, vessel.outlets[outlet.tag]) == pytest.approx(0.159, rel=0.03)


def test_a_crumpled_cap_is_found_at_the_end_of_a_coarse_branch(tmp_path):
    points, wall = tube(length=4, around=6, along=12)
    points[-6:, 0] += [0.1, -0.1] * 3
    ends = len(points) - 6 + np.array([(0, 1, 2), (2, 3, 4), (4, 5, 0), (0, 2, 4)])
    start = np.array([(0, n + 1, n) for n in range(1, 5)])
    found = examine(
        write_tagged(tmp_path / "m.vtp", points, np.vstack([wall, ends]), start), [], "cm"
    )
    assert sorted(len(patch.rows) for patch in found.inlets + found.outlets) == [4, 4]


def test_slivers_join_the_group_that_they_lie_in(tmp_path):
    points, faces = closed_tube(around=16)
    wall, wide, narrow = faces.values()
    groups = (wall[1:], wide[1:], narrow, wide[:1], wall[:1])
    found = examine(write_tagged(tmp_path / "m.vtp", points, *groups), [], "cm")
    assert [(p.tag, len(p.rows)) for _, p in found.roles()] == [(2, 16), (3, 16), (1, len(wall))]


@pytest.fixture(scope="module")
def second_order(tmp_path_factory):
    folder = tmp_path_factory.mktemp("second")
    gmsh.initialize(interruptible=False)
    gmsh.option.setNumber("General.Terminal", 0)
    gmsh.model.occ.addCylinder(0, 0, 0, 1, 0, 0, 0.3)
    gmsh.model.occ.synchronize()
    for tag, name in enumerate(("wall", "outlet", "inlet"), start=1):
        gmsh.model.addPhysicalGroup(2, [tag], name=name)
    gmsh.model.addPhysicalGroup(3, [1], name="fluid")
    gmsh.option.setNumber("Mesh.MeshSizeMax", 0.25)
    gmsh.model.mesh.generate(3)
    gmsh.model.mesh.setOrder(2)
    for suffix in ("inp", "mesh"):
        gmsh.write(str(folder / f"m.{suffix}"))
    gmsh.finalize()
    return folder


@pytest.mark.parametrize(
    ("name", "roles"), [("m.inp", {}), ("m.mesh", {"wall": 1, "outlets": 2, "inlet": 3})]
)
def test_second_order_files_keep_their_curved_wall(second_order, name, roles):
    geometry = {"kind": "mesh", "file": second_order / name, "boundaries": roles}
    assert inlet_area(load({"geometry": geometry}).vessel) == pytest.approx(0.09 * np.pi, rel=1e-3)


def test_abaqus_sets_may_overlap_nest_and_be_generated(second_order, tmp_path):
    more = "*Elset, elset=Ends\nINLET, outlet\n*ELSET, ELSET=some, GENERATE\n1, 9, 2\n"
    (tmp_path / "m.inp").write_text((second_order / "m.inp").read_text() + more)
    mesh = read_mesh(tmp_path / "m.inp")

    def count(name):
        return sum(
            len(block.elements) for block in mesh.blocks if block.groups & mesh.find(name, 2)
        )

    assert count("Ends") == count("inlet") + count("outlet") > count("inlet") == count("Surface3")
    assert (count("some"), count("wall")) == (5, count("Surface1"))


def fork(path, names):
    """Half a plane channel, with an outlet on its axis and one as wide in its wall."""
    points, cells = duct([6, 2], [6, 1])
    write_duct(path, points, cells)
    text = path.read_text().replace('"outlet"', f'"{names[0]}"')
    lines = text.replace('3\n1 1 "', f'5\n1 4 "{names[1]}"\n1 5 "axis"\n1 1 "').split("\n")
    for number, line in enumerate(lines):
        if len(words := line.split()) == 7 and words[1:4] == ["1", "2", "3"]:
            x, y = points[[int(word) - 1 for word in words[5:]]].mean(axis=0)
            words[3] = "5" if y == 0 else "4" if 3 < x < 4 else "3"
            lines[number] = " ".join(words)
    path.write_text("\n".join(lines))
    return {"kind": "mesh", "file": path, "boundaries": {"outlets": names, "symmetry": "axis"}}


def test_murrays_law_counts_the_mirror_image(tmp_path):
    problem = load({"geometry": fork(tmp_path / "m.msh", ["main", "side"]), "windkessels": {}})
    shares = wanted_shares(problem.case, problem.vessel)
    assert shares == pytest.approx({"main": 2 / 3, "side": 1 / 3})


def test_windkessels_without_names_go_by_the_caps_names(tmp_path):
    entry = "2\n{}\n1e-4\n900\n0 0\n1 0\n"
    (tmp_path / "rcrt.dat").write_text("2\n" + entry.format(10) + entry.format(20))
    geometry = fork(tmp_path / "m.msh", ["cap_b", "cap_a"])
    case = {"geometry": geometry, "windkessels": {"file": tmp_path / "rcrt.dat"}}
    problem = load(case)
    assert {n: o.resistance for n, o in problem.case.outlets.items()} == {"cap_a": 10, "cap_b": 20}
    assert describe(problem)["derived"]["rcrt_entries"] == ["2 for cap_b", "1 for cap_a"]
    assert load(case, revision=3).case.outlets["cap_b"].resistance == 10

    file = geometry["file"]
    file.write_text(file.read_text().replace('5\n1 4 "cap_a"\n', "4\n"))
    (warning,) = load(case, ["geometry.boundaries.outlets=[2, 4]"]).warnings
    assert "go to 2, 4" in warning and "which the mesh does not have" in warning

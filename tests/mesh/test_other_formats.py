"""Other programs' meshes, and cells that are not simplices."""

import gzip
from contextlib import suppress

import foreign
import h5py
import meshio
import numpy as np
import pytest
from ducts import boundary, duct, tube, write_surface

from hpcms import InputError
from hpcms.case import load
from hpcms.mesh.formats import parts
from hpcms.mesh.isolation import isolated
from hpcms.mesh.measures import inlet_area, opening_area, volume
from hpcms.mesh.mesh import MeshError


def read(path, tags=("inlet", "outlet", "wall"), **keys):
    roles = dict(zip(("inlet", "outlets", "wall"), tags, strict=True))
    return load({"geometry": {"kind": "mesh", "file": path, "boundaries": roles, **keys}}).vessel


def assert_is_the_duct(vessel):
    (outlet,), (wall,) = vessel.outlets.values(), vessel.walls.values()
    sizes = (volume(vessel), inlet_area(vessel), opening_area(vessel, wall))
    assert sizes == pytest.approx((3, 1, 12))
    assert set(vessel.vertices[vessel.inlet, 0].flat) == {0}
    assert set(vessel.vertices[outlet, 0].flat) == {3}


@pytest.mark.parametrize("write", foreign.WRITERS)
def test_every_format_gives_the_duct(tmp_path, write):
    assert_is_the_duct(read(*write(tmp_path)))


def test_hexahedra_prisms_and_pyramids_are_cut_to_fit_each_other(tmp_path):
    ring = [(0, 0), (1, 0), (1, 1), (0, 1)]
    points = np.array([*((x, y, z) for x in range(4) for y, z in ring), (2.5, 0.5, 0.5)], float)
    sides = [(8, 9, 10, 11), (12, 13, 14, 15), (8, 9, 13, 12), (9, 10, 14, 13)]
    cells = {
        "hexahedron": [range(8)],
        "wedge": [(4, 5, 8, 7, 6, 11), (5, 9, 8, 6, 10, 11)],
        "pyramid": [(*side, 16) for side in [*sides, (10, 11, 15, 14), (11, 8, 12, 15)]],
    }
    # Which diagonals are cut depends on the numbering.
    order = np.random.default_rng(3).permutation(len(points))
    blocks = [(shape, np.argsort(order)[np.array(rows)]) for shape, rows in cells.items()]
    meshio.Mesh(points[order], blocks).write(tmp_path / "m.vtu")
    assert_is_the_duct(read(tmp_path / "m.vtu"))


def test_triangles_beside_quadrilaterals(tmp_path):
    points = np.array([(x, y, 0) for x in (0, 1, 3) for y in (0, 1)], float)
    blocks = [("quad", [(0, 2, 3, 1)]), ("triangle", [(2, 4, 5), (2, 5, 3)])]
    meshio.Mesh(points, blocks).write(tmp_path / "m.vtu")
    vessel = read(tmp_path / "m.vtu")
    assert (len(vessel.cells), volume(vessel), inlet_area(vessel)) == pytest.approx((4, 3, 1))


def test_a_file_with_a_solid_wall_gives_its_fluid(tmp_path):
    points, cells = duct([3, 4, 4], [3, 2, 2])
    is_fluid = (np.abs(points[cells, 1:].mean(axis=1) - 1) < 0.5).all(axis=1)
    facets = boundary(cells[is_fluid])
    x = points[facets, 0]
    tags = np.select([(x == 0).all(axis=1), (x == 3).all(axis=1)], [1, 2], 3)
    with h5py.File(tmp_path / "m.h5", "w") as file:
        file.update({"mesh/coordinates": points, "mesh/topology": cells})
        file.update({"domains/topology": cells, "domains/values": 1 + is_fluid})
        file.update({"boundaries/topology": facets, "boundaries/values": tags})
    assert_is_the_duct(read(tmp_path / "m.h5", (1, 2, 3)))
    with pytest.raises(InputError, match='no region "9"'):
        read(tmp_path / "m.h5", (1, 2, 3), region=9)


def test_a_boundary_layer_without_a_core_is_refused(tmp_path):
    points, triangles = tube(around=12, along=4)
    prisms = np.c_[triangles, triangles + len(points)]
    shell = np.vstack([points, points * [1, 0.8, 0.8]])
    meshio.Mesh(shell, [("wedge", prisms)]).write(tmp_path / "m.vtu")
    with pytest.raises(InputError, match="a boundary layer with no core"):
        read(tmp_path / "m.vtu")


def test_the_size_limit_holds_after_unpacking(tmp_path, monkeypatch):
    monkeypatch.setattr(parts, "MAX_FILE_BYTES", 2**20)
    (tmp_path / "points.gz").write_bytes(gzip.compress(bytes(2**21)))
    with pytest.raises(MeshError, match="larger than the limit of 1 MiB, unpacked"):
        parts.check_size(tmp_path / "points.gz")


@pytest.mark.parametrize(
    ("statement", "seconds", "cause"),
    [("import os; os.abort()", 60, "crashed"), ("while True: pass", 1, "no end within 1 s")],
)
def test_a_library_that_crashes_or_hangs_gives_a_message(statement, seconds, cause):
    with pytest.raises(MeshError, match=cause):
        isolated(exec, statement, seconds=seconds, failure="{}")


def surface_writer(ending):
    def write(home):
        write_surface(home / f"m.{ending}", *tube(around=8, along=2))
        return home / f"m.{ending}", ("inlet", "outlet", "wall")

    write.__name__ = ending
    return write


@pytest.mark.parametrize("count", [1, pytest.param(15, marks=pytest.mark.validation)])
@pytest.mark.parametrize("write", [*foreign.WRITERS, *map(surface_writer, ("stl", "ply", "obj"))])
def test_a_mutated_file_gives_a_vessel_or_a_refusal(tmp_path, write, count):
    path, tags = write(tmp_path)
    files = sorted(file for file in tmp_path.rglob("*") if file.is_file())
    random = np.random.default_rng(list(write.__name__.encode()))
    words = [b"", b"0", b"-", b" ", b"\n", b"99999999999", b"e300", b"nan", b"\xff" * 4]
    coarse = {"around": 5, "layers": 0} if path.suffix in (".stl", ".ply", ".obj") else {}
    for _ in range(count):
        file = files[random.integers(len(files))]
        original, is_packed = file.read_bytes(), file.suffix == ".gz"
        content = gzip.decompress(original) if is_packed else original
        start, length = random.integers(len(content)), random.choice([0, 1, 1, 4, 20, 10**6])
        content = content[:start] + words[random.integers(len(words))] + content[start + length :]
        file.write_bytes(gzip.compress(content) if is_packed else content)
        with suppress(InputError):
            assert volume(read(path, tags, **coarse)) > 0
        file.write_bytes(original)

"""From a surface to a mesh: repairs, refusals, and how well the mesh follows the surface."""

import numpy as np
import pytest
from ducts import tube, write_surface
from trees import tree

from hpcms import InputError
from hpcms.case import describe, load
from hpcms.mesh.anatomy.openings import survey
from hpcms.mesh.measures import inlet_area, volume
from hpcms.mesh.mesh import Block, Mesh, MeshError
from hpcms.mesh.meshing import layers
from hpcms.mesh.meshing.crossings import crossing_facets
from hpcms.mesh.meshing.repair import repaired
from hpcms.mesh.meshing.wall import rims_of
from hpcms.mesh.simplices import TRIANGLES, volumes
from hpcms.mesh.skin import Skin, skin_of
from hpcms.mesh.surface import Surface

POINTS, FACETS = tube(around=16, along=12)


def repair(points, facets):
    mesh = repaired(Mesh(points, [Block(TRIANGLES, frozenset(), facets)], {}))
    skin = skin_of(mesh)
    volume = np.sum(skin.area_vectors * skin.centres) / 3
    return volume, {patch.tag: patch.area for patch in survey(mesh, skin)}


def test_duplicates_flips_specks_and_caps_change_nothing():
    section = 8 * 0.3**2 * np.sin(np.pi / 8)
    volume, areas = repair(POINTS, FACETS)
    assert (volume, areas["inlet"], areas["outlet"]) == pytest.approx(
        (2.4 * section, *[section] * 2)
    )

    random = np.random.default_rng(0)
    facets = np.where(random.random((len(FACETS), 1)) < 0.5, FACETS, FACETS[:, ::-1])
    cap = [(0, i, i + 1) for i in range(1, 15)]
    soup = POINTS[np.vstack([facets, facets[:5], cap, [(3, 3, 4)]])].reshape(-1, 3)
    soup = np.vstack([soup + 1e-8 * random.random(soup.shape), 0.05 * np.eye(3)])
    messy = repair(soup, np.arange(len(soup)).reshape(-1, 3))
    assert messy == (pytest.approx(volume), pytest.approx(areas))


def test_a_hole_is_refused_with_its_position():
    is_gone = (np.linalg.norm(POINTS[FACETS] - [1.2, 0.3, 0], axis=-1) < 1e-9).any(axis=1)
    with pytest.raises(MeshError, match=r"a hole at \(1.2, 0.28\d*, 0\)"):
        repair(POINTS, FACETS[~is_gone])


def test_a_self_intersection_is_refused_with_its_position():
    points = POINTS.copy()
    points[6 * 16] = 1.21, -0.4, 0.02
    with pytest.raises(MeshError, match=r"intersects itself near \(1\.[0-3]\d*, -0\.[23]"):
        repair(points, FACETS)


def test_a_faceted_pipe_gets_a_round_wall_layers_and_extensions(tmp_path):
    geometry = write_surface(tmp_path / "m.stl", *tube(length=1.2, around=16))
    keys = {"scale": 10, "size": 1.5, "layers": 2, "extensions": 0.5}
    vessel = load({"geometry": geometry | keys}).vessel
    wall = Surface(vessel, vessel.walls["wall"])
    # The facets themselves lie up to 2% inside, and the mesh's chords 3%.
    assert np.hypot(*wall.reference[:, 1:].T) == pytest.approx(3, rel=2e-3)
    assert inlet_area(vessel) == pytest.approx(9 * np.pi, rel=3e-3)
    assert np.ptp(vessel.vertices[:, 0]) == pytest.approx(12 + 2 * 3, rel=0.01)
    lengths = np.linalg.norm(np.diff(wall.reference[wall.edges], axis=1), axis=-1)
    assert np.median(lengths) == pytest.approx(1.5, rel=0.15)
    depths = np.sort(3 - np.hypot(*vessel.vertices[:, 1:].T))[wall.vertex_count :]
    first, second = np.split(depths[: 2 * wall.vertex_count], 2)
    assert (np.median(first), np.median(second)) == pytest.approx((0.3, 0.9), rel=0.05)


def test_cells_follow_the_radius(tmp_path):
    points, facets = tube(radius=1, length=8, along=20)
    points[:, 1:] *= 1 - points[:, :1] / 12
    geometry = write_surface(tmp_path / "m.ply", points, facets) | {"around": 10, "layers": 0}
    vessel = load({"geometry": geometry}).vessel
    ends = vessel.vertices[vessel.walls["wall"][:, :2]]
    lengths, radii = np.linalg.norm(ends[:, 0] - ends[:, 1], axis=1), 1 - ends[:, 0, 0] / 12
    for part in (radii > 0.8, radii < 0.5):
        assert np.median(2 * np.pi * radii[part] / lengths[part]) == pytest.approx(10, rel=0.2)


def test_a_size_in_the_wrong_unit_is_refused_at_once(tmp_path):
    with pytest.raises(InputError, match=r"Raise geometry\.size"):
        load({"geometry": write_surface(tmp_path / "m.obj", POINTS, FACETS) | {"size": 1e-3}})


def test_a_crossing_of_a_few_facets_is_mended_and_told():
    points = POINTS.copy()
    # Two neighbours have slipped just past each other.
    points[[6 * 16, 7 * 16]] = [1.325, 0.301, 0.02], [1.278, 0.301, -0.006]
    assert len(crossing_facets(Skin(points, FACETS)))
    mesh = repaired(Mesh(points, [Block(TRIANGLES, frozenset(), FACETS)], {}))
    assert not len(crossing_facets(skin_of(mesh)))
    assert "facets crossed" in mesh.remarks[0]


def test_layers_end_where_they_have_no_room():
    """In a groove that is sharper than any direction could leave."""
    points = POINTS.copy()
    points[6 * 16] += [0.3, 0.25, 0.1]
    wall, count = Skin(points, FACETS), len(points)
    stacked, is_bare = layers.stacked(wall, rims_of(wall), np.full(count, 0.05), 1)
    assert 0 < is_bare.sum() < 12
    sizes = volumes(stacked, layers.tetrahedra(wall, 1)).reshape(-1, 3)
    assert (sizes[~is_bare[np.sort(FACETS)[:, ::-1]]] > 0).all()


@pytest.mark.parametrize("seed", [10, 22])
def test_a_tree_that_is_turned_moved_and_rounded_gets_a_mesh(tmp_path, seed):
    points, facets = tree(seed, forks=1)
    geometry = write_surface(tmp_path / "m.stl", points, facets) | {"around": 9, "layers": 2}
    vessel = load({"geometry": geometry}).vessel
    # Straight cells cut the corners of a section with 9 facets around by 8%.
    assert volume(vessel) == pytest.approx(0.93 * repair(points.astype(float), facets)[0], rel=0.04)


def test_a_throat_has_its_reynolds_number_and_a_warning_of_its_jet(tmp_path):
    points, facets = tube(length=3, around=24, along=40)
    points[:, 1:] *= 1 - 0.5 * np.exp(-(((points[:, :1] - 1.5) / 0.4) ** 2))
    geometry = write_surface(tmp_path / "m.stl", points, facets) | {"around": 9, "layers": 0}
    problem = load({"geometry": geometry, "inflow": {"shape": "constant", "mean_flow": 12}})
    found = describe(problem)["derived"]["peak_reynolds_number_where_narrowest"]
    assert found == pytest.approx(4 * 12 / (np.pi * 0.3 * 0.04), rel=0.03)
    assert problem.throat.narrowing == pytest.approx(0.5, abs=0.02)
    assert "the jet behind a stenosis" in problem.warnings[-1]

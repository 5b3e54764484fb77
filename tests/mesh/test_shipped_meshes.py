"""The meshes in `meshes/`, their refinement, and other projects' meshes."""

import os
from pathlib import Path

import meshio
import numpy as np
import pytest
from scipy.spatial import KDTree

from hpcms.case.geometry import build_vessel
from hpcms.case.schema.geometry import Geometry
from hpcms.errors import InputError
from hpcms.mesh.measures import count_unknowns, inlet_area, inlet_diameter
from hpcms.mesh.shapes import SHAPES, Counts

MESHES = Path(__file__).parents[2] / "meshes"
BOUNDARIES = {
    "bifurcation": {"outlets": ["internal", "external"]},
    "cylinder": {"wall": ["wall", "cylinder"]},
    "pipe": {},
    "stenosis": {},
}


def load(name, **keys):
    keys = {"file": MESHES / f"{name}.msh", "boundaries": BOUNDARIES.get(name), **keys}
    return build_vessel(Geometry(kind="mesh", **keys)).vessel


def sample(name):
    if "HPCMS_SAMPLES" not in os.environ:
        pytest.skip("HPCMS_SAMPLES is not set")
    return Path(os.environ["HPCMS_SAMPLES"]) / name


def nodes_of(vessel, shape, rows):
    nodes = shape.straight_nodes(vessel.vertices[rows])
    distance, nearest = KDTree(vessel.straight_nodes).query(nodes)
    nodes[distance < 1e-12] = vessel.curved_nodes[nearest[distance < 1e-12]]
    return nodes


def jacobians(vessel, points):
    shape = SHAPES[vessel.cell_type]
    nodes = nodes_of(vessel, shape, vessel.cells)
    return np.array([np.linalg.det(shape.jacobian(nodes, point)) for point in points])


def volume(vessel):
    """By rules that are exact for the determinant of a quadratic map."""
    if vessel.dimension == 2:
        return jacobians(vessel, np.array([[0.5, 0], [0, 0.5], [0.5, 0.5]])).sum() / 6
    points = np.vstack([np.full(3, 1 / 4), np.full(3, 1 / 6), 1 / 6 + np.eye(3) / 3])
    return np.array([-4 / 5, *[9 / 20] * 4]) @ jacobians(vessel, points).sum(axis=1) / 6


@pytest.mark.parametrize("name", BOUNDARIES)
def test_nodes_and_unknowns_agree_with_meshio(name):
    vessel, mesh = load(name), meshio.gmsh.read(MESHES / f"{name}.msh")
    cells, dimension = mesh.cells[-1].data, vessel.dimension
    vertex_count = len(np.unique(cells[:, : dimension + 1]))
    assert count_unknowns(vessel) == dimension * len(np.unique(cells)) + vertex_count
    nodes = nodes_of(vessel, SHAPES[vessel.cell_type], vessel.cells)
    assert KDTree(mesh.points[:, :dimension]).query(nodes)[0].max() < 1e-8


@pytest.mark.parametrize("name", BOUNDARIES)
def test_curved_cells_are_far_from_inverting(name):
    vessel = load(name)
    determinants = jacobians(vessel, SHAPES[vessel.cell_type].nodes)
    assert determinants.min() > 0
    assert (determinants.min(axis=0) / determinants.max(axis=0)).min() > 0.5


@pytest.mark.parametrize(
    ("name", "exact", "tolerance"),
    [
        ("cylinder", 2.2 * 0.41 - np.pi * 0.05**2, 1e-8),
        ("pipe", np.pi * 0.09 * 0.9, 1e-4),
        ("stenosis", np.pi * 0.09 * (3 - 1.2 * (0.25 - 3 / 8 * 0.25**2)), 1e-3),
    ],
)
def test_volume(name, exact, tolerance):
    assert volume(load(name)) == pytest.approx(exact, rel=tolerance)


def test_inlet_area_counts_the_curved_rim():
    vessel = load("pipe", scale=10)
    assert inlet_area(vessel) == pytest.approx(np.pi * 9, rel=5e-5)
    assert inlet_diameter(vessel) == pytest.approx(6, rel=5e-5)


def test_only_the_cylinder_is_curved():
    vessel = load("cylinder")
    assert np.linalg.norm(vessel.curved_nodes - 0.2, axis=1) == pytest.approx([0.05] * 64)
    assert KDTree(vessel.vertices).query([[0.15, 0.2], [0.25, 0.2]])[0].max() < 1e-14


@pytest.mark.parametrize("name", ["bifurcation", "stenosis"])
def test_refinement_keeps_the_geometry(name):
    coarse, fine = load(name), load(name, refine=1)
    assert len(fine.cells) == 2**fine.dimension * len(coarse.cells)
    assert volume(fine) == pytest.approx(volume(coarse), rel=1e-10)
    assert inlet_area(fine) == pytest.approx(inlet_area(coarse), rel=1e-10)
    predicted = Counts.of(SHAPES[coarse.cell_type], coarse.cells).refined()
    assert count_unknowns(fine) == predicted.unknowns


def test_stenosis_is_large_after_two_refinements():
    vessel = load("stenosis")
    counts = Counts.of(SHAPES["tetrahedron"], vessel.cells)
    assert 300_000 <= counts.refined().refined().unknowns < 350_000
    with pytest.raises(InputError, match=r"stenosis\.msh.*limit.*geometry\.refine"):
        load("stenosis", refine=5)


@pytest.mark.parametrize("name", ["bifurcation", "stenosis"])
@pytest.mark.parametrize("version", ["2.2", "4.1"])
@pytest.mark.parametrize("binary", [False, True])
def test_every_format_gives_the_same_vessel(tmp_path, name, version, binary):
    path = tmp_path / "converted.msh"
    mesh = meshio.gmsh.read(MESHES / f"{name}.msh")
    meshio.gmsh.write(path, mesh, fmt_version=version, binary=binary)
    expected, vessel = load(name), load(name, file=path)
    assert np.array_equal(vessel.vertices[vessel.cells], expected.vertices[expected.cells])
    assert np.array_equal(vessel.vertices[vessel.inlet], expected.vertices[expected.inlet])
    assert np.array_equal(vessel.curved_nodes, expected.curved_nodes)


def test_gridap_cylinder_loads_as_it_is():
    file = sample("gridap_cylinder_NSI.msh")
    vessel = load("gridap", file=file, boundaries={"wall": ["noslip", "cylinder"]})
    assert (len(vessel.vertices), len(vessel.walls["cylinder"])) == (2175, 39)
    assert inlet_area(vessel) == pytest.approx(0.41)


def test_dumux_cylinder_gets_its_openings_from_its_shape():
    vessel = load("dumux", file=sample("dumux_cylinder_channel.msh"), boundaries={})
    assert set(vessel.vertices[vessel.inlet, 0].flat) == {0}
    assert set(vessel.vertices[vessel.outlets["outlet"], 0].flat) == {2.2}

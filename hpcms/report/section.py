"""A quadratic velocity field as flat triangles in the plane of the view."""

from dataclasses import dataclass
from itertools import product
from typing import TYPE_CHECKING

import numpy as np
from scipy.spatial import Delaunay

from hpcms.mesh.shapes import SHAPES, TETRAHEDRON
from hpcms.report.view import View, crossing
from hpcms.results import fields

if TYPE_CHECKING:
    from meshio import Mesh

# Coarse cells are divided until the picture has about this many.
SMOOTH_CELLS = 5000
# With the corners below the plane first: the edges that each triangle of the cut lies on.
CUTS = {
    1: [[(0, 1), (0, 2), (0, 3)]],
    2: [[(0, 2), (0, 3), (1, 3)], [(0, 2), (1, 3), (1, 2)]],
    3: [[(0, 3), (1, 3), (2, 3)]],
}


@dataclass(frozen=True)
class PlaneView:
    """The speed on a flat triangulation."""

    points: np.ndarray
    triangles: np.ndarray
    speed: np.ndarray


def section(view: View, pieces: list["Mesh"]) -> PlaneView:
    if view.normal is None:
        nodal, triangles = subdivided(pieces, "velocity")
    else:
        nodal, cells = _joined(pieces, "velocity")
        eighths = cells[:, np.argsort(fields.CELLS["tetrahedron"][1])][:, TETRAHEDRON.children]
        nodal, triangles = _slice(view.heights(nodal), nodal, eighths.reshape(-1, 4))
    flat = view.project(nodal)
    # Triangles that share their corners give contours without seams.
    _, first, numbers = np.unique(
        np.round(flat / np.ptp(flat), 9) @ (1, 1j), return_index=True, return_inverse=True
    )
    triangles = numbers[triangles]
    has_area = (triangles != np.roll(triangles, 1, axis=1)).all(axis=1)
    return PlaneView(flat[first], triangles[has_area], np.linalg.norm(nodal[first, 3:], axis=1))


def _joined(pieces: list["Mesh"], name: str) -> tuple[np.ndarray, np.ndarray]:
    starts = np.cumsum([0, *(len(piece.points) for piece in pieces[:-1])])
    cells = np.vstack([p.cells[0].data + start for p, start in zip(pieces, starts, strict=True)])
    return np.vstack([np.c_[p.points, p.point_data[name]] for p in pieces]), cells


def subdivided(pieces: list["Mesh"], name: str) -> tuple[np.ndarray, np.ndarray]:
    """Of 2D pieces: rows of a position and this field, and flat triangles on them."""
    shape, (nodal, cells) = (
        SHAPES[fields.CELL_TYPES[pieces[0].cells[0].type]],
        _joined(pieces, name),
    )
    parts = int(np.clip(np.sqrt(SMOOTH_CELLS / len(cells)), 1, 6))
    lattice = np.array(list(product(range(parts + 1), repeat=2)))
    if shape.is_simplex:
        lattice = lattice[lattice.sum(axis=1) <= parts]
    basis = shape.basis(lattice / parts)
    triangles = Delaunay(lattice).simplices + len(lattice) * np.arange(len(cells))[:, None, None]
    return (basis @ nodal[cells]).reshape(-1, nodal.shape[1]), triangles.reshape(-1, 3)


def _slice(
    heights: np.ndarray, nodal: np.ndarray, tetrahedra: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    ordered = np.take_along_axis(tetrahedra, np.argsort(heights[tetrahedra], axis=1), axis=1)
    below = np.count_nonzero(heights[ordered] <= 0, axis=1)
    edges = np.vstack([ordered[below == n][:, cut].reshape(-1, 2) for n, cut in CUTS.items()])
    return crossing(heights, edges).of(nodal), np.arange(len(edges)).reshape(-1, 3)

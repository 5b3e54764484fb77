"""Quadratic reference cells. Nodes are numbered corners first, then edges, then the centre."""

from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import NamedTuple

import numpy as np

Table = tuple[tuple[int, ...], ...]


@dataclass(frozen=True, eq=False)
class Shape:
    """A reference cell, with the quadratic Lagrange basis on it."""

    name: str
    corners: Table
    """Reference coordinates."""
    edges: Table
    facets: Table
    """Corners, in an order that is the same as seen from outside for every facet."""
    children: Table
    """The nodes that become the corners of each child when the cell is halved."""
    mirror: tuple[int, ...]
    """The order of the corners that reverses the orientation."""

    @property
    def dimension(self) -> int:
        return len(self.corners[0])

    @property
    def is_simplex(self) -> bool:
        return len(self.corners) == self.dimension + 1

    @property
    def facet_shape(self) -> "Shape":
        return TRIANGLE if self.dimension == 3 else LINE

    @cached_property
    def supports(self) -> Table:
        """For each node, the corners whose mean it is on a straight-sided cell."""
        corners = tuple(range(len(self.corners)))
        centre = () if self.is_simplex else (corners,)
        return (*((corner,) for corner in corners), *self.edges, *centre)

    @cached_property
    def nodes(self) -> np.ndarray:
        return self.straight_nodes(np.array(self.corners, dtype=float))

    def straight_nodes(self, corners: np.ndarray) -> np.ndarray:
        """From (..., corners, dimension) to (..., nodes, dimension)."""
        return np.stack([corners[..., nodes, :].mean(axis=-2) for nodes in self.supports], axis=-2)

    def node_order(self, corner_order: tuple[int, ...]) -> list[int]:
        """The order of all nodes that goes with an order of the corners."""
        supports = [set(support) for support in self.supports]
        return [supports.index({corner_order[i] for i in support}) for support in supports]

    def basis(self, points: np.ndarray) -> np.ndarray:
        """The Lagrange functions at reference points, as (points, nodes)."""
        return _monomials(points, self._exponents) @ self._coefficients

    def slopes(self, points: np.ndarray) -> np.ndarray:
        """Their derivatives, as (points, nodes, reference axes)."""
        steps = np.eye(self.dimension)
        # Central differences are exact for quadratics.
        return np.stack([self.basis(points + h) - self.basis(points - h) for h in steps], -1) / 2

    def jacobian(self, nodes: np.ndarray, point: np.ndarray) -> np.ndarray:
        """Tangents (cells, reference axes, dimension) at a reference point of each cell."""
        return self.slopes(point[np.newaxis])[0].T @ nodes

    def nearest_nodes(self, points: np.ndarray) -> np.ndarray:
        return np.linalg.norm(points[:, np.newaxis] - self.nodes, axis=-1).argmin(axis=1)

    @cached_property
    def _exponents(self) -> np.ndarray:
        exponents = np.array(list(product(range(3), repeat=self.dimension)))
        return exponents[exponents.sum(axis=1) <= 2] if self.is_simplex else exponents

    @cached_property
    def _coefficients(self) -> np.ndarray:
        return np.linalg.inv(_monomials(self.nodes, self._exponents))


def _monomials(points: np.ndarray, exponents: np.ndarray) -> np.ndarray:
    return np.prod(points[:, np.newaxis] ** exponents, axis=-1)


LINE = Shape(
    "line",
    corners=((0,), (1,)),
    edges=((0, 1),),
    facets=((0,), (1,)),
    children=((0, 2), (2, 1)),
    mirror=(1, 0),
)
TRIANGLE = Shape(
    "triangle",
    corners=((0, 0), (1, 0), (0, 1)),
    edges=((0, 1), (1, 2), (2, 0)),
    facets=((0, 1), (1, 2), (2, 0)),
    children=((0, 3, 5), (3, 1, 4), (5, 4, 2), (3, 4, 5)),
    mirror=(0, 2, 1),
)
QUADRILATERAL = Shape(
    "quadrilateral",
    corners=((0, 0), (1, 0), (1, 1), (0, 1)),
    edges=((0, 1), (1, 2), (2, 3), (3, 0)),
    facets=((0, 1), (1, 2), (2, 3), (3, 0)),
    children=((0, 4, 8, 7), (4, 1, 5, 8), (8, 5, 2, 6), (7, 8, 6, 3)),
    mirror=(0, 3, 2, 1),
)
TETRAHEDRON = Shape(
    "tetrahedron",
    corners=((0, 0, 0), (1, 0, 0), (0, 1, 0), (0, 0, 1)),
    edges=((0, 1), (1, 2), (2, 0), (3, 0), (3, 2), (3, 1)),
    facets=((0, 2, 1), (0, 1, 3), (0, 3, 2), (1, 2, 3)),
    children=(
        *((0, 4, 6, 7), (4, 1, 5, 9), (6, 5, 2, 8), (7, 9, 8, 3)),
        *((4, 8, 5, 6), (4, 8, 6, 7), (4, 8, 7, 9), (4, 8, 9, 5)),  # around the diagonal 4-8
    ),
    mirror=(0, 2, 1, 3),
)
SHAPES = {shape.name: shape for shape in (LINE, TRIANGLE, QUADRILATERAL, TETRAHEDRON)}


class Counts(NamedTuple):
    """How many entities of each dimension a mesh has. In 2D the faces are the cells."""

    shape: Shape
    vertices: int
    edges: int
    faces: int = 0
    tetrahedra: int = 0

    @classmethod
    def of(cls, shape: Shape, cells: np.ndarray) -> "Counts":
        vertices = len(np.unique(cells))
        edges = len(np.unique(edge_keys(cells[:, shape.edges])))
        if shape.dimension == 2:
            return cls(shape, vertices, edges, len(cells))
        faces = int(label_sets(cells[:, shape.facets].reshape(-1, 3)).max()) + 1
        return cls(shape, vertices, edges, faces, len(cells))

    @property
    def nodes(self) -> int:
        return self.vertices + self.edges + (0 if self.shape.is_simplex else self.faces)

    @property
    def unknowns(self) -> int:
        """Of quadratic velocity and linear pressure."""
        return self.shape.dimension * self.nodes + self.vertices

    def refined(self) -> "Counts":
        edges_per_face = 3 if self.shape.is_simplex else 4
        return Counts(
            self.shape,
            vertices=self.nodes,
            edges=2 * self.edges + edges_per_face * self.faces + self.tetrahedra,
            faces=4 * self.faces + 8 * self.tetrahedra,
            tetrahedra=8 * self.tetrahedra,
        )


def edge_keys(ends: np.ndarray) -> np.ndarray:
    """One integer for each pair of vertices along the last axis, whichever comes first."""
    return ends.min(axis=-1).astype(np.int64) << 32 | ends.max(axis=-1)


def label_sets(rows: np.ndarray) -> np.ndarray:
    """Labels from 0 that are equal where rows hold the same numbers in any order."""
    rows = np.sort(rows, axis=1)
    order = np.lexsort(rows.T)
    labels = np.zeros(len(rows), dtype=np.int64)
    labels[order[1:]] = np.diff(rows[order], axis=0).any(axis=1).cumsum()
    return labels

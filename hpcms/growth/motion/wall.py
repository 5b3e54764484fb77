"""The wall, and how the slow state moves it."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import laplacian
from scipy.sparse.linalg import spsolve

from hpcms.case.schema import Case
from hpcms.case.schema.geometry import Bump
from hpcms.mesh.measures import search_tree
from hpcms.mesh.surface import Surface
from hpcms.mesh.vessel import Vessel


def bump(shape: Bump, points: np.ndarray) -> np.ndarray:
    offset = points[:, : len(shape.centre)] - shape.centre
    return np.exp(-np.sum(offset**2, axis=1) / shape.width**2)


class Wall(Surface):
    """Each node moves by its u times its `direction`."""

    def __init__(self, vessel: Vessel, case: Case) -> None:
        super().__init__(vessel, np.vstack(list(vessel.walls.values())))
        self.is_field = case.growth.law == "field"
        assert case.growth.margin is not None
        self.fade = self._fade(vessel, case.growth.margin)
        """Rises smoothly from 0 at the openings, which stay as they are, to 1."""

        self.mirrored_axes = [
            axis
            for axis, facets in vessel.symmetry.items()
            if vessel.axisymmetric or np.isin(self.vertex_numbers, facets).any()
        ]
        """Along these the wall goes on beyond the computed part, so its forces cancel."""

        self.may_move = np.ones_like(self.reference, bool)
        for axis, facets in vessel.symmetry.items():
            on_plane = np.isin(self.vertex_numbers, facets)
            self.may_move[self.from_vertices @ on_plane == 1, axis] = False
        inward = -self.node_normals(self.reference) * self.may_move
        self._normals = inward / np.linalg.norm(inward, axis=1, keepdims=True)
        self.direction = self._normals.copy()
        if not self.is_field:
            self.direction *= bump(case.geometry.bump, self.reference)[:, None]
            if case.geometry.kind == "mesh":
                self.direction *= self.fade[:, None]

    def displacement(self, state: np.ndarray) -> np.ndarray:
        u = self.from_vertices @ state if self.is_field else state
        return u[:, None] * self.direction

    def smoothed_displacement(self, state: np.ndarray) -> np.ndarray:
        """Linear on each facet, and along normals that are averaged over the depth of the growth.

        The normals of a faceted wall cross where an edge is short or sharp.
        """
        displacement = self.displacement(state)[: self.vertex_count]
        depths = np.linalg.norm(displacement, axis=1, keepdims=True)
        lengths = np.linalg.norm(np.diff(self.reference[self.edges], axis=1)[:, 0], axis=1)
        weights = (depths.max() / lengths) ** 2
        graph = sparse.coo_array((weights, tuple(self.edges.T)), (self.vertex_count,) * 2)
        operator = sparse.eye_array(self.vertex_count) + laplacian(graph + graph.T)
        normals = spsolve(operator.tocsc(), self._normals[: self.vertex_count])
        normals *= self.may_move[: self.vertex_count]
        return self.from_vertices @ (depths * normals / np.linalg.norm(normals, axis=1)[:, None])

    def _fade(self, vessel: Vessel, margin: float) -> np.ndarray:
        openings = Surface(vessel, np.vstack([vessel.inlet, *vessel.outlets.values()]))
        distance, _ = search_tree(openings.reference).query(self.reference)
        s = np.minimum(distance / margin, 1)
        return s**2 * (3 - 2 * s)

"""The backflow terms on a patch's open facets, few enough for NumPy."""

import numpy as np

from hpcms.fem.domain import Domain
from hpcms.fem.patch import LocalCells, quadrature
from hpcms.mesh.shapes import TETRAHEDRON
from hpcms.mesh.surface import coinciding


class BackflowFacets:
    """Both kinds are -min(v . n, 0) (damping v . test + change dv/dn . dtest/dn).

    Arrays run over facets, then over their quadrature points or their cells' nodes.
    """

    def __init__(self, domain: Domain, patch: LocalCells, kind: str | float) -> None:
        self._patch, self._kind = patch, kind
        sides = np.array(TETRAHEDRON.facets)
        centres = patch.node_halo.extended(domain.straight)[patch.nodes[:, sides]].mean(axis=2)
        open_facets = np.vstack([domain.facets[tag] for tag in domain.open])
        found, _ = coinciding(centres.reshape(-1, 3), domain.vessel.vertices[open_facets].mean(1))
        self.cells, side = np.divmod(found, len(sides))
        self._nodes = patch.nodes[self.cells]

        corners = TETRAHEDRON.nodes[sides]
        points, self._weights = quadrature(2)
        points = corners[:, :1] + points @ (corners[:, 1:] - corners[:, :1])
        self._values = np.array([TETRAHEDRON.basis(each) for each in points])[side]
        self._slopes = np.array([TETRAHEDRON.slopes(each) for each in points])[side]
        self._outward = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])[side]
        self.follow_mesh()

    def follow_mesh(self) -> None:
        jacobian = np.einsum("fia,fqir->fqar", self._patch.positions[self._nodes], self._slopes)
        inverse = np.linalg.inv(jacobian)
        conormal = np.einsum("fr,fqra->fqa", self._outward, inverse)
        length = np.linalg.norm(conormal, axis=-1, keepdims=True)
        self._normals = normals = conormal / length
        self._areas = self._weights * np.abs(np.linalg.det(jacobian)) * length[..., 0]
        inward = np.einsum("fqra,fqa->fqr", inverse, normals)
        inward /= np.linalg.norm(inward, axis=-1, keepdims=True)
        self._changes = np.einsum("fqir,fqr->fqi", self._slopes, inward)
        identity = np.broadcast_to(np.eye(3), jacobian.shape)
        if self._kind == "consistent":
            self._damping = (identity - normals[..., None] * normals[..., None, :]) / 2
            self._change = 0.5
        else:
            self._damping, self._change = float(self._kind) * identity, 0.0

    def add_residual(self, momentum: np.ndarray, share: float, velocity: np.ndarray) -> None:
        facets, inflow = self._entering(velocity)
        np.add.at(momentum, self._nodes[facets], share * self._tested(facets, inflow, velocity))

    def add_tangent(
        self, momentum: np.ndarray, share: float, velocity: np.ndarray, base: np.ndarray
    ) -> None:
        facets, inflow = self._entering(base)
        more = (inflow > 0) * self._inflow(velocity)[facets]
        tested = self._tested(facets, inflow, velocity) + self._tested(facets, more, base)
        np.add.at(momentum, self._nodes[facets], share * tested)

    def jacobian(self, velocity: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Cells, and their blocks [test][trial][column][row] with the inflow held fixed."""
        facets, inflow = self._entering(velocity)
        values, changes = self._values[facets], self._changes[facets]
        damping = inflow[..., None, None] * self._damping[facets]
        pairs = (values[..., None] * values[..., None, :]).transpose(0, 2, 3, 1)
        blocks = pairs @ damping.reshape(len(facets), 1, inflow.shape[1], 9)
        blocks[..., ::4] += self._change * ((inflow[..., None] * changes).mT @ changes)[..., None]
        return self.cells[facets], blocks

    def _inflow(self, velocity: np.ndarray) -> np.ndarray:
        at_points = self._values @ velocity[self._nodes]
        return -self._areas * np.einsum("fqa,fqa->fq", at_points, self._normals)

    def _entering(self, velocity: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        inflow = np.maximum(self._inflow(velocity), 0)
        facets = np.flatnonzero(inflow.any(axis=1))
        return facets, inflow[facets]

    def _tested(self, facets: np.ndarray, inflow: np.ndarray, velocity: np.ndarray) -> np.ndarray:
        values, changes = self._values[facets], self._changes[facets]
        nodal, inflow = velocity[self._nodes[facets]], inflow[..., None]
        damped = np.einsum("fqab,fqb->fqa", self._damping[facets], values @ nodal)
        return values.mT @ (inflow * damped) + self._change * changes.mT @ (
            inflow * changes @ nodal
        )

"""An inlet of any shape, and velocity profiles on it that carry exactly a unit flow."""

from collections.abc import Sequence

import numpy as np
from scipy.sparse.linalg import spsolve

from hpcms.mesh.surface import PlacedSurface, Surface, coinciding
from hpcms.mesh.vessel import Vessel


class Inlet(Surface):
    """It need not be flat, nor in one piece."""

    def __init__(self, vessel: Vessel, direction: Sequence[float] | None = None) -> None:
        super().__init__(vessel, vessel.inlet)
        self._direction = direction
        self.mirrored_axes = [
            axis for axis, facets in vessel.symmetry.items() if np.isin(facets, vessel.inlet).any()
        ]
        walls = Surface(vessel, np.vstack(list(vessel.walls.values())))
        self.is_free = np.ones(len(self.straight), bool)
        """The nodes that the wall does not hold."""
        self.is_free[coinciding(self.straight, walls.straight)[0]] = False
        self.piece = self.pieces()

    def directions(self, placed: PlacedSurface) -> np.ndarray:
        """At each node: the given direction, or else its piece's mean inward normal."""
        inward = -self.by_piece(placed.flux_weights())[self.piece]
        if self._direction is not None:
            inward[:] = self._direction
        inward[:, self.mirrored_axes] = 0
        return inward / np.maximum(np.linalg.norm(inward, axis=1, keepdims=True), 1e-300)

    def flow_weights(self, placed: PlacedSurface) -> np.ndarray:
        """The inflow that a unit speed at each node carries."""
        return -np.sum(placed.flux_weights() * self.directions(placed), axis=1)

    def speeds(
        self, placed: PlacedSurface, profile: str, viscosity: float, frequency: float = 0.0
    ) -> np.ndarray:
        """The complex amplitude at each node, for a flow that oscillates at this frequency."""
        free, shape = self.is_free, self.is_free.astype(complex)
        if profile == "product":
            shape *= self._parabolas(placed.nodes)
        elif profile != "plug":
            # Fully developed flow: (i omega - nu Laplace) shape = constant.
            operator = 1j * frequency * placed.mass() + viscosity * placed.stiffness()
            shape[free] = spsolve(operator[free][:, free].tocsc(), placed.weights()[free] + 0j)
        return shape / (shape @ self.flow_weights(placed))

    def _parabolas(self, nodes: np.ndarray) -> np.ndarray:
        """One along each coordinate axis in which the inlet extends, as the DFG benchmarks have."""
        product, held = np.ones(len(nodes)), nodes[~self.is_free]
        for axis in np.argsort(np.ptp(nodes, axis=0))[1:]:
            x = nodes[:, axis]
            middle = (x.min() + x.max()) / 2
            if axis in self.mirrored_axes:
                middle = x.min() if held[:, axis].mean() > middle else x.max()
            product *= 1 - ((x - middle) / np.abs(x - middle).max()) ** 2
        return product

    def by_piece(self, nodal: np.ndarray) -> np.ndarray:
        totals = np.zeros((self.piece.max() + 1, *nodal.shape[1:]))
        np.add.at(totals, self.piece, nodal)
        return totals

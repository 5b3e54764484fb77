"""The Jacobian's blocks in single precision, for the nodes that no condition holds entirely.

Velocities are (nodes, 4) arrays, multiplied by the root of the mass matrix's diagonal. So their
Euclidean norm is about the L2 norm.
"""

from pathlib import Path

import numpy as np
from mpi4py import MPI
from scipy.sparse import csr_array

from hpcms.core import timing
from hpcms.fem.compiling import Library
from hpcms.fem.halo import Halo
from hpcms.physics.fluid.equations import StepEquations
from hpcms.solvers.linear.incomplete import IncompleteLU
from hpcms.solvers.linear.poisson import Poisson


def sparse_library(comm: MPI.Intracomm) -> Library:
    return Library((Path(__file__).parent / "sparse.c").read_text(), comm)


class Blocks:
    """F is the velocity's block, and G the pressure's gradient. A rank holds its nodes' rows."""

    def __init__(self, equations: StepEquations) -> None:
        assert equations.kernels is not None
        self._kernels, domain = equations.kernels, equations.domain
        self._library = sparse_library(domain.comm)
        patch, comm = self._kernels.patch, domain.comm
        free = np.ones(domain.reference.shape, np.float32)
        free.flat[equations.fixed] = 0
        self._nodes = np.flatnonzero(free.any(axis=1))
        self._free = np.pad(free[self._nodes], ((0, 0), (0, 1)))
        self.rows, self._node_count = len(self._nodes), len(free)

        numbers = np.full(len(free), -1)
        numbers[self._nodes] = (comm.exscan(self.rows) or 0) + np.arange(self.rows)
        numbers = patch.node_halo.extended(numbers)
        self._halo = Halo(comm, self.rows, numbers[numbers >= 0])
        columns = np.where(numbers >= 0, self._halo.local(numbers), -1)[patch.nodes]
        rows = np.where(columns < self.rows, columns, -1)
        self._f, self._slots = self._pattern(rows, columns, (self.rows, self._halo.size))
        self._g_shape = (self.rows, patch.corner_halo.size)
        self._g, self._g_slots = self._pattern(rows, patch.corners, self._g_shape)
        self._blocks = np.zeros((len(self._f[1]) + 1, 3, 3), np.float32)
        self._gradient = np.zeros((len(self._g[1]) + 1, 4), np.float32)
        self.velocity = np.zeros((self._halo.size, 4), np.float32)
        self.force = np.zeros((self.rows, 4), np.float32)
        self.pressure = np.zeros(patch.corner_halo.size, np.float32)
        self._ilu = IncompleteLU(self._f, self._halo, self._free, self.velocity, self._library)
        self.precondition = self._ilu.solve
        """velocity = F^-1 velocity, roughly"""
        self._bind()

    def scaled(self, load: np.ndarray) -> np.ndarray:
        """From a residual's (nodes, 3) to these rows."""
        rows = np.zeros((self.rows, 4))
        rows[:, :3] = load[self._nodes] * self._own_scale
        return rows * self._free

    def unscaled(self, velocity: np.ndarray) -> np.ndarray:
        nodal = np.zeros((self._node_count, 3))
        nodal[self._nodes] = velocity[:, :3] * self._own_scale
        return nodal

    def poisson(self) -> Poisson:
        """A solver for G^T G, still to be factorised."""
        patch, (starts, columns) = self._kernels.patch, self._g
        pattern = csr_array((np.ones(len(columns), bool), columns, starts), self._g_shape)
        points = np.zeros((patch.corner_halo.size, 3))
        points[patch.corners] = patch.positions[patch.nodes[:, : patch.corners.shape[1]]]
        return Poisson(patch.corner_halo, pattern.T.tocsr() @ pattern, points, self._library)

    def assemble_gradient(self) -> csr_array:
        """Returns this rank's part of G^T G."""
        self._gradient.fill(0)
        self._scale = self._kernels.add_gradient(self._g_slots, self._gradient) ** -0.5
        self._own_scale = self._scale[self._nodes, None]
        starts, columns = self._g
        entries = self._gradient[:-1]
        entries *= np.repeat(self._own_scale * self._free, np.diff(starts), axis=0)
        shape = self._g_shape
        parts = [csr_array((each.astype(float), columns, starts), shape) for each in entries.T[:3]]
        return sum(part.T.tocsr() @ part for part in parts)

    def assemble_momentum(self, state: np.ndarray, upwinding: float) -> None:
        with timing.JACOBIAN:
            self._blocks.fill(0)
            self._ilu.entries.fill(0)
            self._kernels.add_momentum(
                state, self._scale, upwinding, self._slots, self._blocks, self._ilu.entries
            )
            self._blocks[-1] = 0
        with timing.FACTORISATION:
            self._ilu.factorise()

    def multiply(self) -> None:
        """force = F velocity"""
        self._halo.fill(self.velocity)
        self._multiply()

    def _bind(self) -> None:
        bind, rows = self._library.bind, self.rows
        self._multiply = bind(
            "multiply_blocks", rows, *self._f, self._blocks, self._free, self.velocity, self.force
        )
        gradient, pressure = (*self._g, self._gradient), self.pressure
        sums = np.zeros((len(pressure), 4), np.float32)
        self.divergence = bind(
            "multiply_transposed", rows, len(pressure), *gradient, sums, pressure
        )
        """pressure = this rank's part of G^T vector"""
        self.subtract_gradient = bind("subtract_product", rows, *gradient, pressure)
        """vector -= G pressure"""

    def _pattern(
        self, rows: np.ndarray, columns: np.ndarray, shape: tuple[int, int]
    ) -> tuple[tuple[np.ndarray, np.ndarray], np.ndarray]:
        """The starts and columns of the rows that these cells make, and the cells' slots."""
        pattern = _incidence(rows, shape[0]).T.tocsr() @ _incidence(columns, shape[1])
        pattern.sort_indices()
        layout = (pattern.indptr.astype(np.intc), pattern.indices.astype(np.intc))
        slots = np.empty((*rows.shape, columns.shape[1]), np.intc)
        self._library.bind("find_slots", *slots.shape, rows, columns, *layout, pattern.nnz, slots)()
        return layout, slots


def _incidence(indices: np.ndarray, width: int) -> csr_array:
    starts = np.append(0, np.cumsum((indices >= 0).sum(axis=1))).astype(np.intc)
    return csr_array(
        (np.ones(starts[-1], bool), indices[indices >= 0], starts), (len(indices), width)
    )

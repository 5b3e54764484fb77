"""The pressure's Poisson problem, solved exactly and twice in each Krylov iteration.

MUMPS takes longer for that on two ranks than on one. Here each rank eliminates the unknowns that
it alone touches. Then pairs of ranks, pairs of pairs and so on eliminate those that they share.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from mpi4py import MPI
from mpi4py.util import pkl5
from scipy.sparse import csr_array

from hpcms.fem.compiling import Library
from hpcms.fem.halo import Halo
from hpcms.solvers.linear.dissection import (
    DenseBlock,
    EliminationFront,
    dissect,
    eliminate,
    factorise,
)


@dataclass(frozen=True)
class Sweeps:
    """Some fronts' two passes over the values."""

    forward: Callable[[], None]
    backward: Callable[[], None]


class Poisson:
    """Matrix and load are sums of the ranks' parts. The solution comes at all that a rank has."""

    def __init__(self, halo: Halo, graph: csr_array, points: np.ndarray, library: Library) -> None:
        # Messages of its own cannot meet the caller's.
        self._comm = comm = halo.comm.Dup()
        self._halo, self._library = halo, library
        first, last = (
            halo.combined(np.full(halo.size, comm.rank), op) for op in (MPI.MIN, MPI.MAX)
        )
        self._spans = first ^ last
        """Less than 2^k for the unknowns that stay within an aligned run of 2^k ranks."""
        self._tree = list(dissect(graph, points, np.flatnonzero(self._spans == 0)))
        lowest_bit = comm.rank & -comm.rank or 2 * comm.size
        self._distances = [2**k for k in range(32) if 2**k < min(lowest_bit, comm.size - comm.rank)]
        self._parent = comm.rank - lowest_bit

    def factorise(self, part: csr_array) -> None:
        halo, messages = self._halo, pkl5.Intracomm(self._comm)
        own, rest = factorise(part, self._tree)
        numbers, spans, merges = halo.numbers, self._spans, []
        for distance in self._distances:
            theirs, their_spans, matrix = messages.recv(source=self._comm.rank + distance)
            is_new = ~np.isin(theirs, numbers)
            numbers, spans = (
                np.append(numbers, theirs[is_new]),
                np.append(spans, their_spans[is_new]),
            )
            order = np.argsort(numbers)
            child = DenseBlock(order[np.searchsorted(numbers, theirs, sorter=order)], matrix)
            shared = np.union1d(rest.indices, child.indices)
            front, rest = eliminate(shared[spans[shared] < 2 * distance], [rest, child])
            merges.append((self._comm.rank + distance, child.indices, front))
        if self._parent >= 0:
            messages.send((numbers[rest.indices], spans[rest.indices], rest.matrix), self._parent)
        self._values, self._passed_on = np.zeros(len(numbers), np.float32), rest.indices
        self._own = self._sweeps(own)
        self._merges = [(rank, at, self._sweeps([front])) for rank, at, front in merges]
        self.bytes = 4 * sum(f.rows.size for f in [*own, *(front for *_, front in merges)])

    def solve(self, load: np.ndarray) -> None:
        """In place."""
        values, comm = self._values, self._comm
        values[: len(load)], values[len(load) :] = load, 0
        self._own.forward()
        for child, indices, sweeps in self._merges:
            comm.Recv(theirs := np.empty(len(indices), np.float32), child)
            values[indices] += theirs
            sweeps.forward()
        if self._parent >= 0:
            comm.Send(shared := values[self._passed_on], self._parent)
            comm.Recv(shared, self._parent)
            values[self._passed_on] = shared
        for child, indices, sweeps in reversed(self._merges):
            sweeps.backward()
            comm.Send(values[indices], child)
        self._own.backward()
        load[:] = values[: len(load)]

    def destroy(self) -> None:
        self._comm.Free()

    def _sweeps(self, fronts: Sequence[EliminationFront]) -> Sweeps:
        shapes = np.array([front.rows.shape for front in fronts], np.intc)
        indices = np.concatenate([front.indices for front in fronts]).astype(np.intc)
        rows = np.concatenate([front.rows.ravel() for front in fronts])
        scratch = np.zeros(shapes.max() + 1, np.float32)
        bind = self._library.bind
        arguments = (len(fronts), shapes, indices, rows, scratch, self._values)
        return Sweeps(bind("sweep_forward", *arguments), bind("sweep_backward", *arguments))

"""GMRES in single precision, whose space serves several loads. PETSc's can do neither."""

from collections.abc import Callable, Sequence

import numpy as np
from mpi4py import MPI
from scipy.linalg import solve_triangular

# After a step that leaves more of the residual than this, it is no new direction.
STAGNATION = 0.9

Operator = Callable[[np.ndarray, np.ndarray], np.ndarray]
"""Writes the preconditioned direction into its second argument, and returns that's image."""


class RecycledGmres:
    """The adaptive simpler GMRES of Jiranek and Rozloznik (2010). One reduction an iteration."""

    def __init__(self, comm: MPI.Intracomm, size: int, solution_size: int, depth: int) -> None:
        self._comm = comm
        self._images = np.zeros((depth, size), np.float32)
        self._directions = np.zeros((depth, solution_size), np.float32)
        self._triangle = np.zeros((depth, depth))
        self._count = self._seeds = 0

    def begin(self, operator: Operator, seeds: Sequence[np.ndarray]) -> None:
        """Start a new space with the operator's stiff modes, which restarts keep."""
        self._operator, self._count = operator, 0
        for seed in seeds:
            self._extend(seed, seed)
        self._seeds = self._count

    def norm(self, vector: np.ndarray) -> float:
        return float(np.sqrt(self._sum(np.array([vector @ vector]))[0]))

    def soft_norm(self, load: np.ndarray) -> float:
        """Without the stiff modes, in which a large load means only a small solution."""
        return self.norm(self._projected(load, self._seeds)[0] if self._seeds else load)

    def solve(self, load: np.ndarray, tolerance: float, most: int) -> tuple[np.ndarray, float, int]:
        """The solution, its residual's norm, and the iterations."""
        solution = np.zeros(self._directions.shape[1], np.float32)
        residual, weights = self._projected(load, self._count)
        left, is_stagnant, iterations = self.norm(residual), False, 0
        while left > tolerance and iterations < most:
            if self._count == len(self._directions):
                solution += self._combine(weights)
                self._count, weights, is_stagnant = self._seeds, [0.0] * self._seeds, False
            source = self._images[self._count - 1] if is_stagnant else residual / np.float32(left)
            weight, before = self._extend(source, residual)
            if not np.isfinite(weight):
                break
            weights.append(weight)
            residual -= np.float32(weight) * self._images[self._count - 1]
            left = np.sqrt(max(before**2 - weight**2, 0))
            if left <= tolerance:
                left = self.norm(residual)  # Round-off may have flattered it.
            is_stagnant, iterations = left > STAGNATION * before, iterations + 1
        return solution + self._combine(weights), float(left), iterations

    def _projected(self, load: np.ndarray, count: int) -> tuple[np.ndarray, list[float]]:
        if not count:
            return load.copy(), []
        weights = self._sum(self._images[:count] @ load)
        return load - weights.astype(np.float32) @ self._images[:count], list(weights)

    @np.errstate(all="ignore")
    def _extend(self, source: np.ndarray, residual: np.ndarray) -> tuple[float, float]:
        """The residual's part along the new image, and the residual's norm."""
        count, images = self._count, self._images
        image, column = images[count], self._triangle[: count + 1, count]
        image[:] = self._operator(source, self._directions[count])
        column[:] = 0
        for _ in range(2):
            sums = self._sum(
                np.append(images[: count + 1] @ image, [residual @ image, residual @ residual])
            )
            overlaps, square = sums[:count], sums[count]
            image -= overlaps.astype(np.float32) @ images[:count]
            column[:count] += overlaps
            # Pythagoras saves a reduction, unless too little of the image is new.
            new_square = square - overlaps @ overlaps
            if new_square > square / 1000:
                break
        column[count] = length = np.sqrt(new_square)
        if not 0 < length < np.inf:
            return np.nan, np.nan
        image /= np.float32(length)
        self._count += 1
        return sums[-2] / length, np.sqrt(sums[-1])

    def _combine(self, weights: list[float]) -> np.ndarray:
        count = len(weights)
        shares = solve_triangular(self._triangle[:count, :count], weights, check_finite=False)
        return shares.astype(np.float32) @ self._directions[:count]

    def _sum(self, products: np.ndarray) -> np.ndarray:
        sums = products.astype(float)
        if self._comm.size > 1:
            self._comm.Allreduce(MPI.IN_PLACE, sums)
        return sums

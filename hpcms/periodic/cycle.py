"""The map from the start of a period to its end, as the periodic solvers see it."""

from typing import Protocol

import numpy as np
from mpi4py import MPI


class Cycle(Protocol):
    """States are this rank's part of a distributed vector."""

    comm: MPI.Intracomm
    weights: np.ndarray
    """The squared norm is the sum of weights * state^2. Entries of weight 0 are not carried on."""
    orbit: np.ndarray
    """The states at all steps of the last cycle, and the first guess for the next."""
    known_contraction: float = 0.0
    """The share of some disturbance that is known to outlast a cycle."""
    norm_unit: float = 1.0
    """The number for a norm that is 1 in cgs."""

    def advance(self, start: np.ndarray, tolerance: float, reduction: float) -> float:
        """Replace the orbit by the one from `start`; return the largest error left in a step.

        A step may end once its error is below `tolerance`, or has fallen by `reduction`.
        """

    def local_shear(self) -> np.ndarray:
        """This rank's part of the orbit's shear, weighted by area."""
        return self.orbit[1:].copy()

    def tangent(self, direction: np.ndarray) -> np.ndarray:
        """The derivative of the orbit's end with respect to its start."""

    def mean_correction(self, defect: np.ndarray) -> np.ndarray:
        """A^-1 M defect / period, with A the stationary operator at the orbit's mean."""


def norm(cycle: Cycle, states: np.ndarray) -> float:
    """The norm of a state, or the root mean square of the norms of several."""
    return float(np.sqrt(cycle.comm.allreduce(np.mean(states**2 @ cycle.weights))))

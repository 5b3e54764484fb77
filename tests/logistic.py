"""A cycle whose periodic states are known."""

import numpy as np
from mpi4py import MPI


class Logistic:
    """x -> r x (1 - x): stable below r = 3, then period doubling, and chaos from 3.57."""

    comm, weights = MPI.COMM_SELF, np.ones(1)

    def __init__(self, r):
        self.r, self.orbit = r, np.full((2, 1), 0.6)

    def advance(self, start, tolerance, reduction):
        self.orbit[:] = start, self.r * start * (1 - start)
        return 0.0

    def tangent(self, direction):
        return self.r * (1 - 2 * self.orbit[0]) * direction

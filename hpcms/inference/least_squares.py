"""SciPy's least squares over whole runs, with the runs of a Jacobian side by side."""

from collections.abc import Callable, Sequence
from contextlib import suppress

import numpy as np
from scipy.optimize import least_squares

from hpcms.batch.family import Member, Values
from hpcms.batch.in_job import Members
from hpcms.errors import SolverError
from hpcms.inference.unknowns import Unknown

MOST_TRIALS = 40
# Differences have to rise above what the flows leave unsolved, which is more in 3D.
DIFFERENCE, ROUGH_DIFFERENCE = 0.01, 0.04
# The search ends at a step of this share of a difference. On stored flows, trials cost nothing.
LAST_STEP, LAST_FREE_STEP = 0.05, 1e-3


class _Settled(Exception):
    """The next trial would be too near to the best to be worth a run."""


class LeastSquares:
    """Keeps the best point that it has seen."""

    def __init__(
        self, runs: Members, unknowns: Sequence[Unknown], residuals: Callable[[Member], np.ndarray]
    ) -> None:
        self._runs, self._unknowns, self._residuals = runs, unknowns, residuals
        self._shared = runs.family.shares_flows
        is_rough = not (self._shared or runs.family.problem.case.micro.tolerance)
        self.difference = ROUGH_DIFFERENCE if is_rough else DIFFERENCE
        self.low, self.high = np.transpose([unknown.bounds for unknown in unknowns])
        self.best, self._least, self._size = np.zeros(len(unknowns)), np.inf, 0

    def values(self, x: np.ndarray) -> Values:
        return tuple(unknown.value(each) for unknown, each in zip(self._unknowns, x, strict=True))

    def members(self, points: Sequence[np.ndarray]) -> list[Member]:
        values = [self.values(x) for x in points]
        if self._shared:
            return [self._runs.together(each, "trial") for each in values]
        return self._runs.side_by_side(values, "trial")

    def run(self) -> None:
        with suppress(_Settled):
            bounds, exact = (self.low, self.high), {"ftol": 1e-12, "xtol": 1e-12, "gtol": 1e-14}
            least_squares(
                self._trial, self.best, self.jacobian, bounds, max_nfev=MOST_TRIALS, **exact
            )

    def jacobian(self, x: np.ndarray, *, central: bool = False) -> np.ndarray:
        """Beside a run that fails, or a bound, the other side serves."""
        ahead = self._neighbours(x)
        behind = [np.clip(2 * x - each, self.low, self.high) for each in ahead]
        here, *_ = self.members([x, *ahead, *behind * central])
        columns = []
        for index, sides in enumerate(zip(ahead, behind, strict=True)):
            known = [(x[index], self._residuals(here))]
            for side in sides:
                if (central or len(known) == 1) and side[index] != x[index]:
                    (member,) = self.members([side])
                    known += [] if member.has_failed else [(side[index], self._residuals(member))]
            if len(known) == 1:
                key = self._unknowns[index].key
                raise SolverError(
                    f"the runs on both sides of a trial's {key} fail: {member.message}"
                )
            (a, first), (b, second) = known[-2:]
            columns.append((second - first) / (b - a))
        return np.transpose(columns)

    def _neighbours(self, x: np.ndarray) -> list[np.ndarray]:
        steps = np.where(x + self.difference <= self.high, self.difference, -self.difference)
        return list(np.clip(x + np.diag(steps), self.low, self.high))

    def _trial(self, x: np.ndarray) -> np.ndarray:
        last_step = self.difference * (LAST_FREE_STEP if self._shared else LAST_STEP)
        if self._size and np.abs(x - self.best).max() < last_step:
            raise _Settled
        # Groups that would stand idle begin on the Jacobian, which is needed if the trial is good.
        member, *_ = self.members(
            [x, *self._neighbours(x)][: 1 if self._shared else self._runs.groups]
        )
        if member.has_failed:
            if not self._size:
                raise SolverError(f"the run at the first guess fails: {member.message}")
            return np.full(self._size, np.inf)
        residuals = self._residuals(member)
        if not self._size and not np.isfinite(residuals).all():
            raise SolverError("the vessel has no section at which to measure what was observed")
        self._size = len(residuals)
        if (misfit := float(np.linalg.norm(residuals))) < self._least:
            self.best, self._least = x.copy(), misfit
            where = self._runs.family.describe(self.values(x))
            self._runs.console.say(f"misfit {misfit:.4g} at {where}")
        return residuals

"""The macro step: Adams-Bashforth for the reaction, with diffusion taken implicitly."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from hpcms.errors import ClosedLumen
from hpcms.growth.law import GrowthLaw
from hpcms.growth.motion.wall_motion import Points
from hpcms.results.record import Step


def uniform_times(end: float, step: float) -> np.ndarray:
    """Multiples of the step, and the end. Round-off does not make one more, tiny step."""
    return np.append(step * np.arange(max(1, math.ceil(end / step - 1e-9))), end)


def row_of(law: GrowthLaw, time: float, state: np.ndarray, points: Points = None) -> Step:
    return Step(time, state, points=points, loss=None if law.is_plain else law.u(state))


class Integrator:
    """Makes each row of the history from the two before it, at given times."""

    def __init__(self, law: GrowthLaw, times: np.ndarray) -> None:
        self._law = law
        self.times = times

    def is_final(self, step: Step) -> bool:
        return step.time * (1 + 1e-12) >= self.times[-1] or self._law.is_at_limit(step.u)

    def time_after(self, time: float) -> float:
        return float(self.times[np.searchsorted(self.times, time * (1 + 1e-12), side="right")])

    def is_stray(self, steps: Sequence[Step]) -> bool:
        """Whether the last row is a short step to an end that has since moved."""
        rows, times = len(steps), self.times
        on_time = rows <= len(times) and np.isclose(steps[-1].time, times[rows - 1], rtol=1e-12)
        return not on_time and not self.is_final(steps[-1])

    def shortened(self, steps: Sequence[Step]) -> Step | None:
        """A row to replace the last, if its rate shows that the step to it was too long."""
        return None

    def advance(self, steps: Sequence[Step]) -> Step:
        """The row after these. It comes early if u reaches its limit on the way."""
        return self._step_to(steps, self._next_time(steps))

    def replayed(self, steps: Sequence[Step]) -> list[Step]:
        """Rows that were stored without their markers, with them."""
        rows = list(steps[:1])
        for step in steps[1:]:
            rows.append(replace(step, points=self._step_to(rows, step.time).points))
        return rows

    def _step_to(self, steps: Sequence[Step], time: float) -> Step:
        now, law = steps[-1].time, self._law

        def excess(length: float) -> float:
            return law.u(self._state_after(steps, length)).max() - law.limit

        state = self._state_after(steps, time - now)
        if is_early := law.u(state).max() > law.limit:
            from scipy.optimize import brentq  # Slow to import, and seldom needed.

            length = brentq(excess, 0, time - now)
            time, state = now + length, self._state_after(steps, length)
        step = self._moved(steps[-1], time, state)
        if is_early or step.u.max() > law.limit:
            at_limit = step.u * (law.limit / step.u.max())
            step = replace(step, state=at_limit) if law.is_plain else replace(step, loss=at_limit)
        return step

    def _moved(self, last: Step, time: float, state: np.ndarray) -> Step:
        law, points = self._law, None
        try:
            if law.motion:
                growth, states = law.u(state) - last.u, (last.state, state)
                points, state = law.motion.grown(last.u, last.points, growth, states)
        except ClosedLumen as closed:
            when = last.time + closed.share * (time - last.time)
            raise ClosedLumen(f"{closed} at about t = {when:.3g}") from None
        return row_of(law, time, state, points)

    def _next_time(self, steps: Sequence[Step]) -> float:
        return self.time_after(steps[-1].time)

    def _state_after(self, steps: Sequence[Step], length: float) -> np.ndarray:
        current, law = steps[-1], self._law
        assert current.rate is not None
        # Without a step before it, the first is Euler's: forward, and backward for diffusion.
        rate, implicit, explicit = current.rate, 1.0, 0 * current.state
        if len(steps) > 1:
            previous = steps[-2]
            ratio = length / (current.time - previous.time)
            rate = rate + ratio / 2 * (rate - previous.rate)
            # The trapezoidal rule plus 1/16 of a second difference, which damps stiff modes.
            implicit = 9 / 16
            explicit = 7 / 16 * current.state - ratio / 16 * (current.state - previous.state)
        state = current.state + length * law.epsilon * rate
        if law.diffusion is None:
            return state
        operator = sparse.eye_array(len(state), format="csc") + implicit * length * law.diffusion
        return spsolve(operator, state - length * (law.diffusion @ explicit))

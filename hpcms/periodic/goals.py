"""How small the periodicity error has to become: a given norm, or what the wall shear needs."""

import numpy as np

from hpcms.periodic.cycle import Cycle, norm

# The tolerance is absolute, as in the paper. So that small units cannot make it meaningless, it
# shrinks with a solution's norm below this one, but to no less than this share of the norm.
SMALLEST_NORM = 10.0
SMALLEST_SHARE = 1e-5
# The range of the shear's relative change per relative change of the start. Below it the velocity
# would be left too rough. Above it, the change is noise from the steps.
LEAST_GAIN, MOST_GAIN = 1.0, 10.0
SLOWEST_CONTRACTION = 0.99


def scaled_tolerance(tolerance: float, cycle: Cycle) -> float:
    smallest = SMALLEST_NORM * getattr(cycle, "norm_unit", 1.0)  # A user's model may lack it.
    share = max(tolerance / smallest, SMALLEST_SHARE)
    return min(tolerance, share * norm(cycle, cycle.orbit))


class NormGoal:
    """`micro.tolerance`."""

    key, fewest_cycles = "micro.tolerance", 1

    def __init__(self, cycle: Cycle, tolerance: float) -> None:
        self._cycle = cycle
        self.first = tolerance

    def after_cycle(self, contraction: float) -> float:
        return scaled_tolerance(self.first, self._cycle)


class ShearGoal:
    """`micro.shear_tolerance`. Two cycles show how far the shear moves with their start."""

    key, fewest_cycles = "micro.shear_tolerance", 2

    def __init__(self, cycle: Cycle, tolerance: float) -> None:
        self._cycle, self._tolerance = cycle, tolerance
        self._before: tuple[np.ndarray, np.ndarray] | None = None

    @property
    def first(self) -> float:
        return self._allowed(norm(self._cycle, self._cycle.orbit), LEAST_GAIN, 0.0)

    def after_cycle(self, contraction: float) -> float:
        cycle, gain = self._cycle, LEAST_GAIN
        size, shear, start = norm(cycle, cycle.orbit), cycle.local_shear(), cycle.orbit[0].copy()
        if self._before:
            sums = np.array([np.abs(shear - self._before[0]).sum(), np.abs(shear).sum()])
            change, whole = cycle.comm.allreduce(sums)
            moved = norm(cycle, start - self._before[1])
            gain = np.clip(change * size / max(whole * moved, 1e-300), LEAST_GAIN, MOST_GAIN)
        self._before = (shear, start)
        return self._allowed(size, gain, contraction)

    def _allowed(self, size: float, gain: float, contraction: float) -> float:
        """The start is off by the defect over 1 - contraction.

        A slow Windkessel hides behind faster transients, so its known contraction counts too.
        """
        slowest = min(max(contraction, self._cycle.known_contraction), SLOWEST_CONTRACTION)
        return float(self._tolerance * size / gain * (1 - slowest))

"""The error of Adams-Bashforth, and macro steps that spread it evenly."""

from collections.abc import Sequence

import numpy as np

from hpcms.results.record import Step

LARGEST_GROWTH = 2.0
FEWEST_STEPS = 8
MOST_STEPS = 10_000


def sensitivity(rate: np.ndarray, final_rate: np.ndarray) -> np.ndarray:
    """The share of an error in u that is left at the end.

    For a scalar the error is a shift in time, so this is exact. A field is taken point by point.
    """
    ratio = np.divide(final_rate, rate, out=np.ones_like(rate), where=rate != 0)
    return np.clip(ratio, 0, 10)


def global_error(steps: Sequence[Step], epsilon: float) -> np.ndarray:
    """The computed final state minus the exact one, summed from each step's truncation error."""
    if len(steps) < 3:
        return np.zeros_like(steps[0].state)
    times, rates, slopes, curvatures = _differences(steps)
    k = np.diff(times)[:, None]
    local = np.vstack(
        [k[0] ** 2 / 2 * slopes[0], k[1:] ** 2 * (k[1:] / 3 + k[:-1] / 2) * curvatures]
    )
    return -epsilon * np.sum(local * sensitivity(rates[1:], rates[-1]), axis=0)


def choose_times(pilot: Sequence[Step], epsilon: float, end: float, budget: float) -> np.ndarray:
    """Steps with equal truncation errors that add up to the budget, judged by a pilot run."""
    if len(pilot) < 3:
        return np.linspace(0, end, FEWEST_STEPS + 1)
    times, rates, slopes, curvatures = _differences(pilot)
    weights = epsilon * sensitivity(rates, rates[-1])
    euler = np.abs(weights[0] * slopes[0]).max() / 2 + 1e-300
    adams = 5 / 6 * np.abs(weights[1:-1] * curvatures).max(axis=1) + 1e-300
    local = max(budget, adams.max() * (times[-1] / MOST_STEPS) ** 3)
    while True:
        chosen, step = [0.0], np.sqrt(local / euler) / LARGEST_GROWTH
        while chosen[-1] < end:
            allowed = np.cbrt(local / np.interp(chosen[-1] + step, times[1:-1], adams))
            step = min(allowed, LARGEST_GROWTH * step, times[-1] / FEWEST_STEPS)
            chosen.append(chosen[-1] + step if chosen[-1] < 1.5 * times[-1] else end)
        if local * (len(chosen) - 1) <= budget or len(chosen) > MOST_STEPS:
            return np.array(chosen) / chosen[-1] * end
        local *= 0.8


def _differences(steps: Sequence[Step]) -> tuple[np.ndarray, ...]:
    """Times, rates, and the rates' first and second divided differences."""
    times, rates = np.array([step.time for step in steps]), np.array([step.rate for step in steps])
    slopes = np.diff(rates, axis=0) / np.diff(times)[:, None]
    return times, rates, slopes, np.diff(slopes, axis=0) / (times[2:] - times[:-2])[:, None]

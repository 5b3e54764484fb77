"""Joining the rows of a waveform without inventing flow. The last row repeats the first."""

import numpy as np
from scipy.interpolate import PchipInterpolator, PPoly

# What a spline may add to the rows: to their range as a share of the swing, and to their mean.
OVERSHOOT = 0.005
MEAN_SHIFT = 0.002
# By how much of their length even steps may differ, since files round their times.
EVEN = 0.05


def turning_times(curve: PPoly) -> np.ndarray:
    times = curve.derivative().roots(extrapolate=False)
    return times[np.isfinite(times)]


def invents_flow(spline: PPoly, flows: np.ndarray) -> bool:
    """Whether it strays from its rows by more than a smooth peak needs, or shifts their mean."""
    knots = spline.x
    steps = np.diff(knots)
    slopes = np.diff(flows) / steps
    before, after = np.roll(slopes, 1), np.roll(slopes, -1)
    # Between a rise and a fall, a parabola passes its rows by at most half of this.
    shortest = np.min([np.roll(steps, shift) for shift in (-1, 0, 1)], axis=0)
    peak = np.minimum(abs(before), abs(after)) * shortest / 4
    is_turn = np.sign(before) == -np.sign(after)
    slack = OVERSHOOT * np.ptp(flows) + 1e-12 * np.abs(flows).max()
    highest = np.maximum(flows[:-1], flows[1:]) + slack + peak * (is_turn & (before > 0))
    lowest = np.minimum(flows[:-1], flows[1:]) - slack - peak * (is_turn & (before < 0))

    times = turning_times(spline)
    interval = np.searchsorted(knots[1:-1], times)
    strays = (spline(times) > highest[interval]) | (spline(times) < lowest[interval])
    shift = spline.integrate(knots[0], knots[-1]) - np.trapezoid(flows, knots)
    return bool(strays.any() or abs(shift) > MEAN_SHIFT * np.trapezoid(np.abs(flows), knots))


def bounded_curve(knots: np.ndarray, flows: np.ndarray) -> PPoly:
    """Monotone cubics between evenly spaced rows, else straight lines. Both keep their mean."""
    period, steps = knots[-1] - knots[0], np.diff(knots)
    if np.ptp(steps) > EVEN * steps.mean():
        return PPoly([np.diff(flows) / steps, flows[:-1]], knots, extrapolate="periodic")
    wrapped = PchipInterpolator(
        [knots[-2] - period, *knots, knots[1] + period], [flows[-2], *flows, flows[1]]
    )
    return PPoly(wrapped.c[:, 1:-1], knots, extrapolate="periodic")

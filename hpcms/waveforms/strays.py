"""Rows of a waveform that stand alone, as a slipped decimal point or a lost sign leaves them."""

import numpy as np

FEWEST_ROWS = 8
# How much larger than the steps around it the jump to a stray row is.
CONTRAST = 4.0
SLIPS = np.array([-1, 0.01, 0.1, 10, 100])


def stray_rows(flows: np.ndarray) -> np.ndarray:
    """Their indices. The rows are taken around the cycle."""
    if len(flows) < FEWEST_ROWS:
        return np.empty(0, int)
    far_before, before, after, far_after = (np.roll(flows, shift) for shift in (2, 1, -1, -2))
    jumps = np.minimum(np.abs(flows - before), np.abs(flows - after))
    steps = np.abs([before - far_before, (after - before) / 2, far_after - after]).max(axis=0)
    is_alone = jumps > CONTRAST * steps
    if is_alone.all():
        return np.empty(0, int)
    others = flows[~is_alone]
    # Noise leaves such rows too. It is told by its size, unless a slip would explain the row.
    misfits = np.abs(np.outer(SLIPS, flows) - (before + after) / 2).min(axis=0)
    is_slip = (misfits < 0.1 * jumps) & (jumps > 0.05 * np.ptp(others))
    is_large = jumps > max(2 * np.abs(np.diff(others)).max(initial=0), 0.2 * np.ptp(others))
    return np.flatnonzero(is_alone & (is_slip | is_large))

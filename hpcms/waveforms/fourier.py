"""Files of Fourier coefficients: SimVascular's, and those of VaMPy and VaSP."""

import re
from pathlib import Path

import numpy as np

from hpcms.errors import InputError

MOST_MODES = 512
SAMPLES_PER_MODE = 32
_PERIOD = re.compile(r"^\s*#\s*period(_ms|_s)?\s*[=:]\s*(\d+\.?\d*)", re.I | re.M)


def sampled_series(path: Path, text: str) -> tuple[np.ndarray, np.ndarray, str] | None:
    """Times and flows over a closed period, and what the file is. None if it is no series."""
    lines = [line.partition("#")[0].replace(",", " ").split() for line in text.splitlines()]
    try:
        rows = [[float(word.lower().replace("d", "e")) for word in line] for line in lines if line]
    except ValueError:
        rows = []
    widths, comment = [len(row) for row in rows], _PERIOD.search(text)
    if path.suffix.lower() == ".fcs" or (widths[:5] == [1] * 5 and widths[5:6] == [2]):
        # The start, the period, the first flow and a slope; the count; then a row for each mode.
        numbers = np.array([number for row in rows for number in row])
        if len(numbers) < 7 or len(numbers) != 5 + 2 * numbers[4]:
            raise InputError(
                f"{path}: SimVascular's Fourier file needs a start, a period, a flow, a slope, a "
                "count, and then that many pairs of numbers"
            )
        start, period, first, slope = numbers[:4]
        modes, kind = numbers[5::2] + 1j * numbers[6::2], "SimVascular's Fourier coefficients"
    # The mean has no sine. Unlike times, cosines do not rise throughout.
    elif set(widths) == {2} and rows[0][1] == 0 != rows[0][0] and _is_series(rows, path, comment):
        if not comment:
            raise InputError(
                f"{path}: Fourier coefficients need a line such as `# period_ms = 951`"
            )
        start = first = slope = 0.0
        period = float(comment[2]) / (1000 if (comment[1] or "").lower() == "_ms" else 1)
        modes, kind = np.array(rows) @ [1, -1j], "coefficients of cosines and sines"
    else:
        return None
    if not (
        len(modes) <= MOST_MODES and 0 < period < 1e30 and np.abs(np.concatenate(rows)).max() < 1e30
    ):
        raise InputError(f"{path}: needs a positive period, and at most {MOST_MODES} finite modes")
    count = max(256, SAMPLES_PER_MODE * len(modes))
    phases = np.linspace(0, 1, count + 1)
    series = (count * np.fft.ifft(modes, count)).real
    flows = first + slope * period * phases + np.append(series, series[0])
    return start + period * phases, flows, f"{len(modes)} modes, as {kind}"


def _is_series(rows: list[list[float]], path: Path, comment: re.Match[str] | None) -> bool:
    is_marked = comment is not None or path.name.startswith("FC_")
    return is_marked and (len(rows) == 1 or bool((np.diff(np.array(rows)[:, 0]) <= 0).any()))

"""What an ensemble says, each figure with its sampling error: a bootstrap's standard deviation."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from hpcms.batch.family import Member
from hpcms.results.record import time_to

PERCENTILES = (5, 25, 50, 75, 95)
RESAMPLES = 200
FEWEST_SAMPLES = 4


def band(members: Sequence[Member], name: str, times: np.ndarray) -> dict[str, Any]:
    """A member that has ended early keeps its last value."""
    rows = np.array([np.interp(times, m.history["time"], m.history[name]) for m in members])
    draws = [np.percentile(rows[draw], PERCENTILES, axis=0) for draw in _draws(len(rows))]
    return {
        "percentiles": _by_percentile(np.percentile(rows, PERCENTILES, axis=0)),
        "errors": _by_percentile(np.std(draws, axis=0)),
    }


def times_to(grade: float, members: Sequence[Member]) -> dict[str, Any]:
    """A percentile is None if too few members get there within their runs."""
    pairs = (np.array([member.history["time"], member.history["stenosis"]]) for member in members)
    times = [time_to(grade, *pair) for pair in pairs]
    known = np.array([np.inf if time is None else time for time in times])

    def percentiles(rows: np.ndarray) -> np.ndarray:
        return np.percentile(known[rows], PERCENTILES, method="inverted_cdf")

    share, count = float(np.isfinite(known).mean()), len(known)
    with np.errstate(invalid="ignore"):
        errors = np.std([percentiles(draw) for draw in _draws(count)], axis=0)
    # Agresti and Coull's, which is not 0 when all members agree.
    padded = (share * count + 2) / (count + 4)
    return {
        "share": share,
        "share_error": float(np.sqrt(padded * (1 - padded) / (count + 4))),
        "undecided": sum(
            time is None and m.status != "finished" for time, m in zip(times, members, strict=True)
        ),
        "percentiles": _by_percentile(percentiles(np.arange(count))),
        "errors": _by_percentile(errors),
        "times": times,
    }


def sobol_indices(problem: dict[str, Any], finals: np.ndarray) -> dict[str, Any] | None:
    """From (samples, members of a sample). A sample with a failed member, a NaN, is left out."""
    from SALib.analyze import sobol
    from scipy.stats import norm

    whole = finals[np.isfinite(finals).all(axis=1)]
    if len(whole) < FEWEST_SAMPLES or np.ptp(whole) <= 1e-9 * np.abs(whole).max():
        return None
    one_deviation = norm.cdf(1) - norm.cdf(-1)
    found = sobol.analyze(problem, whole.ravel(), False, RESAMPLES, one_deviation, seed=1)
    names = {"first": "S1", "first_error": "S1_conf", "total": "ST", "total_error": "ST_conf"}
    factors = dict.fromkeys(problem.get("groups") or problem["names"])
    indices = {
        factor: {ours: float(found[theirs][index]) for ours, theirs in names.items()}
        for index, factor in enumerate(factors)
    }
    return {"samples": len(whole), "indices": indices}


def _draws(count: int) -> np.ndarray:
    return np.random.default_rng(0).integers(count, size=(RESAMPLES, count))


def _by_percentile(values: np.ndarray) -> dict[str, Any]:
    rows = np.where(np.isfinite(values), values, None).tolist()  # type: ignore[call-overload]
    return dict(zip(map(str, PERCENTILES), rows, strict=True))

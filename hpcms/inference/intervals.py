"""What the residuals and their Jacobian say of a fit's parameters, to first order."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from scipy import stats

CONFIDENCE = 0.95
# Below this singular value of unit columns, differences cannot tell two effects from one.
LEAST_INDEPENDENCE = 2e-3
LEAST_EFFECT = 1e-7
# The share that a parameter may have in a direction which the data do not see.
LARGEST_SHARE = 0.02
# In a logarithm: a factor of 10, over which no model here is anywhere near linear.
WIDEST = np.log(10)
MISFIT_CHANCE = 0.01
# Of two parameters, that is a correlation of 0.995.
NOTABLE_MAGNIFICATION = 10


@dataclass
class Judgement:
    """In the search's coordinates. A parameter with no interval has a width of NaN."""

    half_widths: np.ndarray
    correlations: np.ndarray
    step: np.ndarray
    """What Gauss and Newton would still change."""
    remarks: list[str] = field(default_factory=list)


def judge(
    keys: Sequence[str],
    jacobian: np.ndarray,
    residuals: np.ndarray,
    *,
    are_deviations: bool,
    clusters: np.ndarray | None,
) -> Judgement:
    sizes, names = np.linalg.norm(jacobian, axis=0), np.array(keys)
    is_felt = sizes > LEAST_EFFECT
    scales = np.divide(1, sizes, out=np.zeros_like(sizes), where=is_felt)
    left, singular, right = np.linalg.svd(jacobian * scales, full_matrices=False)
    seen = singular > LEAST_INDEPENDENCE
    inverse = scales[:, None] * (right[seen].T / singular[seen]) @ left[:, seen].T
    is_tangled = is_felt & (1 - np.sum(right[seen] ** 2, axis=0) > LARGEST_SHARE**2)
    remarks = [f"the observations do not depend on {key}" for key in names[~is_felt]]

    count = len(residuals) if clusters is None else len(np.unique(clusters))
    freedom, covariance, quantile = count - int(seen.sum()), inverse @ inverse.T, np.nan
    squares, upper = residuals @ residuals, (1 + CONFIDENCE) / 2
    if are_deviations and (freedom <= 0 or stats.chi2.sf(squares, freedom) > MISFIT_CHANCE):
        quantile = stats.norm.ppf(upper)
    elif freedom > 0:
        quantile = stats.t.ppf(upper, freedom)
        if clusters is None:
            covariance *= squares / freedom
        else:
            # Liang and Zeger's sandwich: only the patches are taken to be independent.
            pulls = np.array([np.bincount(clusters, row * residuals) for row in inverse])
            covariance = pulls @ pulls.T * count / freedom
        if are_deviations:
            remarks.append(
                f"the residuals are {np.sqrt(squares / freedom):.2g} times the deviations, so the "
                "model does not explain the data. The intervals go by the residuals instead"
            )
    elif not is_tangled.any():
        remarks.append(
            "there is no interval, since there are only as many observations as parameters, and "
            "no standard deviations"
        )

    deviations = np.sqrt(np.diag(covariance))
    with np.errstate(divide="ignore", invalid="ignore"):
        correlations = covariance / np.outer(deviations, deviations)
    half_widths = quantile * deviations
    is_loose = is_felt & ~is_tangled & (half_widths > WIDEST)
    partners = (np.abs(correlations[is_loose]) > 0.99).any(axis=0)
    if partners.sum() > 1:
        is_tangled, is_loose = is_tangled | partners, is_loose & ~partners
    if is_tangled.any():
        remarks.append(
            f"the observations cannot tell {' and '.join(names[is_tangled])} apart: other values "
            "fit as well. Fit fewer keys, or add observations"
        )
    remarks += [
        f"the observations leave {key} open by over a factor of 10" for key in names[is_loose]
    ]
    is_open = is_tangled | is_loose | ~is_felt
    magnifications = np.where(is_open, 0, sizes * np.linalg.norm(inverse, axis=1))
    if (is_fragile := magnifications > NOTABLE_MAGNIFICATION).any():
        remarks.append(
            f"the observations hardly tell {' and '.join(names[is_fragile])} apart. That magnifies "
            f"an error of the mesh or the model up to {magnifications.max():.0f} times, which no "
            "interval covers. Repeat the fit on a finer mesh, or fit fewer keys"
        )
    half_widths[is_open] = np.nan
    correlations[is_open] = correlations[:, is_open] = np.nan
    return Judgement(half_widths, correlations, np.where(is_open, 0, -inverse @ residuals), remarks)

"""Rubin's rules for combining the fits to the completed copies of a table.

See Rubin (1987), section 3.1, and for small tables Barnard and Rubin (1999).
Shapes: m copies, P parameters.
"""

import numpy as np
from scipy.special import stdtrit

from tabmgp.evaluation import sets
from tabmgp.evaluation.conformal import Intervals
from tabmgp.evaluation.sets import Marginals

LEAST_SHARE = 1e-4  # of the variance that is due to imputation, so that the freedom is finite


def combined(
    estimates: np.ndarray, within: np.ndarray, complete_freedom: float | None
) -> tuple[np.ndarray, float]:
    """Return the total covariance [P, P], and the fewest degrees of freedom of any parameter.

    `estimates` [m, P] are the copies' own, and `within` [P, P] is the mean of their covariances.
    """
    m = len(estimates)
    between = (1 + 1 / m) * np.atleast_2d(np.cov(estimates.T))
    total = within + between
    share = between.diagonal() / total.diagonal().clip(sets.TINY)
    freedom = _freedom(m, share)
    if complete_freedom is not None:  # Barnard and Rubin, equations 3 and 4
        observed = (complete_freedom + 1) / (complete_freedom + 3) * complete_freedom * (1 - share)
        freedom = freedom * observed / (freedom + observed)
    return total, max(float(freedom.min()), 1.0)


def widening(estimates: np.ndarray, mixture: Marginals, level: float) -> np.ndarray:
    """Return how many times as wide [P] Rubin's rules would make the intervals of a mixture.

    A mixture of the copies' posteriors takes their spread as known. Rubin's rules allow for there
    being few of them: they add 2/m of the variance between the `estimates` [m, P], and take a t.
    """
    m = len(estimates)
    z = sets.z_value(level)
    variance = (((mixture.upper - mixture.lower) / 2 / z) ** 2).clip(sets.TINY)
    between = np.minimum(estimates.var(0, ddof=1), variance)
    total = variance + 2 / m * between
    freedom = _freedom(m, (1 + 1 / m) * between / total)
    return stdtrit(freedom, (1 + level) / 2) / z * np.sqrt(total / variance)


def of_new_cases(of_copies: list[Intervals], level: float) -> Intervals:
    """Return one interval for each new case, from those that the copies give it.

    An interval's half-width, over the normal's quantile, stands for the sd within its copy.
    """
    m = len(of_copies)
    if m == 1:
        return of_copies[0]
    mean, sd, lower, upper, median = np.stack(of_copies, axis=1)  # each is [m, cases]
    midpoints = (lower + upper) / 2
    within = np.mean(((upper - lower) / 2) ** 2, axis=0)
    between = (1 + 1 / m) * midpoints.var(0, ddof=1)
    half_width = np.sqrt(within + sets.z_value(level) ** 2 * between)
    return Intervals(
        mean=mean.mean(0),
        sd=np.sqrt(np.mean(sd**2, axis=0) + (1 + 1 / m) * mean.var(0, ddof=1)),
        lower=midpoints.mean(0) - half_width,
        upper=midpoints.mean(0) + half_width,
        median=median.mean(0),
    )


def _freedom(m: int, share: np.ndarray) -> np.ndarray:
    """Return Rubin's degrees of freedom [P], from the share of the variance due to imputation."""
    return (m - 1) / share.clip(LEAST_SHARE) ** 2

"""Marginal intervals and joint credible ellipsoids, from draws or from a closed form.

The ellipsoids are those of the paper's appendix "Highest-Posterior Density Credible Sets".
Shapes: L draws, P parameters, M points.
"""

import functools
from dataclasses import dataclass, replace
from statistics import NormalDist

import numpy as np
from scipy.special import betainc, chdtri, fdtri, stdtrit

FEW_BEYOND = 2  # draws expected outside an end, under which its error is a normal posterior's
NEGLIGIBLE_WEIGHT = 1e-12  # an ordered draw with less adds nothing to a quantile's error

# These floors only prevent a division by zero, where a posterior has no width.
TINY = 1e-300  # near the smallest float
SMALLEST_SD = 1e-100  # the square of a distance in such sds is still finite
SMALLEST_ROOT_SD = 1e-150  # a variance can be divided by it twice
SMALLEST_EIGENVALUE = 1e-15  # of a correlation matrix: any less is rounding error


@dataclass(frozen=True)
class Marginals:
    """Each parameter's summary and equal-tailed interval."""

    mean: np.ndarray  # [P], as are the others
    sd: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    mc_error: np.ndarray  # the larger of the two ends' Monte Carlo standard errors
    median: np.ndarray  # the one number that goes with the interval


def z_value(level: float) -> float:
    """Return the half-width of a standard normal's central interval at that level."""
    return NormalDist().inv_cdf((1 + level) / 2)


def marginals(draws: np.ndarray, level: float, tail: bool) -> Marginals:
    """Return each parameter's summary and equal-tailed interval, from the draws [L, P].

    With `tail`, the k-th smallest draw is the k/(L + 1) quantile (NumPy's "weibull"), so that few
    draws do not narrow the interval. Without, the ends are NumPy's default quantiles.
    """
    count = len(draws)
    ordered = np.sort(np.ascontiguousarray(draws.T))  # [P, L]
    lower, lower_error = _quantile_and_error(ordered, (1 - level) / 2, tail)
    upper, upper_error = _quantile_and_error(ordered, (1 + level) / 2, tail)
    return Marginals(
        mean=ordered.mean(1),
        sd=ordered.std(1, ddof=1),
        lower=lower,
        upper=upper,
        mc_error=np.maximum(lower_error, upper_error),
        median=(ordered[:, (count - 1) // 2] + ordered[:, count // 2]) / 2,
    )


def _quantile_and_error(ordered: np.ndarray, q: float, tail: bool) -> tuple[np.ndarray, np.ndarray]:
    """Return the q quantile [P] of sorted draws [P, L], and its Maritz-Jarrett standard error."""
    count = ordered.shape[1]
    if tail:
        position = min(max(q * (count + 1) - 1, 0), count - 1)
    else:
        position = q * (count - 1)
    index = min(int(position), count - 2)
    below = ordered[:, index]
    above = ordered[:, index + 1]
    quantile = below + (position - index) * (above - below)

    nearby, weights = _maritz_jarrett_weights(count, q)
    deviations = ordered[:, nearby] - quantile[:, None]
    variance = deviations**2 @ weights - (deviations @ weights) ** 2
    return quantile, np.sqrt(variance.clip(0))


@functools.lru_cache(maxsize=64)
def _maritz_jarrett_weights(count: int, q: float) -> tuple[np.ndarray, np.ndarray]:
    """Return the ranks of the draws that may be a resample's q quantile, and the chance of each."""
    edges = np.linspace(0, 1, count + 1)
    weights = np.diff(betainc(q * (count + 1), (1 - q) * (count + 1), edges))
    ranks = np.flatnonzero(weights > NEGLIGIBLE_WEIGHT)
    return ranks, weights[ranks]


def allowing_for_few(summary: Marginals, draws: int, level: float) -> Marginals:
    """Return the summary with at least a normal posterior's Monte Carlo error, if draws are few.

    A resample cannot show what lies beyond the draws, so with few it understates the error.
    """
    q = (1 - level) / 2
    if draws * q >= FEW_BEYOND:
        return summary
    error_in_sds = normal_quantile_error(level, draws)
    return replace(summary, mc_error=np.maximum(summary.mc_error, error_in_sds * summary.sd))


def normal_quantile_error(level: float, draws: int) -> float:
    """Return the Monte Carlo error, in sds, of an interval's end from so many draws of a normal.

    The asymptotic standard error of a q quantile is √(q (1 - q) / L), over the density there.
    """
    q = (1 - level) / 2
    return np.sqrt(q * (1 - q) / draws) / NormalDist().pdf(z_value(level))


def interpolated(at: np.ndarray, ordered: np.ndarray, heights: np.ndarray) -> np.ndarray:
    """Interpolate as `np.interp` does, for each of Q quantities at its own point `at` [Q].

    Each quantity has its own sorted knots `ordered` [Q, K]. They share the `heights` [K].
    """
    quantities = np.arange(len(ordered))
    k = (ordered <= at[:, None]).sum(1).clip(1, len(heights) - 1)
    left = ordered[quantities, k - 1]
    right = ordered[quantities, k]
    between_ties = (at >= right).astype(float)
    share = np.divide(at - left, right - left, out=between_ties, where=right > left)
    return heights[k - 1] + share.clip(0, 1) * (heights[k] - heights[k - 1])


def normal_marginals(
    mean: np.ndarray, covariance: np.ndarray, level: float, freedom: float | None = None
) -> Marginals:
    """Return the intervals of a normal posterior, which have no Monte Carlo error.

    With degrees of `freedom`, the posterior is a t whose scale matrix is `covariance` [P, P].
    """
    sd = np.sqrt(np.diag(covariance))
    if freedom is None:
        half_width = sd * z_value(level)
    else:
        half_width = sd * stdtrit(freedom, (1 + level) / 2)
    return Marginals(mean, sd, mean - half_width, mean + half_width, mc_error=0 * sd, median=mean)


def covers(draws: np.ndarray, truth: np.ndarray, level: float, full: bool) -> bool:
    """Return whether the ellipsoid that holds that share of the draws [L, P] holds the truth [P].

    Its shape is that of the draws' covariance if `full`, and else of the diagonal alone.
    """
    mean = draws.mean(0)
    centred = draws - mean
    # Sums of squares serve as the covariance, since the cutoff is empirical.
    if full:
        scatter = centred.T @ centred
    else:
        scatter = np.diag((centred**2).sum(0))
    distances = _mahalanobis(np.vstack([centred, truth - mean]), scatter)
    cutoff = np.quantile(distances[:-1], level)
    return bool(distances[-1] <= cutoff)


def normal_covers(
    mean: np.ndarray,
    covariance: np.ndarray,
    truth: np.ndarray,
    level: float,
    freedom: float | None = None,
) -> bool:
    """Return whether the ellipsoid of a normal or t posterior holds the truth [P].

    The squared Mahalanobis distance is χ²(P) for a normal, and P·F(P, freedom) for a t.
    """
    dimension = len(mean)
    if freedom is None:
        cutoff = chdtri(dimension, 1 - level)
    else:
        cutoff = dimension * fdtri(dimension, freedom, level)
    distance = _mahalanobis((truth - mean)[None], covariance)[0]
    return bool(distance <= cutoff)


def root(covariance: np.ndarray) -> np.ndarray:
    """Return A [P, P] with A·A' = covariance, whatever the units, and even if it is singular."""
    sd = np.sqrt(np.diag(covariance)).clip(SMALLEST_ROOT_SD)
    correlation = covariance / sd / sd[:, None]
    eigenvalues, eigenvectors = np.linalg.eigh(correlation)
    return sd[:, None] * eigenvectors * np.sqrt(eigenvalues.clip(0))


def _mahalanobis(points: np.ndarray, covariance: np.ndarray) -> np.ndarray:
    """Return the squared Mahalanobis distances [M] of points [M, P] from zero.

    They are huge along any direction of no variance, so that a set has no width there.
    """
    sd = np.sqrt(np.diag(covariance)).clip(SMALLEST_SD)
    correlation = covariance / sd / sd[:, None]
    eigenvalues, eigenvectors = np.linalg.eigh(correlation)
    whitening = eigenvectors / sd[:, None] / np.sqrt(eigenvalues.clip(SMALLEST_EIGENVALUE))
    whitened = points @ whitening
    return np.einsum("ij,ij->i", whitened, whitened)

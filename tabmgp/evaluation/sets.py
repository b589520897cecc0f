"""Joint credible sets and marginal intervals. Draws are [L, P]."""

import functools
from dataclasses import dataclass, replace
from statistics import NormalDist

import numpy as np
from scipy.special import betainc, chdtri, fdtri, stdtrit

FEW_BEYOND = 2  # draws expected outside an end, under which its error is a normal posterior's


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
    """The half-width of a standard normal's interval."""
    return NormalDist().inv_cdf((1 + level) / 2)


def marginals(draws: np.ndarray, level: float, tail: bool) -> Marginals:
    """Equal-tailed. With the tail the ends are at k/(L+1), so few draws do not narrow them."""
    ordered, count = np.sort(np.ascontiguousarray(draws.T)), len(draws)
    ends, errors = [], []
    for q in ((1 - level) / 2, (1 + level) / 2):
        place = min(max(q * (count + 1) - 1, 0), count - 1) if tail else q * (count - 1)
        below = min(int(place), count - 2)
        low, high = ordered[:, below], ordered[:, below + 1]
        ends.append(low + (place - below) * (high - low))
        places, weights = _order_weights(count, q)
        near = ordered[:, places] - ends[-1][:, None]
        errors.append(np.sqrt((near**2 @ weights - (near @ weights) ** 2).clip(0)))
    lower, upper = ends
    median = (ordered[:, (count - 1) // 2] + ordered[:, count // 2]) / 2
    mean, sd = ordered.mean(1), ordered.std(1, ddof=1)
    return Marginals(mean, sd, lower, upper, np.maximum(*errors), median)


def interpolated(at: np.ndarray, ordered: np.ndarray, heights: np.ndarray) -> np.ndarray:
    """NumPy's `interp` for each quantity: at one point [Q], from its own knots [Q, K] to [K]."""
    k = (ordered <= at[:, None]).sum(1).clip(1, len(heights) - 1)
    left, right = (ordered[np.arange(len(k)), j] for j in (k - 1, k))
    share = np.divide(at - left, right - left, out=(at >= right) * 1.0, where=right > left)
    return heights[k - 1] + share.clip(0, 1) * (heights[k] - heights[k - 1])


def allowing_for_few(found: Marginals, draws: int, level: float) -> Marginals:
    """A resample cannot show what lies beyond the draws, so with few it understates the error."""
    q = (1 - level) / 2
    if draws * q >= FEW_BEYOND:
        return found
    normal = np.sqrt(q * (1 - q) / draws) / NormalDist().pdf(z_value(level))
    return replace(found, mc_error=np.maximum(found.mc_error, normal * found.sd))


@functools.lru_cache(maxsize=64)
def _order_weights(count: int, q: float) -> tuple[np.ndarray, np.ndarray]:
    """Maritz and Jarrett: the chance that each ordered draw is the quantile of a resample."""
    weights = np.diff(betainc(q * (count + 1), (1 - q) * (count + 1), np.linspace(0, 1, count + 1)))
    places = np.flatnonzero(weights > 1e-12)
    return places, weights[places]


def normal_marginals(
    mean: np.ndarray, covariance: np.ndarray, level: float, freedom: float | None = None
) -> Marginals:
    """Of a normal posterior, or a t with that scale matrix. There is no Monte Carlo error."""
    sd = np.sqrt(np.diag(covariance))
    half = sd * (z_value(level) if freedom is None else stdtrit(freedom, (1 + level) / 2))
    return Marginals(mean, sd, mean - half, mean + half, 0 * sd, mean)


def covers(draws: np.ndarray, truth: np.ndarray, level: float, full: bool) -> bool:
    """Whether the ellipsoid that holds that share of the draws holds the truth."""
    centred = draws - draws.mean(0)
    covariance = centred.T @ centred if full else np.diag((centred**2).sum(0))
    distances = _distances(np.vstack([centred, truth - draws.mean(0)]), covariance)
    return bool(distances[-1] <= np.quantile(distances[:-1], level))


def normal_covers(
    mean: np.ndarray,
    covariance: np.ndarray,
    truth: np.ndarray,
    level: float,
    freedom: float | None = None,
) -> bool:
    """Whether the ellipsoid of a normal or t posterior holds the truth."""
    size = len(mean)
    cutoff = chdtri(size, 1 - level) if freedom is None else size * fdtri(size, freedom, level)
    return bool(_distances((truth - mean)[None], covariance)[0] <= cutoff)


def root(covariance: np.ndarray) -> np.ndarray:
    """A with A·A' = covariance, whatever the parameters' units, and even if it is singular."""
    sd = np.sqrt(np.diag(covariance)).clip(1e-150)
    values, vectors = np.linalg.eigh(covariance / sd / sd[:, None])
    return sd[:, None] * vectors * np.sqrt(values.clip(0))


def _distances(points: np.ndarray, covariance: np.ndarray) -> np.ndarray:
    """Squared Mahalanobis distances. A set has no width where the covariance has none."""
    sd = np.sqrt(np.diag(covariance)).clip(1e-100)
    values, vectors = np.linalg.eigh(covariance / sd / sd[:, None])
    scores = points @ (vectors / sd[:, None] / np.sqrt(values.clip(1e-15)))
    return np.einsum("ij,ij->i", scores, scores)

"""Joint credible sets of several shapes, each a ball about the posterior mean in some distance.

`full` is the Mahalanobis distance, `diagonal` the sum of squared distances in sds, `sup_t` the
largest distance in sds, and `spherical` the plain sum of squares.
`sets.py` has the ellipsoids, so `full` always goes there, and `diagonal` does for draws.
Shapes: L draws, P parameters, M points.
"""

import functools

import numpy as np
from scipy.special import chdtr

from tabmgp.evaluation import sets

KINDS = ("diagonal", "full", "sup_t", "spherical")
DIRECTIONS = 16384  # these put a normal posterior's set within about 0.001 of its level


def covers(draws: np.ndarray, truth: np.ndarray, level: float, kind: str) -> bool:
    """Return whether the set that holds that share of the draws [L, P] holds the truth [P]."""
    if kind in ("diagonal", "full"):
        return sets.covers(draws, truth, level, full=kind == "full")
    centred = np.vstack([draws, truth]) - draws.mean(0)
    distances = _squared_distances(centred, draws.std(0), kind)
    cutoff = np.quantile(distances[:-1], level)
    return bool(distances[-1] <= cutoff)


def normal_covers(
    mean: np.ndarray, covariance: np.ndarray, truth: np.ndarray, level: float, kind: str
) -> bool:
    """Return whether the set that holds that share of a normal posterior holds the truth [P].

    A draw is mean + r·A·u, with A·A' the covariance, u a direction, and r² a χ² variable with P
    degrees of freedom. With d² the squared distance, it lies nearer than the truth if r² is under
    d²(truth - mean) / d²(A·u). Given u, the chance of that is the χ² distribution function at this
    ratio, so only directions are averaged over.
    """
    if kind == "full":
        return sets.normal_covers(mean, covariance, truth, level)
    dimension = len(mean)
    sd = np.sqrt(np.diag(covariance)).clip(sets.SMALLEST_SD)
    root = sets.root(covariance)  # A
    at_unit_radius = _squared_distances(_directions(dimension) @ root.T, sd, kind)
    to_truth = _squared_distances((truth - mean)[None], sd, kind)[0]
    with np.errstate(over="ignore"):  # a posterior without any width
        squared_radii = to_truth / at_unit_radius.clip(sets.TINY)
        share_nearer = chdtr(dimension, squared_radii).mean()
    return bool(share_nearer <= level)


def _squared_distances(points: np.ndarray, sd: np.ndarray, kind: str) -> np.ndarray:
    """Return the squared distances [M] of points [M, P] from zero, given the sds [P].

    `kind` is any but `full`, which would need the whole covariance.
    """
    if kind == "spherical":
        return (points**2).sum(1)
    squares = (points / sd.clip(sets.SMALLEST_SD)) ** 2
    if kind == "sup_t":
        return squares.max(1)
    return squares.sum(1)  # diagonal


@functools.lru_cache(maxsize=2)
def _directions(dimension: int) -> np.ndarray:
    """Return points [DIRECTIONS, P] that are uniform on the unit sphere, and always the same."""
    points = np.random.default_rng(0).normal(size=(DIRECTIONS, dimension))
    return points / np.linalg.norm(points, axis=1, keepdims=True)

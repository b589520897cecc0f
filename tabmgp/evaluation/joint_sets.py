"""Joint credible sets of several shapes, each a ball about the posterior mean in some distance.

Shapes: L draws, P parameters, M points.
"""

import functools

import numpy as np
from scipy.special import chdtr

from tabmgp.evaluation import sets

KINDS = ("diagonal", "full", "sup_t", "spherical")
DIRECTIONS = 16384  # these put a normal posterior's set within about 0.001 of its level


def covers(draws: np.ndarray, truth: np.ndarray, level: float, kind: str) -> bool:
    """Whether the set that holds that share of the draws [L, P] holds the truth [P]."""
    if kind in ("diagonal", "full"):
        return sets.covers(draws, truth, level, full=kind == "full")
    squares = _squared_distances(np.vstack([draws, truth]) - draws.mean(0), draws.std(0), kind)
    return bool(squares[-1] <= np.quantile(squares[:-1], level))


def normal_covers(
    mean: np.ndarray, covariance: np.ndarray, truth: np.ndarray, level: float, kind: str
) -> bool:
    """Whether the set that holds that share of a normal posterior holds the truth [P].

    A draw is mean + r·A·u, with u a direction and r² a χ² variable. Given u, the chance of lying
    nearer than the truth is that of χ², so only the directions are averaged over.
    """
    if kind == "full":
        return sets.normal_covers(mean, covariance, truth, level)
    sd = np.sqrt(np.diag(covariance)).clip(1e-100)
    root = sets.root(covariance)  # A
    at_unit_radius = _squared_distances(_directions(len(mean)) @ root.T, sd, kind)
    to_truth = _squared_distances((truth - mean)[None], sd, kind)[0]
    with np.errstate(over="ignore"):  # a posterior without any width
        nearer = chdtr(len(mean), to_truth / at_unit_radius.clip(1e-300)).mean()
    return bool(nearer <= level)


def _squared_distances(points: np.ndarray, sd: np.ndarray, kind: str) -> np.ndarray:
    """[M], of points [M, P] from zero."""
    if kind == "spherical":
        return (points**2).sum(1)
    squares = (points / sd.clip(1e-100)) ** 2
    return squares.max(1) if kind == "sup_t" else squares.sum(1)


@functools.lru_cache(maxsize=2)
def _directions(dimension: int) -> np.ndarray:
    points = np.random.default_rng(0).normal(size=(DIRECTIONS, dimension))
    return points / np.linalg.norm(points, axis=1, keepdims=True)

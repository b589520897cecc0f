"""Any number of draws whose quantiles are those of a posterior's intervals.

An interval rests on thousands of extra draws beside the posterior's own, so the quantiles of those
few differ from it by their Monte Carlo error. A sample that agrees with it takes three steps:

1. Pool all the draws that the law holds, each part in its proportion.
2. Smooth the pool, by a small noise that keeps its mean and its covariance.
3. Weight the pool until each parameter has the law's quantiles, and resample by those weights.

No parameter is ever moved by itself, so a tight dependence survives, as that of a year's slope and
the intercept must. Shapes: L draws of the posterior, M in the pool, P parameters, K quantiles.
"""

import numpy as np

from tabmgp.engine import laws
from tabmgp.engine.shortcuts import adaptive_stopping
from tabmgp.evaluation import mixture

LEAST_POOL = 10_000
LEVELS = (0.99, 0.95, 0.9, 0.8, 0.5)  # of the intervals whose ends are matched, from the widest
BANDWIDTH = 0.2  # of the smoothing, in sds: the gap between the 2nd and 3rd of 100 normal draws
RAKING_ROUNDS = 10  # the pool is already close, so the weights converge in a few


def sample(draws: np.ndarray, law: laws.Law, count: int, rng: np.random.Generator) -> np.ndarray:
    """Return `count` draws [count, P] of the posterior that has those `draws` [L, P] and law."""
    size = max(count, LEAST_POOL)
    pool = _pool(draws, law, size, rng)
    weights = _raked(pool, *_quantiles(draws, law))
    return pool[_resampled(weights, count, rng)]


def _pool(draws: np.ndarray, law: laws.Law, size: int, rng: np.random.Generator) -> np.ndarray:
    """Return `size` distinct draws [size, P] of nearly that law."""
    if isinstance(law, laws.ClosedForm):
        return law.sample(size, rng)
    if isinstance(law, laws.Mixture):
        from_data = round(mixture.SHARE * size)
        of_model = _pool(draws[~law.is_data_only], law.model, size - from_data, rng)
        of_data = _pool(draws[law.is_data_only], law.data, from_data, rng)
        return np.vstack([of_model, of_data])
    if isinstance(law, laws.WithControlVariates):
        # Each surrogate draw becomes a draw of the model, as under adaptive stopping.
        full = draws[: len(law.control_variates)]
        controls = np.vstack([law.control_variates, law.surrogates])
        return _smoothed(adaptive_stopping.completed(full, controls, law.surrogates), size, rng)
    return _smoothed(np.vstack([draws, *law.extra_draws()]), size, rng)


def _smoothed(draws: np.ndarray, size: int, rng: np.random.Generator) -> np.ndarray:
    """Return a smoothed bootstrap [size, P] of the draws, with their own variance.

    See Silverman (1986), section 6.4.1. The noise takes no draw beyond the range of the draws,
    which may be a parameter's bound. If many draws are tied the law has atoms, and is not smoothed.
    """
    picked = draws[_resampled(np.ones(len(draws)), size, rng)]
    distinct = np.array([len(np.unique(column)) for column in draws.T])  # [P]
    varies = distinct > 1
    if (distinct[varies] < len(draws) / 2).any():
        return picked

    # A wild draw must not set the noise of all, so each noise is the difference of two draws.
    first, second = rng.integers(len(draws), size=(2, size))
    noise = (draws[first] - draws[second]) / np.sqrt(2)
    centre = draws.mean(0)
    moved = centre + np.sqrt(1 - BANDWIDTH**2) * (picked - centre) + BANDWIDTH * noise
    is_within = ((draws.min(0) <= moved) & (moved <= draws.max(0))).all(1, keepdims=True)
    return np.where(is_within, moved, picked)


def _quantiles(draws: np.ndarray, law: laws.Law) -> tuple[np.ndarray, np.ndarray]:
    """Return the law's rising quantiles [K, P], and the probability [K] below each."""
    by_probability = {}
    for level in LEVELS:
        marginals = law.marginals(draws, level)
        by_probability[(1 - level) / 2] = marginals.lower
        by_probability[(1 + level) / 2] = marginals.upper
        by_probability[0.5] = marginals.median
    probabilities = sorted(by_probability)
    quantiles = np.stack([by_probability[probability] for probability in probabilities])
    return np.sort(quantiles, 0), np.array(probabilities)


def _raked(pool: np.ndarray, quantiles: np.ndarray, probabilities: np.ndarray) -> np.ndarray:
    """Return weights [M] under which each column of the pool [M, P] has those quantiles [K, P].

    This is raking, or iterative proportional fitting (Deming and Stephan, 1940), on the bins
    between a parameter's quantiles. A quantile on an atom or beyond the pool marks no bin.
    """
    margins = []  # for each parameter, the bin [M] of each draw, and the probability of each bin
    for column, edges in zip(pool.T, quantiles.T, strict=True):
        is_inside = (column.min() < edges) & (edges < column.max())
        is_usable = is_inside & ~np.isin(edges, column)
        bins = np.searchsorted(edges[is_usable], column)
        margins.append((bins, np.diff(probabilities[is_usable], prepend=0, append=1)))

    weights = np.ones(len(pool))
    for _ in range(RAKING_ROUNDS):
        for bins, wanted in margins:
            found = np.bincount(bins, weights, minlength=len(wanted))
            weights *= wanted[bins] / found[bins]
    return weights


def _resampled(weights: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    """Return `count` positions in a random order, by systematic resampling with the weights."""
    order = rng.permutation(len(weights))
    cumulative = np.cumsum(weights[order])
    points = (np.arange(count) + rng.random()) / count * cumulative[-1]
    return rng.permutation(order[np.searchsorted(cumulative, points)])

"""Restoring the variance that a block of steps loses.

One pass serves m steps. Drawn independently, they miss what each would have taught the rule, and
their mean has 1 / (1 + m/N) of its variance. So within a block each x learns from its own steps,
as a conjugate model would that had seen the context's rows at that x. Each step keeps the rule's
predictive as its own law, and none depends on a later one.

Shapes: B rollouts, m steps, n observed rows, K classes.
"""

import numpy as np
from scipy.special import ndtr, ndtri

from tabmgp.engine.rule import Context, Predictive, class_probabilities, quantiles


def draw_coupled(
    predictive: Predictive, levels: np.ndarray, context: Context, queries: np.ndarray, prior: float
) -> np.ndarray:
    """The block's y [B, m], from independent quantile levels [B, m].

    `prior` is the rule's `prior_weight`. Left out, a class that was drawn once would be repeated
    too often, and large blocks would come out 10% too wide.
    """
    data, counts = context.data, context.counts().ravel()
    cells = np.ascontiguousarray((queries + data.n * np.arange(len(queries))[:, None]).T)  # [m, B]
    if data.classes:
        chances = class_probabilities(predictive, queries.shape, data)
        return _classes(chances, levels, counts + prior, cells)
    return quantiles(predictive, _levels(levels, counts, cells), data)


def _classes(
    chances: np.ndarray, levels: np.ndarray, weights: np.ndarray, cells: np.ndarray
) -> np.ndarray:
    """Each x has a Dirichlet law for its class probabilities, centred on the predictive's."""
    ends = np.cumsum(chances.transpose(1, 2, 0)[:, :-1], 1) * weights[cells][:, None]  # [m, K-1, B]
    seen = np.zeros((ends.shape[1], len(weights)))  # the block's steps in each class or below
    total, y = weights.copy(), np.empty(cells.shape, int)
    for j, (cell, level) in enumerate(zip(cells, np.ascontiguousarray(levels.T), strict=True)):
        before, weight = seen.take(cell, 1), total.take(cell)
        above = ends[j] + before <= level * weight
        y[j] = above.sum(0)
        seen[:, cell], total[cell] = before + ~above, weight + 1
    return y.T


def _levels(levels: np.ndarray, counts: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """Equal y would look noise-free to the rule, so each x learns a normal mean for its scores."""
    seen, total = counts.copy(), np.zeros_like(counts)
    scores = ndtri(np.ascontiguousarray(levels.T))
    for cell, score in zip(cells, scores, strict=True):
        k, before = seen.take(cell), total.take(cell)
        score[:] = before / k + score * np.sqrt(1 + 1 / k)
        seen[cell], total[cell] = k + 1, before + score
    scores /= np.sqrt(1 + 1 / counts).take(cells)
    return ndtr(scores).clip(2.0**-54, 1 - 2.0**-53).T

"""Restoring the variance that a block of steps loses.

One pass serves m steps. Drawn independently, they miss what each would have taught the rule, and
their mean has 1 / (1 + m/N) of its variance. So within a block each x learns from its own steps,
as a conjugate model would that had seen the context's rows at that x. Each step keeps the rule's
predictive as its own law, and none depends on a later one.

Shapes: B rollouts, m steps, n observed rows, K classes. A cell is one observed x in one rollout,
so there are B·n of them. The loops go over the steps, so their arrays have the steps first.
"""

import numpy as np
from scipy.special import ndtr, ndtri

from tabmgp.engine.rule import Context, Predictive, class_probabilities, quantiles

# The range of `Streams.uniform`. A level of 0 or 1 would give an infinite quantile.
LOWEST_LEVEL = 2.0**-54
HIGHEST_LEVEL = 1 - 2.0**-53


def draw_coupled(
    predictive: Predictive, levels: np.ndarray, context: Context, queries: np.ndarray, prior: float
) -> np.ndarray:
    """Return the block's y [B, m], from independent quantile levels [B, m].

    `prior` is the rule's `prior_weight`. Left out, a class that was drawn once would be repeated
    too often, and large blocks would come out 10% too wide.
    """
    data = context.data
    counts = context.counts().ravel()  # [B·n]: the context's rows in each cell
    first_cells = data.n * np.arange(len(queries))[:, None]
    cells = np.ascontiguousarray((queries + first_cells).T)  # [m, B]: each step's cell
    if data.classes:
        chances = class_probabilities(predictive, queries.shape, data)
        return _coupled_classes(chances, levels, counts + prior, cells)
    return quantiles(predictive, _coupled_levels(levels, counts, cells), data)


def _coupled_classes(
    chances: np.ndarray, levels: np.ndarray, weights: np.ndarray, cells: np.ndarray
) -> np.ndarray:
    """Return classes [B, m] from a Pólya urn in each cell.

    A cell's class probabilities have a Dirichlet law that is centred on the predictive's `chances`
    [B, m, K], and is worth `weights` [B·n] rows.
    """
    cumulative = np.cumsum(chances.transpose(1, 2, 0)[:, :-1], 1)  # [m, K - 1, B]
    prior_up_to = cumulative * weights[cells][:, None]  # the weight of each class or a lower one
    drawn_up_to = np.zeros((prior_up_to.shape[1], len(weights)))  # the same of the block's steps
    total_weights = weights.copy()
    step_levels = np.ascontiguousarray(levels.T)

    y = np.empty(cells.shape, int)
    for step, cell in enumerate(cells):
        drawn = drawn_up_to.take(cell, 1)  # [K - 1, B]
        total = total_weights.take(cell)
        is_above = prior_up_to[step] + drawn <= step_levels[step] * total  # y is above that class
        y[step] = is_above.sum(0)
        drawn_up_to[:, cell] = drawn + ~is_above
        total_weights[cell] = total + 1
    return y.T


def _coupled_levels(levels: np.ndarray, counts: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """Return quantile levels [B, m] that are each uniform, and dependent within a cell.

    An urn would repeat a y, and equal y would look noise-free to the rule. So each cell learns the
    mean of its steps' normal scores. After k rows whose scores sum to s, the next score is
    N(s / k, 1 + 1/k). The context's rows count with a score of zero.
    """
    rows_seen = counts.copy()
    score_sums = np.zeros_like(counts)
    scores = ndtri(np.ascontiguousarray(levels.T))  # [m, B], independent until the loop is done
    for cell, score in zip(cells, scores, strict=True):
        k = rows_seen.take(cell)
        score_sum = score_sums.take(cell)
        score[:] = score_sum / k + score * np.sqrt(1 + 1 / k)
        rows_seen[cell] = k + 1
        score_sums[cell] = score_sum + score
    scores /= np.sqrt(1 + 1 / counts).take(cells)  # each has the variance of its cell's first
    return ndtr(scores).clip(LOWEST_LEVEL, HIGHEST_LEVEL).T

"""What a rule's whole ensemble predicts: a mean, a quantile or class probabilities.

A step of a rollout may take one member at random, since it only draws a y. A number that is read
off the predictive needs them all, or the members' differences would count as uncertainty.

Shapes: B contexts of N rows, m queries, K classes, M members, G levels.
"""

from collections.abc import Iterator

import numpy as np
from scipy.special import ndtr, ndtri

from tabmgp.data.dataset import Data
from tabmgp.engine.rule import (
    BISECTIONS,
    Context,
    Predictive,
    Rule,
    class_probabilities,
    members,
    quantiles,
)
from tabmgp.engine.shortcuts.coupling import HIGHEST_LEVEL, LOWEST_LEVEL
from tabmgp.errors import TabMGPError
from tabmgp.evaluation import sets

# The normal scores over which a `ppf` is integrated. Under 10⁻⁸ of a law lies beyond them.
MEAN_SCORES = np.linspace(-6, 6, 121)
MEAN_WEIGHTS = np.exp(-(MEAN_SCORES**2) / 2)
# A member's distribution function is tabulated at these distances from the score of the level q.
SCORE_OFFSETS = np.linspace(-4, 4, 41)


def prediction(
    rule: Rule, table: Data, rows: np.ndarray, y: np.ndarray, queries: np.ndarray, q: float | None
) -> np.ndarray:
    """Return the ensemble's prediction at the table's rows `queries` [m], from contexts [B, N].

    That is the class probabilities [B, m, K], the mean [B, m], or with `q` that quantile [B, m].
    """
    shape = (len(y), len(queries))
    predictives = of_members(rule, table, rows, y, queries)
    if table.classes:
        return np.mean([class_probabilities(each, shape, table) for each in predictives], 0)
    if q is None:
        return np.mean([_mean(each, shape, table) for each in predictives], 0)
    if members(rule) == 1:
        return quantiles(next(predictives), np.full(shape, q), table)
    scores = ndtri(q) + SCORE_OFFSETS
    knots = [at_scores(each, scores, shape, table) for each in predictives]
    return quantile_of_mixture(np.stack(knots), scores, q)


def of_members(
    rule: Rule, table: Data, rows: np.ndarray, y: np.ndarray, queries: np.ndarray
) -> Iterator[Predictive]:
    """Yield each member's predictive [B, m] in turn, since one may hold 5,000 bins for a query."""
    for member in range(members(rule)):
        context = Context(table, rows, y, np.full(len(y), member))
        yield rule(context, np.tile(queries, (len(y), 1)))


def _mean(predictive: Predictive, shape: tuple[int, int], table: Data) -> np.ndarray:
    """Return a member's mean [B, m]: from its own `mean()`, or else by integrating its `ppf`."""
    own_mean = getattr(predictive, "mean", None)
    if isinstance(predictive, np.ndarray) or not callable(own_mean):
        return at_scores(predictive, MEAN_SCORES, shape, table) @ MEAN_WEIGHTS / MEAN_WEIGHTS.sum()
    mean = np.asarray(own_mean(), float)
    if not np.isfinite(mean).all():
        raise TabMGPError(
            "the rule's predictive has no finite mean; correct the rule, or ask for a quantile "
            "with functional.q=0.5 (in Python, q=0.5)"
        )
    return np.broadcast_to(mean, shape)  # a law that is the same at every query may say so once


def at_scores(
    predictive: Predictive, scores: np.ndarray, shape: tuple[int, int], table: Data
) -> np.ndarray:
    """Return a member's quantiles [B, m, G] at the levels that have those normal scores [G]."""
    levels = ndtr(scores).clip(LOWEST_LEVEL, HIGHEST_LEVEL)
    return np.stack([quantiles(predictive, np.full(shape, level), table) for level in levels], 2)


def quantile_of_mixture(knots: np.ndarray, scores: np.ndarray, q: float) -> np.ndarray:
    """Return the q quantile [B, m] of the members' mixture, from their quantiles [M, B, m, G].

    Between two knots a member's normal score is taken to be linear in y, as a normal law's is.
    """
    by_member = knots.reshape(len(knots), -1, len(scores))  # [M, B·m, G]
    own_quantiles = by_member[..., len(scores) // 2]
    low = own_quantiles.min(0)  # the mixture's quantile lies between its members'
    high = own_quantiles.max(0)
    for _ in range(BISECTIONS):
        middle = (low + high) / 2
        levels = [ndtr(sets.interpolated(middle, each, scores)) for each in by_member]
        is_below = np.mean(levels, 0) < q
        low = np.where(is_below, middle, low)
        high = np.where(is_below, high, middle)
    return high.reshape(knots.shape[1:3])

"""A predictive rule is a function from a batch of contexts to the law of y at some queries.

It stands for TabPFN(· | x_{i+1}, z_1 … z_i) in line 5 of Algorithm 1.
Shapes: B rollouts in lockstep, N rows so far, m queries, n rows in the table of x, K classes.
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from tabmgp.data.dataset import Data
from tabmgp.errors import TabMGPError
from tabmgp.functionals.base import totals

BISECTIONS = 40  # which find a class's probability from a `ppf` to within 2⁻⁴⁰


@dataclass(frozen=True)
class Context:
    """What each of B rollouts has seen so far. A predictive rule gets one in each call.

    Attributes
    ----------
    data : Data
        The table of x: `data.x` [n, d] and `data.encoded()`. Its first `data.n_observed` rows are
        the observed ones, whose responses are `data.y`. Any others are new rows.
    rows : numpy.ndarray
        [B, N]: the row of that table whose x each row of the context has.
    y : numpy.ndarray
        [B, N]: each row's response. A class comes as its number.
    member : numpy.ndarray
        [B]: an ensemble of M members answers with the one numbered `member % M`.
    """

    data: Data
    rows: np.ndarray
    y: np.ndarray
    member: np.ndarray

    def counts(self) -> np.ndarray:
        """Return how often each row of the table stands in the context, as [B, n]."""
        return totals(self.rows, self.data.n)

    def class_counts(self) -> np.ndarray:
        """Return how often each row of the table is in the context with each class: [B, n, K]."""
        classes = self.data.class_count
        cells = totals(self.rows * classes + self.y, self.data.n * classes)
        return cells.reshape(len(cells), -1, classes)


class Distribution(Protocol):
    """A law of y for each rollout and query, such as a frozen distribution of SciPy's."""

    def ppf(self, levels: np.ndarray, /) -> np.ndarray:
        """Return the quantiles [B, m] at those levels [B, m]."""


Predictive = Distribution | np.ndarray  # an array holds class probabilities [B, m, K]


class Rule(Protocol):
    """A predictive rule. It draws nothing itself, so that results follow from the seed."""

    def __call__(self, context: Context, queries: np.ndarray) -> Predictive:
        """Return the predictive at the table's rows numbered `queries` [B, m]."""


def members(rule: Rule) -> int:
    """Return the size of the rule's ensemble."""
    return getattr(rule, "members", 1)


def prior_weight(rule: Rule) -> float:
    """Return how many rows at each observed x a classifier's prior is worth, and so slows it."""
    return getattr(rule, "prior_weight", 1.0)


def draw(predictive: Predictive, levels: np.ndarray) -> np.ndarray:
    """Return the y [B, m] at those quantile levels [B, m] of the predictive, unchecked."""
    if hasattr(predictive, "ppf"):
        return np.asarray(predictive.ppf(levels))
    cumulative = np.cumsum(predictive, -1, dtype=float)
    threshold = levels[..., None] * cumulative[..., -1:]
    return (cumulative[..., :-1] <= threshold).sum(-1)  # the number of classes that end below it


def quantiles(predictive: Predictive, levels: np.ndarray, data: Data) -> np.ndarray:
    """Return what `draw` does, but raise if the rule's answer is not valid for the data."""
    if not hasattr(predictive, "ppf"):
        return draw(class_probabilities(predictive, levels.shape, data), levels)
    y = draw(predictive, levels)
    if data.classes:
        is_valid = np.isin(y, range(len(data.classes)))
    else:
        is_valid = np.isfinite(y)
    if y.shape != levels.shape or not is_valid.all():
        raise _invalid(data)
    return y


def class_probabilities(predictive: Predictive, shape: tuple[int, ...], data: Data) -> np.ndarray:
    """Return probabilities [B, m, K] that sum to 1, from any answer to queries of that shape."""
    if hasattr(predictive, "ppf"):
        return _probabilities_by_bisection(predictive, shape, data)
    classes = data.class_count
    if not classes:
        raise _invalid(data)
    chances = np.asarray(predictive, float)
    if chances.shape != (*shape, classes):
        raise TabMGPError(
            f"the predictive rule gave an array of shape {chances.shape}, but {data.target!r} has "
            f"{classes} classes; return probabilities [rollouts, queries, classes] = "
            f"{(*shape, classes)}"
        )
    total = chances.sum(2, keepdims=True)
    if not (np.isfinite(total).all() and (total > 0).all() and (chances >= 0).all()):
        raise _invalid(data)
    return chances / total


def _probabilities_by_bisection(
    predictive: Predictive, shape: tuple[int, ...], data: Data
) -> np.ndarray:
    """Return class probabilities [B, m, K] from a `ppf`, by the level at which each class ends."""
    ends = np.zeros((*shape, data.class_count - 1))
    for k in range(data.class_count - 1):
        for width in 0.5 ** np.arange(1, BISECTIONS + 1):
            is_within = quantiles(predictive, ends[..., k] + width, data) <= k
            ends[..., k] += width * is_within
    return np.diff(ends, prepend=0, append=1)


def _invalid(data: Data) -> TabMGPError:
    """Return the error for a rule whose answer is no law of this response."""
    if data.classes:
        wanted = "finite class probabilities [rollouts, queries, classes], none negative"
    else:
        wanted = "a distribution with a finite ppf [rollouts, queries]"
    return TabMGPError(f"the predictive rule gave an invalid y; it must return {wanted}")

"""A predictive rule is a function from a batch of contexts to the law of y at some queries.

Shapes: B rollouts in lockstep, N rows so far, m queries, n observed rows, K classes.
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from tabmgp.data.dataset import Data
from tabmgp.errors import TabMGPError
from tabmgp.functionals.base import totals


@dataclass(frozen=True)
class Context:
    """What each of B rollouts has seen so far."""

    data: Data  # the n observed rows
    rows: np.ndarray  # [B, N]: which observed row's x each row of the context repeats
    y: np.ndarray  # [B, N]
    member: np.ndarray  # [B]: an ensemble of M members answers with the one numbered member % M

    def counts(self) -> np.ndarray:
        """[B, n]: how often each observed x stands in the context."""
        return totals(self.rows, self.data.n)

    def class_counts(self) -> np.ndarray:
        """[B, n, K]: how often each observed x stands in the context with each class."""
        classes = self.data.class_count
        cells = totals(self.rows * classes + self.y, self.data.n * classes)
        return cells.reshape(len(cells), -1, classes)


class Distribution(Protocol):
    """A law of y for each rollout and query, such as a frozen distribution of SciPy's."""

    def ppf(self, levels: np.ndarray, /) -> np.ndarray:
        """The quantiles [B, m] at those levels [B, m]."""


Predictive = Distribution | np.ndarray  # an array holds class probabilities [B, m, K]


class Rule(Protocol):
    """A predictive rule. It draws nothing itself, so that results follow from the seed."""

    def __call__(self, context: Context, queries: np.ndarray) -> Predictive:
        """The predictive at the observed rows numbered `queries` [B, m]."""


def members(rule: Rule) -> int:
    """The size of the rule's ensemble."""
    return getattr(rule, "members", 1)


def prior_weight(rule: Rule) -> float:
    """How many rows at each observed x a classifier's prior is worth, and so slows it."""
    return getattr(rule, "prior_weight", 1.0)


def draw(predictive: Predictive, levels: np.ndarray) -> np.ndarray:
    """The y [B, m] at those quantile levels [B, m] of the predictive."""
    if hasattr(predictive, "ppf"):
        return np.asarray(predictive.ppf(levels))
    cumulative = np.cumsum(predictive, -1, dtype=float)
    return (cumulative[..., :-1] <= levels[..., None] * cumulative[..., -1:]).sum(-1)


def quantiles(predictive: Predictive, levels: np.ndarray, data: Data) -> np.ndarray:
    """The same for any rule's answer, which is checked."""
    if not hasattr(predictive, "ppf"):
        return draw(class_probabilities(predictive, levels.shape, data), levels)
    y = draw(predictive, levels)
    valid = np.isin(y, range(len(data.classes))) if data.classes else np.isfinite(y)
    if y.shape != levels.shape or not valid.all():
        raise _invalid(data)
    return y


def class_probabilities(predictive: Predictive, shape: tuple[int, ...], data: Data) -> np.ndarray:
    """[B, m, K] with sums of 1, from any rule's answer to queries of that shape."""
    classes = data.class_count
    if hasattr(predictive, "ppf"):  # bisect for the level at which each class ends
        ends = np.zeros((*shape, classes - 1))
        for k, end in enumerate(np.moveaxis(ends, 2, 0)):
            for width in 0.5 ** np.arange(1, 41):
                end += width * (quantiles(predictive, end + width, data) <= k)
        return np.diff(ends, prepend=0, append=1)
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


def _invalid(data: Data) -> TabMGPError:
    wanted = "a distribution with a finite ppf [rollouts, queries]"
    if data.classes:
        wanted = "finite class probabilities [rollouts, queries, classes], none negative"
    return TabMGPError(f"the predictive rule gave an invalid y; it must return {wanted}")

"""A predictive rule is a function from a batch of contexts to the law of y at some queries.

Shapes: B rollouts in lockstep, N rows so far, m queries, n observed rows, K classes.
"""

from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from tabmgp.data.dataset import Data
from tabmgp.functionals.base import totals


@dataclass(frozen=True)
class Context:
    data: Data  # the n observed rows
    rows: np.ndarray  # [B, N]: which observed row's x each row of the context repeats
    y: np.ndarray  # [B, N]
    member: np.ndarray  # [B]: an ensemble of M members answers with the one numbered member % M

    def counts(self) -> np.ndarray:
        """[B, n]: how often each observed x stands in the context."""
        return totals(self.rows, self.data.n)

    def class_counts(self) -> np.ndarray:
        """[B, n, K]"""
        classes = len(self.data.classes or [])
        cells = totals(self.rows * classes + self.y, self.data.n * classes)
        return cells.reshape(len(cells), -1, classes)


class Rule(Protocol):
    def __call__(self, context: Context, queries: np.ndarray) -> Any:
        """The predictive at the observed rows numbered `queries` [B, m].

        For classes, their probabilities [B, m, K]. Otherwise anything with a quantile function
        `ppf` from [B, m] to [B, m], such as a frozen distribution of SciPy's.
        """


def draw(predictive: Any, levels: np.ndarray) -> np.ndarray:
    """The y [B, m] at those quantile levels [B, m] of the predictive."""
    if hasattr(predictive, "ppf"):
        return np.asarray(predictive.ppf(levels))
    cumulative = np.cumsum(predictive, -1, dtype=float)
    y = (cumulative[..., :-1] <= levels[..., None] * cumulative[..., -1:]).sum(-1)
    return np.where(cumulative[..., -1] > 0, y, np.nan)


def members(rule: Rule) -> int:
    return getattr(rule, "members", 1)

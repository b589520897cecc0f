"""Drift correction.

A small network shrinks its predictions a little, a rollout compounds that, and θ slides to zero.
So a term linear in all features is added, which makes the predictive agree with its own context,
apart from a pull like a prior's, which fades as the context grows.
"""

import copy
import threading
from dataclasses import dataclass, field
from typing import cast

import numpy as np

from tabmgp.data.dataset import Data
from tabmgp.functionals import softmax
from tabmgp.functionals.base import Basis, totals
from tabmgp.rules.bars import Bars
from tabmgp.rules.protocol import Context, Rule, members


@dataclass
class _Kept:
    """Found by whichever worker needs it first."""

    residuals: np.ndarray | None = None
    lock: threading.Lock = field(default_factory=threading.Lock)


class DriftCorrected:
    """A rule with the correction added to its means, or to its logits."""

    def __init__(self, rule: Rule, data: Data, penalty: float, pull: float = 0.0) -> None:
        self.rule, self.members, self.data = rule, members(rule), data
        self.penalty, self.pull = penalty, pull  # for classes; for regression
        self.design = np.column_stack([np.ones(data.n), data.encoded()])  # [n, p]
        self.z = Basis(self.design).z
        self._shared = _Kept()

    def around(self, rule: Rule) -> "DriftCorrected":
        """The same correction of the same rule's copy on another device."""
        twin = copy.copy(self)
        twin.rule = rule
        return twin

    def __call__(self, context: Context, queries: np.ndarray) -> Bars | np.ndarray:
        everywhere = np.tile(np.arange(context.data.n), (len(queries), 1))
        predictive = self.rule(context, everywhere)
        if isinstance(predictive, np.ndarray):
            return np.take_along_axis(self._tilt(context, predictive), queries[..., None], 1)
        return self._shift(context, cast(Bars, predictive)).at(queries)

    def _shift(self, context: Context, bars: Bars) -> Bars:
        counts, means = context.counts(), bars.mean()
        residual = totals(context.rows, context.data.n, context.y) - counts * means
        with self._shared.lock:
            if self._shared.residuals is None:
                self._shared.residuals = self._kept(means if self._is_first(context) else None)
        # Least squares with a product for each rollout, so that its batch moves no bit of it.
        z, target = self.z, (residual - self._shared.residuals)[..., None]
        t = np.linalg.solve((z.T * counts[:, None]) @ z, z.T @ target)
        return bars.shifted((z @ t)[..., 0])

    def _is_first(self, context: Context) -> bool:
        """Whether this asks each member in turn about the observed data."""
        return (
            context.rows.shape == (self.members, self.data.n)
            and np.array_equal(context.member % self.members, range(self.members))
            and bool((context.rows == np.arange(self.data.n)).all())
            and bool((context.y == self.data.y).all())
        )

    def _kept(self, means: np.ndarray | None) -> np.ndarray:
        """The linear part [n] of the rule's residuals on the observed data: it stays in.

        Held fixed, it acts as a conjugate prior does: the means' least-squares fit is a martingale
        that starts from the rule's own. It is capped at sqrt(pull / n) standard errors, in root
        mean square over coefficients, since a larger one is more likely the network's error.
        `means` [members, n] are the rule's on the observed data, if a pass has just given them.
        """
        (n, p), y = self.z.shape, self.data.y
        if not self.pull or n == p:
            return np.zeros(n)
        if means is None:
            rows = np.tile(np.arange(n), (self.members, 1))
            first = Context(self.data, rows, y[rows], np.arange(self.members))
            means = cast(Bars, self.rule(first, rows)).mean()
        kept = self.z @ (self.z.T @ (y - means.mean(0))) / n
        noise = np.sum((y - self.z @ (self.z.T @ y) / n) ** 2) / (n - p)
        size, most = kept @ kept, self.pull / n * p * noise
        return kept if size <= most else kept * np.sqrt(most / size)

    def _tilt(self, context: Context, chances: np.ndarray) -> np.ndarray:
        """Add design·t to the logits [B, n, K], with t fitted to the context under a ridge."""
        batch, _, classes = chances.shape
        offset = np.log(chances.transpose(0, 2, 1).astype(float) + 1e-30)
        p = self.design.shape[1]
        # The ridge is on the distance of each class's t from their mean, so none is special.
        ridge = self.penalty * np.kron(np.eye(classes - 1) - 1 / classes, np.eye(p))
        counts = context.class_counts().transpose(0, 2, 1)
        t, _ = softmax.newton(self.design, counts, np.zeros((batch, classes - 1, p)), ridge, offset)
        return np.exp(softmax.log_probabilities(self.design, t, offset)).transpose(0, 2, 1)

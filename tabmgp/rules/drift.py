"""Drift correction.

A small network shrinks its predictions a little, a rollout compounds that, and θ slides to zero.
So a term linear in all features is added, which makes the predictive agree with its own context,
apart from a pull like a prior's, which fades as the context grows.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np

from tabmgp.data.dataset import Data
from tabmgp.functionals import softmax
from tabmgp.functionals.base import Basis, totals
from tabmgp.functionals.linear import least_squares
from tabmgp.rules.bars import Bars
from tabmgp.rules.protocol import Context, Rule, members


class DriftCorrected:
    def __init__(self, rule: Rule, data: Data, penalty: float, pull: float = 0.0) -> None:
        self.rule, self.members, self.data = rule, members(rule), data
        self.penalty, self.pull = penalty, pull  # for classes; for regression
        self.design = np.column_stack([np.ones(data.n), data.encoded()])  # [n, p]
        self.z = Basis(self.design).z

    def __call__(self, context: Context, queries: np.ndarray) -> Bars | np.ndarray:
        everywhere = np.tile(np.arange(context.data.n), (len(queries), 1))
        predictive = self.rule(context, everywhere)
        if context.data.classes:
            return np.take_along_axis(self._tilt(context, predictive), queries[..., None], 1)
        return self._shift(context, predictive).at(queries)

    def _shift(self, context: Context, bars: Bars) -> Bars:
        counts = context.counts()
        residual = totals(context.rows, context.data.n, context.y) - counts * bars.mean()
        t = least_squares(self.z, counts, residual - self._kept)
        return replace(bars, shift=bars.shift + t @ self.z.T)

    @cached_property
    def _kept(self) -> np.ndarray:
        """The linear part [n] of the rule's residuals on the observed data: it stays in.

        Held fixed, it acts as a conjugate prior does: the means' least-squares fit is a martingale
        that starts from the rule's own. It is capped at sqrt(pull / n) standard errors, in root
        mean square over coefficients, since a larger one is more likely the network's error.
        """
        (n, p), y = self.z.shape, self.data.y
        if not self.pull or n == p:
            return np.zeros(n)
        rows = np.tile(np.arange(n), (self.members, 1))
        bars = self.rule(Context(self.data, rows, y[rows], np.arange(self.members)), rows)
        kept = self.z @ (self.z.T @ (y - bars.mean().mean(0))) / n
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

"""Drift correction.

A small network shrinks its predictions a little, a rollout compounds that, and θ slides to zero.
So a term linear in all features is added, which makes the predictive agree with its own context.
"""

from dataclasses import replace

import numpy as np

from tabmgp.data.dataset import Data
from tabmgp.functionals import softmax
from tabmgp.functionals.base import Basis, totals
from tabmgp.functionals.linear import least_squares
from tabmgp.rules.bars import Bars
from tabmgp.rules.protocol import Context, Rule, members


class DriftCorrected:
    def __init__(self, rule: Rule, data: Data, penalty: float) -> None:
        self.rule, self.members, self.penalty = rule, members(rule), penalty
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
        return replace(bars, shift=bars.shift + least_squares(self.z, counts, residual) @ self.z.T)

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

"""Drift correction.

A small network shrinks its predictions a little, a rollout compounds that, and θ slides to zero.
So a term linear in all features is added, which makes the predictive agree with its own context.
Only the shrinkage on the observed data stays. Held fixed, it acts as a conjugate prior does: the
linear fit to the predictive is a martingale that starts from the rule's own. It is capped at
sqrt(pull / n) standard errors, in root mean square over coefficients, since a larger one is more
likely the network's error.

Shapes: B rollouts, n observed rows, p columns, K classes.
"""

import copy
from typing import Any

import numpy as np

from tabmgp.data.dataset import Data
from tabmgp.engine.rule import Context, Rule, members
from tabmgp.functionals import softmax
from tabmgp.functionals.base import Basis, totals
from tabmgp.functionals.softmax import FINITE, tilted

PRIOR_ROWS = 20.0  # what a classifier's prior is worth, chosen on synthetic tasks


class DriftCorrected:
    """A rule with the correction added to its means, or to its logits. Making it takes a pass."""

    def __init__(self, rule: Rule, data: Data, penalty: float, pull: float = 0.0) -> None:
        self.rule, self.members, self.data = rule, members(rule), data
        self.penalty, self.pull = penalty, pull
        self.prior_weight = PRIOR_ROWS / data.n
        self.design = np.column_stack([np.ones(data.n), data.encoded()])  # [n, p]
        self.z = Basis(self.design).z
        rows = np.tile(np.arange(data.n), (self.members, 1))
        observed = Context(data, rows, data.y[rows], np.arange(self.members))
        self.first: Any = rule(observed, rows)  # each member's, on the observed data
        self.fixed = self._first_chances(self.first) if data.classes else self._kept_residuals()

    def around(self, rule: Rule) -> "DriftCorrected":
        """The same correction of the same rule's copy on another device."""
        other = copy.copy(self)
        other.rule = rule
        return other

    def __call__(self, context: Context, queries: np.ndarray) -> Any:
        every = np.tile(np.arange(self.data.n), (len(context.y), 1))
        if np.array_equal(context.rows, every) and np.array_equal(context.y, self.data.y[every]):
            predictive = self.first[context.member % self.members]
        else:
            predictive = self.rule(context, every)
        if self.data.classes:
            return np.take_along_axis(self._tilt(context, predictive), queries[..., None], 1)
        return predictive.shifted(self._shift(context, predictive.mean(), self.fixed)).at(queries)

    def _share_kept(self, size: float, expected: float) -> float:
        """Of a shrinkage of that squared size, where one standard error would have `expected`."""
        most = self.pull / self.data.n * expected
        return 1.0 if size <= most else float(np.sqrt(most / size))

    def _kept_residuals(self) -> np.ndarray:
        """The linear part [n] of the rule's residuals on the observed data."""
        (n, p), y = self.z.shape, self.data.y
        if n == p:
            return np.zeros(n)
        kept = self.z @ (self.z.T @ (y - self.first.mean().mean(0))) / n
        noise = np.sum((y - self.z @ (self.z.T @ y) / n) ** 2) / (n - p)
        return kept * self._share_kept(kept @ kept, p * noise)

    def _shift(self, context: Context, means: np.ndarray, kept: np.ndarray) -> np.ndarray:
        """The linear term [B, n] that gives those means the context's fit, less what is kept."""
        counts = context.counts()
        residual = totals(context.rows, context.data.n, context.y) - counts * means
        # Least squares with a product for each rollout, so that its batch moves no bit of it.
        z, target = self.z, (residual - kept)[..., None]
        t = np.linalg.solve((z.T * counts[:, None]) @ z, z.T @ target)
        return (z @ t)[..., 0]

    def _first_chances(self, first: Any) -> np.ndarray:
        """[K, n]: the rule's, drawn towards the observed classes under a ridge, then by the cap."""
        classes, p = first.shape[2], self.design.shape[1]
        observed, chances = np.eye(classes)[self.data.y].T[None], first.mean(0).T[None]
        # The ridge is on the distance of each class's term from their mean, so none is special.
        ridge = self.penalty * np.kron(np.eye(classes - 1) - 1 / classes, np.eye(p))
        chances = tilted(chances, self.design, observed, ridge)
        score = ((observed - chances)[0, 1:] @ self.z).ravel()
        information = softmax.hessian(self.z, chances, np.ones((1, 1, self.data.n)))[0]
        size = score @ np.linalg.solve(information + FINITE * np.eye(len(score)), score)
        share = self._share_kept(size, len(score))
        return tilted(chances, self.z, observed + share * (chances - observed))[0]

    def _tilt(self, context: Context, chances: np.ndarray) -> np.ndarray:
        """[B, n, K]. The first chances stand in for the observed classes, and for the prior."""
        counts = self._imagined(context) + (1 + self.prior_weight) * self.fixed
        return tilted(chances.transpose(0, 2, 1), self.z, counts).transpose(0, 2, 1)

    def _imagined(self, context: Context) -> np.ndarray:
        """How often each class has been imagined at each row: [B, K, n]."""
        counts = context.class_counts()
        return (counts - np.eye(counts.shape[2])[self.data.y]).transpose(0, 2, 1)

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
    """A rule with the correction added to its means, or to its logits.

    Making it takes one pass of the rule, on the observed data.

    z:      [n, p], an orthogonal basis of the features and the intercept, with z'z = n·I
    first:  each member's predictive from that pass
    fixed:  what is held fixed of it: a classifier's chances [K, n], or a regressor's shrinkage [n]
    """

    def __init__(self, rule: Rule, data: Data, penalty: float, pull: float = 0.0) -> None:
        self.rule = rule
        self.members = members(rule)
        self.data = data
        self.penalty = penalty
        self.pull = pull
        self.prior_weight = PRIOR_ROWS / data.n
        self.design = np.column_stack([np.ones(data.n), data.encoded()])  # [n, p]
        self.z = Basis(self.design).z

        rows = np.tile(np.arange(data.n), (self.members, 1))
        observed = Context(data, rows, data.y[rows], np.arange(self.members))
        self.first: Any = rule(observed, rows)
        if data.classes:
            self.fixed = self._first_chances(self.first)
        else:
            self.fixed = self._kept_residuals()

    def around(self, rule: Rule) -> "DriftCorrected":
        """Return the same correction of the same rule's copy on another device."""
        other = copy.copy(self)
        other.rule = rule
        return other

    def __call__(self, context: Context, queries: np.ndarray) -> Any:
        """Return the corrected predictive at the queries. The rule is asked at all n rows."""
        all_rows = np.tile(np.arange(self.data.n), (len(context.y), 1))
        has_observed_rows = np.array_equal(context.rows, all_rows)
        if has_observed_rows and np.array_equal(context.y, self.data.y[all_rows]):
            predictive = self.first[context.member % self.members]
        else:
            predictive = self.rule(context, all_rows)

        if self.data.classes:
            chances = self._tilt(context, predictive)
            return np.take_along_axis(chances, queries[..., None], 1)
        shift = self._shift(context, predictive.mean(), self.fixed)
        return predictive.shifted(shift).at(queries)

    def _share_kept(self, squared_size: float, squared_standard_error: float) -> float:
        """Return the share of a shrinkage that the cap lets through."""
        cap = self.pull / self.data.n * squared_standard_error
        if squared_size <= cap:
            return 1.0
        return float(np.sqrt(cap / squared_size))

    def _kept_residuals(self) -> np.ndarray:
        """Return the linear part [n] of the rule's residuals on the observed data, capped."""
        n, p = self.z.shape
        y = self.data.y
        if n == p:
            return np.zeros(n)
        rule_means = self.first.mean().mean(0)  # [n], over the members
        shrinkage = self.z @ (self.z.T @ (y - rule_means)) / n
        least_squares_fit = self.z @ (self.z.T @ y) / n
        noise_variance = np.sum((y - least_squares_fit) ** 2) / (n - p)
        return shrinkage * self._share_kept(shrinkage @ shrinkage, p * noise_variance)

    def _shift(self, context: Context, means: np.ndarray, kept: np.ndarray) -> np.ndarray:
        """Return the linear term [B, n] that gives those means the context's fit, less `kept`."""
        z = self.z
        counts = context.counts()  # [B, n]
        residual_sums = totals(context.rows, context.data.n, context.y) - counts * means
        # Least squares with a product for each rollout, so that its batch moves no bit of it.
        gram = (z.T * counts[:, None]) @ z  # [B, p, p]
        moment = z.T @ (residual_sums - kept)[..., None]  # [B, p, 1]
        return (z @ np.linalg.solve(gram, moment))[..., 0]

    def _first_chances(self, first: Any) -> np.ndarray:
        """Return the rule's chances [K, n], drawn towards the observed classes.

        They are drawn first under a ridge, and then as far as the cap demands.
        """
        classes = first.shape[2]
        observed = np.eye(classes)[self.data.y].T[None]  # [1, K, n]
        chances = first.mean(0).T[None]  # [1, K, n], over the members

        # The ridge is on the distance of each class's term from their mean, so none is special.
        contrast = np.eye(classes - 1) - 1 / classes
        ridge = self.penalty * np.kron(contrast, np.eye(self.design.shape[1]))
        chances = tilted(chances, self.design, observed, ridge)

        # The score statistic measures the shrinkage that is left, in squared standard errors.
        score = ((observed - chances)[0, 1:] @ self.z).ravel()
        information = softmax.hessian(self.z, chances, np.ones((1, 1, self.data.n)))[0]
        statistic = score @ np.linalg.solve(information + FINITE * np.eye(len(score)), score)
        share = self._share_kept(statistic, len(score))
        return tilted(chances, self.z, observed + share * (chances - observed))[0]

    def _tilt(self, context: Context, chances: np.ndarray) -> np.ndarray:
        """Return the chances [B, n, K] with the linear part that fits the context.

        The first chances stand in for the observed classes, and for the prior.
        """
        counts = self._imagined(context) + (1 + self.prior_weight) * self.fixed
        return tilted(chances.transpose(0, 2, 1), self.z, counts).transpose(0, 2, 1)

    def _imagined(self, context: Context) -> np.ndarray:
        """Return how often each class has been imagined at each row, as [B, K, n]."""
        counts = context.class_counts()  # [B, n, K]
        observed = np.eye(counts.shape[2])[self.data.y]
        return (counts - observed).transpose(0, 2, 1)

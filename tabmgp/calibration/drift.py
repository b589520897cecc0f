"""Drift correction.

A small network shrinks its predictions a little, a rollout compounds that, and θ slides to zero.
So a term linear in all features is added, which makes the predictive agree with its own context.

Only the shrinkage on the observed data stays. Held fixed, it acts as a conjugate prior does: the
linear fit to the predictive is a martingale that starts from the rule's own. It is capped at
sqrt(pull / n) standard errors, in root mean square over coefficients, since a larger one is more
likely the network's error.

All that is held fixed comes from the observed rows. At a new row of the table, the linear term is
continued.

Shapes: B rollouts, n observed rows, R ≥ n first rows of the table, p columns, K classes.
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

    z:        [n, p], an orthogonal basis of the features and the intercept, with z'z = n·I
    table_z:  the same at every row of the table
    first:    each member's predictive from that pass
    fixed:    what is held fixed of it: a classifier's chances [K, n], a regressor's shrinkage [n]
    """

    def __init__(self, rule: Rule, data: Data, penalty: float, pull: float = 0.0) -> None:
        self.rule = rule
        self.members = members(rule)
        self.data = data
        self.penalty = penalty
        self.pull = pull
        n = data.n_observed
        self.prior_weight = PRIOR_ROWS / n
        table_design = np.column_stack([np.ones(data.n), data.encoded()])
        self.design = table_design[:n]  # [n, p]
        basis = Basis(self.design)
        self.z = basis.z
        self.table_z = basis.with_rows(table_design[n:])

        rows = np.tile(np.arange(n), (self.members, 1))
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
        n = self.data.n_observed
        if max(context.rows.max(), queries.max()) >= n:
            return self._with_new_rows(context, queries)
        all_rows = np.tile(np.arange(n), (len(context.y), 1))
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

    def _with_new_rows(self, context: Context, queries: np.ndarray) -> Any:
        """Return the same where a context or its queries hold new rows of the table.

        Each context is asked at the observed rows, at its own new rows and at its queries.
        """
        n = self.data.n_observed
        batch = len(queries)
        wanted = np.hstack([np.tile(np.arange(n), (batch, 1)), context.rows, queries])
        size = int(wanted.max()) + 1  # R
        asked, places = _distinct_rows(wanted, size)
        predictive: Any = self.rule(context, asked)

        # At a row that a context was not asked at, any answer will do, since it has no weight.
        if self.data.classes:
            chances = np.take_along_axis(predictive, places[..., None], 1)  # [B, R, K]
            return np.take_along_axis(self._tilt(context, chances), queries[..., None], 1)
        at_every_row = predictive.at(places)
        shift = self._shift(context, at_every_row.mean(), self.fixed)
        return at_every_row.shifted(shift).at(queries)

    def _counted_rows(self, context: Context) -> int:
        """Return how many of the table's first rows it takes to hold all rows of the contexts."""
        return max(self.data.n_observed, int(context.rows.max()) + 1)

    def _share_kept(self, squared_size: float, squared_standard_error: float) -> float:
        """Return the share of a shrinkage that the cap lets through."""
        cap = self.pull / self.data.n_observed * squared_standard_error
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
        """Return the term [B, R] that gives those means [B, R] the context's fit, less `kept`."""
        size = self._counted_rows(context)
        z = self.table_z[:size]
        counts = totals(context.rows, size)
        residual_sums = totals(context.rows, size, context.y) - counts * means[:, :size]
        # Least squares with a product for each rollout, so that its batch moves no bit of it.
        gram = (z.T * counts[:, None]) @ z  # [B, p, p]
        moment = z.T @ (residual_sums - padded(kept, size))[..., None]  # [B, p, 1]
        return (self.table_z[: means.shape[1]] @ np.linalg.solve(gram, moment))[..., 0]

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
        information = softmax.hessian(self.z, chances, np.ones((1, 1, len(self.z))))[0]
        statistic = score @ np.linalg.solve(information + FINITE * np.eye(len(score)), score)
        share = self._share_kept(statistic, len(score))
        return tilted(chances, self.z, observed + share * (chances - observed))[0]

    def _tilt(self, context: Context, chances: np.ndarray) -> np.ndarray:
        """Return the chances [B, R, K] with the linear part that fits the context.

        The first chances stand in for the observed classes, and for the prior.
        """
        imagined = self._imagined(context)
        counts = imagined + (1 + self.prior_weight) * padded(self.fixed, imagined.shape[2])
        z = self.table_z[: chances.shape[1]]
        return tilted(chances.transpose(0, 2, 1), z, counts).transpose(0, 2, 1)

    def _imagined(self, context: Context) -> np.ndarray:
        """Return how often each class has been imagined [B, K, ·] at each of the counted rows."""
        counts = context.class_counts()[:, : self._counted_rows(context)]
        counts[:, : self.data.n_observed] -= np.eye(counts.shape[2])[self.data.y]
        return counts.transpose(0, 2, 1)


def padded(at_observed: np.ndarray, size: int) -> np.ndarray:
    """Return values [..., n] of the observed rows as [..., size], with zeros at the new rows."""
    missing = size - at_observed.shape[-1]
    if not missing:
        return at_observed
    zeros = np.zeros((*at_observed.shape[:-1], missing))
    return np.concatenate([at_observed, zeros], axis=-1)


def _distinct_rows(wanted: np.ndarray, size: int) -> tuple[np.ndarray, np.ndarray]:
    """Return each context's distinct rows [B, U] among those `wanted`, and the places [B, size].

    Those are the places of the table's rows among the U. A row that is not wanted has another's.
    """
    is_wanted = np.zeros((len(wanted), size), bool)
    np.put_along_axis(is_wanted, wanted, True, 1)
    wanted_first = np.argsort(~is_wanted, 1, kind="stable")
    return wanted_first[:, : is_wanted.sum(1).max()], is_wanted.cumsum(1) - 1

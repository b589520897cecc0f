"""Control variates: rollouts that need no pass of the model but the first.

Their rule is the first pass's predictive, plus a term linear in the design that it learns from
the imagined rows as a Bayesian would. On a draw's own random streams it follows the full rollout
closely. So it reduces the variance of the intervals' ends (see evaluation/variance_reduction.py),
and the gap between the two measures the model's drift.

Shapes: B rollouts, m queries, n observed rows, p columns, K classes.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from tabmgp.engine.rule import Context, Predictive
from tabmgp.engine.shortcuts.first_pass import KNOTS, FirstPass
from tabmgp.engine.shortcuts.schedule import PASSES, Schedule
from tabmgp.functionals.base import totals
from tabmgp.functionals.linear import least_squares
from tabmgp.functionals.softmax import tilted

BINS = 512  # of equal probability, into which a continuous predictive is cut
MOST_PASSES = 2 * PASSES  # a control variate gains nothing from more


def schedule(full: Schedule) -> Schedule:
    """Return the control variates' schedule: that of the full rollouts, if its passes are few."""
    if full.passes and full.passes <= MOST_PASSES:
        return full
    return Schedule(restore=full.restore or full.exact, passes=PASSES)


class ControlVariateRule:
    """A rule that learns along the columns `z` [n, p], and is slowed by any `ridge` [p, p]."""

    def __init__(
        self, first: FirstPass, z: np.ndarray, classes: bool, ridge: np.ndarray | None = None
    ):
        self.z = z
        self.ridge = ridge
        if classes:
            # Each row of the table is worth the observed row and the rule's prior there.
            self.prior_weight = float(first.table[0].sum() - 1)
            self.first_counts = first.table.T  # [K, n]
            if ridge is not None:  # which takes the place of the prior's rows
                self.first_counts = self.first_counts / (1 + self.prior_weight)
        else:
            scores = ndtri((np.arange(BINS) + 0.5) / BINS)  # at the middle of each bin
            by_row = [np.interp(scores, KNOTS, quantiles) for quantiles in first.table]
            self.bin_values = np.stack(by_row)  # [n, BINS]
            self.first_means = self.bin_values.mean(1)

    def __call__(self, context: Context, queries: np.ndarray) -> Predictive:
        n = context.data.n
        cells = queries + n * np.arange(len(queries))[:, None]  # flat positions in [B, n]
        if context.data.classes:
            chances = self._chances(context)
            return chances.reshape(-1, chances.shape[2]).take(cells, 0)
        return _Binned(self.bin_values, queries, self._shifts(context).take(cells))

    def _shifts(self, context: Context) -> np.ndarray:
        """Return the line [B, n] that is fitted to the residuals from the first pass's means.

        The observed rows count with a residual of zero.
        """
        n = context.data.n
        counts = context.counts()
        imagined_sums = totals(context.rows[:, n:], n, context.y[:, n:])
        residual_sums = imagined_sums - (counts - 1) * self.first_means
        return least_squares(self.z, counts, residual_sums, self.ridge) @ self.z.T

    def _chances(self, context: Context) -> np.ndarray:
        """Return the first pass's class probabilities [B, n, K], tilted to the imagined rows.

        The first pass's chances stand in for the observed classes, and for the rule's prior.
        """
        classes, n = self.first_counts.shape
        imagined = totals(context.y[:, n:] * n + context.rows[:, n:], classes * n)
        counts = self.first_counts + imagined.reshape(-1, classes, n)  # [B, K, n]
        start = np.broadcast_to(self.first_counts, counts.shape)
        return tilted(start, self.z, counts, self.ridge).transpose(0, 2, 1)


@dataclass(frozen=True)
class _Binned:
    """The first pass's law at each query, in bins of equal probability, moved by a shift."""

    values: np.ndarray  # [n, BINS]
    queries: np.ndarray  # [B, m]
    shift: np.ndarray  # [B, m]

    def ppf(self, levels: np.ndarray) -> np.ndarray:
        bins = (levels * BINS).astype(int)
        return self.values.take(self.queries * BINS + bins) + self.shift

"""Twins: rollouts that need no pass of the model but the first.

Their rule is the first pass's predictive, plus a term linear in the design that it learns from
the imagined rows as a Bayesian would. On a draw's own random streams it follows the full rollout
closely, so it serves as a control variate, and the gap between the two measures drift.

Shapes: B rollouts, n observed rows, p columns, K classes.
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


def schedule(full: Schedule) -> Schedule:
    """The full rollouts' own passes where they are few; a twin gains nothing from many."""
    if full.passes and full.passes <= 2 * PASSES:
        return full
    return Schedule(restore=full.restore or full.exact, passes=PASSES)


class ControlVariateRule:
    """It learns along the columns `z` [n, p], and is slowed by any `ridge` on their terms."""

    def __init__(
        self, first: FirstPass, z: np.ndarray, classes: bool, ridge: np.ndarray | None = None
    ):
        self.z, self.ridge, table = z, ridge, first.table
        if classes:
            self.first, self.prior_weight = table.T, float(table[0].sum() - 1)  # [K, n]
            if ridge is not None:  # which takes the place of the prior's rows
                self.first = self.first / (1 + self.prior_weight)
        else:
            scores = ndtri((np.arange(BINS) + 0.5) / BINS)
            self.values = np.stack([np.interp(scores, KNOTS, row) for row in table])  # [n, BINS]
            self.means = self.values.mean(1)

    def __call__(self, context: Context, queries: np.ndarray) -> Predictive:
        n, batch = context.data.n, len(queries)
        rows, y = context.rows[:, n:], context.y[:, n:]
        cells = queries + n * np.arange(batch)[:, None]
        if not context.data.classes:
            counts = context.counts()
            residual = totals(rows, n, y) - (counts - 1) * self.means
            shift = least_squares(self.z, counts, residual, self.ridge) @ self.z.T
            return _Binned(self.values, queries, shift.take(cells))

        # The first pass's chances stand in for the observed classes, and for the rule's prior.
        classes = len(self.first)
        seen = self.first + totals(y * n + rows, classes * n).reshape(batch, classes, n)
        chances = tilted(np.broadcast_to(self.first, seen.shape), self.z, seen, self.ridge)
        return chances.transpose(0, 2, 1).reshape(-1, classes).take(cells, 0)


@dataclass(frozen=True)
class _Binned:
    values: np.ndarray  # [n, BINS]
    queries: np.ndarray  # [B, m]
    shift: np.ndarray  # [B, m]

    def ppf(self, levels: np.ndarray) -> np.ndarray:
        return self.values.take(self.queries * BINS + (levels * BINS).astype(int)) + self.shift

"""A corrected regressor whose slopes learn at the pace that slope_ridge.py sets.

Shapes: B rollouts, n observed rows, m queries, G quantiles.
"""

import numpy as np

from tabmgp.rules import slope_ridge
from tabmgp.rules.bars import Bars
from tabmgp.rules.drift import DriftCorrected
from tabmgp.rules.protocol import Context
from tabmgp.rules.slope_ridge import SlopeRidge

LEVELS = (np.arange(101) + 0.5) / 101  # [G]


class WithSlopeRidge(DriftCorrected):
    """The ridge is fixed before the rollouts, so the linear fit stays a martingale."""

    @property
    def slope_ridge(self) -> SlopeRidge:
        """Known once the rule has been asked."""
        return self._start.values

    def _fix(self, first: Bars) -> SlopeRidge:
        levels = np.broadcast_to(LEVELS[:, None, None], (len(LEVELS), *first.shift.shape))
        z, kept, variances = self.z, self._kept_residuals(first), first.ppf(levels).mean(1).var(0)
        ridge = slope_ridge.for_shrinkage(z, self.design[:, 1:], self.data.y, kept)
        return SlopeRidge(
            z, kept, ridge + slope_ridge.for_curve(z, first.mean().mean(0), variances)
        )

    def _corrected(
        self, context: Context, bars: Bars, ridge: SlopeRidge, queries: np.ndarray
    ) -> Bars:
        left = ridge.kept + ridge.held_back(context.rows, context.y)
        return bars.shifted(self._shift(context, bars.mean(), left)).at(queries)

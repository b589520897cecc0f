"""Each row's own y, as a part of a regressor's predictive at that row.

The network smooths the noise over rows, and misses what few rows show: a heavy tail, or noise that
grows at high leverage. So a step repeats its row's own y with a chance that grows with n, as the
Bayesian bootstrap always does. That y is moved outwards by the row's leverage, as HC3 does. Both
are fixed before the rollouts. The network never sees a repeat, which would look free of noise.

Shapes: B rollouts, n observed rows, m queries, G quantiles.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from tabmgp.rules import slope_ridge
from tabmgp.rules.bars import Bars
from tabmgp.rules.drift import DriftCorrected
from tabmgp.rules.protocol import Context
from tabmgp.rules.slope_ridge import SlopeRidge

EVEN_AT, MOST = 1000, 0.75  # the n at which the chance is a half, and its cap: see docs/mini.md
MOST_LEVERAGE = 0.9
LEVELS = (np.arange(101) * 39 % 101 + 0.5) / 101  # [G]: even, in an order that jumps about


class _Fixed(NamedTuple):
    own: np.ndarray  # [n]
    stand_ins: np.ndarray  # [G, n]: quantiles of the network's first predictive
    ridge: SlopeRidge


@dataclass(frozen=True)
class Mixture:
    """`own` [B, m] with that chance, and otherwise a draw from the bars."""

    bars: Bars
    own: np.ndarray
    chance: float

    def mean(self) -> np.ndarray:
        """[B, m]"""
        return self.chance * self.own + (1 - self.chance) * self.bars.mean()

    def cdf(self, y: np.ndarray) -> np.ndarray:
        """[B, m, G], at the points y [G]."""
        return self.chance * (self.own[..., None] <= y) + (1 - self.chance) * self.bars.cdf(y)

    def ppf(self, levels: np.ndarray) -> np.ndarray:
        """The quantiles at levels [B, m]."""
        inner = np.stack([levels - self.chance, levels]) / (1 - self.chance)
        low, high = self.bars.ppf(inner.clip(1e-16, 1 - 1e-16))
        low[inner[0] <= 0], high[inner[1] >= 1] = -np.inf, np.inf
        return self.own.clip(low, high)


class WithOwnRows(DriftCorrected):
    """A corrected regressor that repeats rows. The linear term moves the network's part alone."""

    @property
    def slope_ridge(self) -> SlopeRidge:
        """Known once the rule has been asked."""
        return self._start.values.ridge

    def _fix(self, first: Bars) -> _Fixed:
        z, y, means = self.z, self.data.y, first.mean().mean(0)
        leverage = ((z**2).sum(1) / len(y)).clip(max=MOST_LEVERAGE)
        own = y + (y - means) * leverage / (1 - leverage)
        levels = np.broadcast_to(LEVELS[:, None, None], (len(LEVELS), *first.shift.shape))
        kept, stand_ins = self._kept_residuals(first), first.ppf(levels).mean(1)
        ridge = slope_ridge.for_shrinkage(z, self.design[:, 1:], y, kept)
        ridge += slope_ridge.for_curve(z, means, stand_ins.var(0))
        return _Fixed(own, stand_ins, SlopeRidge(z, kept, ridge))

    def _shown(self, context: Context, fixed: _Fixed) -> Context:
        step = np.arange(context.y.shape[1])
        repeats = (context.y == fixed.own[context.rows]) & (step >= self.data.n)
        stand_ins = fixed.stand_ins[step % len(LEVELS), context.rows]
        return replace(context, y=np.where(repeats, stand_ins, context.y))

    def _corrected(
        self, context: Context, bars: Bars, fixed: _Fixed, queries: np.ndarray
    ) -> Mixture:
        chance = min(self.data.n / (self.data.n + EVEN_AT), MOST)
        means = Mixture(bars, fixed.own, chance).mean()
        left = fixed.ridge.kept + fixed.ridge.held_back(context.rows, context.y)
        shift = self._shift(context, means, left)
        return Mixture(bars.shifted(shift / (1 - chance)).at(queries), fixed.own[queries], chance)

"""The tail of a calibrated regressor.

Its shrinkage and its ridge are held fixed, so only an endless rollout's least-squares fit is the
rule's own. After N rows the fit still lacks n / N of the shrinkage, and a plain tail would never
make that up. Here the tail goes on from the rule's line, so the draws hardly depend on N.

Shapes: B rollouts, n observed rows, N rows in all.
"""

from dataclasses import dataclass

import numpy as np

from tabmgp.functionals.base import Fit, Functional, totals
from tabmgp.functionals.linear import least_squares
from tabmgp.rules.slope_ridge import SlopeRidge


@dataclass(frozen=True)
class RidgeTail:
    """Fits a functional to rows that are moved onto the rule's line."""

    functional: Functional
    ridge: SlopeRidge

    def fit(self, rows: np.ndarray, y: np.ndarray, weights: np.ndarray | None = None) -> Fit:
        """As the functional's own, from [B, N]."""
        z, left = self.ridge.z, self.ridge.kept + self.ridge.held_back(rows, y)
        excess = least_squares(z, totals(rows, len(z)), left) @ z.T  # [B, n]
        return self.functional.fit(rows, y - np.take_along_axis(excess, rows, 1), weights)

"""How fast a calibrated regressor's slopes learn from imagined rows, and so how far they wander.

Least squares alone gives the observed rows a weight of n. Two things change that, as a ridge about
the first fit. Neither moves that fit, nor touches the mean of y.

- A network that shrinks by a share s has a prior worth s / (1 - s) of the data. That narrows a
  slope near zero. A clear one is left alone, as it is under a prior with heavy tails. So is a
  skewed feature's under skewed noise, which looks weak in any sample that lacks its largest rows.
- The urn brings no new x, where a line through a curve misses by more than it does in the sample.
  So the observed rows weigh less, the more of their scatter is a curve.

Shapes: B rollouts, n observed rows of N, p columns with the intercept, q features.
"""

from typing import Any, NamedTuple

import numpy as np

from tabmgp.calibration.drift import DriftCorrected
from tabmgp.data.dataset import Data
from tabmgp.engine.rule import Context, Rule
from tabmgp.functionals.base import Fit, Functional, totals
from tabmgp.functionals.linear import least_squares

LEVELS = (np.arange(101) + 0.5) / 101  # at which a predictive's variance is measured
# Chosen with a normal approximation to the rollouts, on synthetic tasks and on concrete.
PRIOR_AT_ZERO, MOST_SHRINKAGE = 3.0, 0.5
MOST_SKEW = 1.0  # a feature's skewness times the residuals'
CURVE_BY_LEVERAGE, MOST_CURVE = 40.0, 3.0


class SlopeRidge(NamedTuple):
    """What the rule holds fixed of its line. The twins and the tail follow it without the model."""

    basis: np.ndarray  # [n, p]
    kept: np.ndarray  # [n]: the shrinkage that the drift correction keeps
    matrix: np.ndarray  # [p, p]

    def held_back(self, rows: np.ndarray, y: np.ndarray) -> np.ndarray:
        """The residuals [B, n] that it leaves where least squares would fit them, from [B, N]."""
        z, n = self.basis, len(self.basis)
        counts = totals(rows, n)
        start = z @ (z.T @ (y[0, :n] - self.kept)) / n
        news = totals(rows, n, y) - self.kept - counts * start
        moved = np.linalg.solve((z.T * counts[:, None]) @ z + self.matrix, z.T @ news[..., None])
        return (z @ self.matrix @ moved)[..., 0] / n

    def tail(self, functional: Functional, rows: np.ndarray, y: np.ndarray, weights: Any) -> Fit:
        """The functional's fit to rows [B, N] that are first moved onto the rule's line.

        After N rows a fit still lacks n / N of the shrinkage, which a plain tail never makes up.
        """
        z, left = self.basis, self.kept + self.held_back(rows, y)
        excess = least_squares(z, totals(rows, len(z)), left) @ z.T  # [B, n]
        return functional.fit(rows, y - np.take_along_axis(excess, rows, 1), weights)


class WithSlopeRidge(DriftCorrected):
    """The ridge is fixed before the rollouts, so the linear fit stays a martingale."""

    def __init__(self, rule: Rule, data: Data, penalty: float, pull: float) -> None:
        super().__init__(rule, data, penalty, pull)
        levels = np.broadcast_to(LEVELS[:, None, None], (len(LEVELS), self.members, data.n))
        means, variances = self.first.mean().mean(0), self.first.ppf(levels).mean(1).var(0)
        matrix = for_shrinkage(self.z, self.design[:, 1:], data.y, self.fixed)
        self.ridge = SlopeRidge(self.z, self.fixed, matrix + for_curve(self.z, means, variances))
        self.fixed_arrays = {f"ridge_{name}": part for name, part in self.ridge._asdict().items()}

    def _shift(self, context: Context, means: np.ndarray, kept: np.ndarray) -> np.ndarray:
        return super()._shift(context, means, kept + self.ridge.held_back(context.rows, context.y))


def for_shrinkage(z: np.ndarray, x: np.ndarray, y: np.ndarray, kept: np.ndarray) -> np.ndarray:
    """[p, p] on the basis z [n, p], for centred features x [n, q] and the shrinkage kept [n]."""
    n, p = z.shape
    fitted = z @ (z.T @ y) / n
    signal, residual = fitted - y.mean(), y - fitted
    if n == p or not (signal.any() and residual.any()):
        return np.zeros((p, p))
    share = np.clip(kept @ signal / (signal @ signal), 0, MOST_SHRINKAGE)
    alone = np.linalg.pinv(x, 1e-9)  # [q, n]: what each feature has that the others lack
    alone /= np.linalg.norm(alone, axis=1, keepdims=True)
    t_squared = (alone @ signal) ** 2 / (residual @ residual / (n - p))
    worth = PRIOR_AT_ZERO * share / (1 - share) / (1 + t_squared) ** 2  # in each slope's own data
    worth *= [abs(_skewness(column) * _skewness(residual)) < MOST_SKEW for column in x.T]
    return (z.T @ alone.T * worth) @ alone @ z


def _skewness(values: np.ndarray) -> float:
    """Zero for two values, however rare one is: they have no tail that a sample could lack."""
    if len(np.unique(values)) <= 2:
        return 0.0
    return float(np.mean(((values - values.mean()) / values.std()) ** 3))


def for_curve(z: np.ndarray, means: np.ndarray, variances: np.ndarray) -> np.ndarray:
    """[p, p], negative, from the moments [n] of the network's first predictive."""
    n, p = z.shape
    curve = np.sum((means - z @ (z.T @ means) / n) ** 2)
    widening = 1 + curve / (curve + variances.sum()) * min(CURVE_BY_LEVERAGE * p / n, MOST_CURVE)
    centred = z - z.mean(0)
    return centred.T @ centred * (1 / widening - 1)

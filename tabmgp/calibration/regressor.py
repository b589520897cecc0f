"""How fast a calibrated regressor's slopes learn from imagined rows, and so how far they wander.

Least squares alone gives the observed rows a weight of n. Two things change that, as a ridge about
the first fit. Neither moves that fit, nor touches the mean of y.

- Shrinkage. A network that shrinks by a share s has a prior worth s / (1 - s) of the data. That
  narrows a slope near zero. A clear slope is left alone, as it is under a prior with heavy tails.
  So is the slope of a skewed feature when the noise is skewed too: it rests on a few large rows,
  and looks weak in any sample that happens to lack them.
- Curvature. The urn brings no new x, where a line through a curve misses by more than it does in
  the sample. So the observed rows weigh less, the more of their scatter is a curve.

A basis z [n, p] is orthogonal, with z'z = n·I.
Shapes: B rollouts, n observed rows of N, p columns with the intercept, q features.
"""

from typing import Any, NamedTuple

import numpy as np

from tabmgp.calibration.drift import DriftCorrected, padded
from tabmgp.data.dataset import Data
from tabmgp.engine.rule import Context, Rule
from tabmgp.functionals.base import Fit, Functional, totals
from tabmgp.functionals.linear import least_squares

LEVELS = (np.arange(101) + 0.5) / 101  # the quantiles from which a predictive's variance is taken
COLLINEAR = 1e-9  # the singular value, relative to the greatest, below which features are so

# These were chosen with a normal approximation to the rollouts, on synthetic tasks and on concrete.
PRIOR_AT_ZERO = 3.0  # multiplies the prior's worth for a slope whose t statistic is 0
MOST_SHRINKAGE = 0.5
MOST_SKEW = 1.0  # a feature's skewness times the residuals'
CURVE_BY_LEVERAGE = 40.0  # the variance that pure curvature adds, over the mean leverage p / n
MOST_CURVE = 3.0  # the most that it adds


class SlopeRidge(NamedTuple):
    """What the rule holds fixed of its line.

    With it, the control variates and the tail follow the rule without the model.
    """

    basis: np.ndarray  # [n, p]
    kept: np.ndarray  # [n]: the shrinkage that the drift correction keeps
    matrix: np.ndarray  # [p, p]

    def held_back(
        self, rows: np.ndarray, y: np.ndarray, table_z: np.ndarray | None = None
    ) -> np.ndarray:
        """Return the residuals [B, n] that the ridge leaves and least squares would fit.

        `rows` and `y` are [B, N], and begin with the observed rows. If they hold new rows,
        `table_z` is the basis at every row of the table.
        """
        n = len(self.basis)
        z = self.basis
        if table_z is not None:
            z = table_z
        counts = totals(rows, len(z))
        first_fit = z @ (self.basis.T @ (y[0, :n] - self.kept)) / n
        residual_sums = totals(rows, len(z), y) - padded(self.kept, len(z)) - counts * first_fit
        gram = (z.T * counts[:, None]) @ z
        coefficient_change = np.linalg.solve(gram + self.matrix, z.T @ residual_sums[..., None])
        return (self.basis @ self.matrix @ coefficient_change)[..., 0] / n

    def tail(self, functional: Functional, rows: np.ndarray, y: np.ndarray, weights: Any) -> Fit:
        """Return the functional's fit to rows [B, N] that are first moved onto the rule's line.

        After N rows a fit still lacks n / N of the shrinkage, which a plain tail never makes up.
        """
        z = self._on_table(functional.sample.seen)
        unfitted = padded(self.kept + self.held_back(rows, y, z), len(z))
        excess = least_squares(z, totals(rows, len(z)), unfitted) @ z.T  # at each row of the table
        return functional.fit(rows, y - np.take_along_axis(excess, rows, 1), weights)

    def _on_table(self, data: Data) -> np.ndarray:
        """Return the basis at every row of the table, which may hold generated covariates."""
        if data.n == data.n_observed:
            return self.basis
        design = np.column_stack([np.ones(data.n), data.encoded()])
        back = np.linalg.lstsq(design[: data.n_observed], self.basis)[0]
        return np.vstack([self.basis, design[data.n_observed :] @ back])


class WithSlopeRidge(DriftCorrected):
    """A drift-corrected regressor whose slopes learn under the ridge.

    The ridge is fixed before the rollouts, so the linear fit stays a martingale.
    """

    def __init__(self, rule: Rule, data: Data, penalty: float, pull: float) -> None:
        super().__init__(rule, data, penalty, pull)
        levels = np.broadcast_to(LEVELS[:, None, None], (len(LEVELS), self.members, len(self.z)))
        means = self.first.mean().mean(0)  # [n], over the members
        variances = self.first.ppf(levels).mean(1).var(0)  # [n]
        narrowing = for_shrinkage(self.z, self.design[:, 1:], data.y, self.fixed)
        widening = for_curve(self.z, means, variances)
        self.ridge = SlopeRidge(self.z, self.fixed, narrowing + widening)
        self.fixed_arrays = {f"ridge_{name}": array for name, array in self.ridge._asdict().items()}

    def _shift(self, context: Context, means: np.ndarray, kept: np.ndarray) -> np.ndarray:
        z = self.table_z[: self._counted_rows(context)]
        held_back = self.ridge.held_back(context.rows, context.y, z)
        return super()._shift(context, means, kept + held_back)


def for_shrinkage(z: np.ndarray, x: np.ndarray, y: np.ndarray, kept: np.ndarray) -> np.ndarray:
    """Return the ridge [p, p] on the basis z that stands for the network's prior.

    `x` [n, q] holds the centred features, and `kept` [n] the shrinkage that is kept.
    """
    n, p = z.shape
    fitted = z @ (z.T @ y) / n
    signal = fitted - y.mean()
    residual = y - fitted
    if n == p or not signal.any() or not residual.any():
        return np.zeros((p, p))
    shrinkage = np.clip(kept @ signal / (signal @ signal), 0, MOST_SHRINKAGE)

    # [q, n]: what each feature has that the others lack, at unit length.
    own_directions = np.linalg.pinv(x, COLLINEAR)
    own_directions /= np.linalg.norm(own_directions, axis=1, keepdims=True)
    noise_variance = residual @ residual / (n - p)
    t_squared = (own_directions @ signal) ** 2 / noise_variance

    # [q]: the prior's worth for each slope, as a multiple of the data's.
    prior_worth = PRIOR_AT_ZERO * shrinkage / (1 - shrinkage) / (1 + t_squared) ** 2
    for feature, column in enumerate(x.T):
        if abs(_skewness(column) * _skewness(residual)) >= MOST_SKEW:
            prior_worth[feature] = 0
    return (z.T @ own_directions.T * prior_worth) @ own_directions @ z


def _skewness(values: np.ndarray) -> float:
    """Return the skewness, or zero for two values, which have no tail that a sample could lack."""
    if len(np.unique(values)) <= 2:
        return 0.0
    standardised = (values - values.mean()) / values.std()
    return float(np.mean(standardised**3))


def for_curve(z: np.ndarray, means: np.ndarray, variances: np.ndarray) -> np.ndarray:
    """Return the negative ridge [p, p] for curvature, from the first predictive's moments [n]."""
    n, p = z.shape
    line = z @ (z.T @ means) / n
    curvature = np.sum((means - line) ** 2)
    curved_share = curvature / (curvature + variances.sum())  # of the scatter about the line
    variance_factor = 1 + curved_share * min(CURVE_BY_LEVERAGE * p / n, MOST_CURVE)
    centred = z - z.mean(0)
    return centred.T @ centred * (1 / variance_factor - 1)

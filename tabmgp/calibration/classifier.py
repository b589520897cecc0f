"""A prior for a classifier's slopes, in place of the network's own shrinkage.

The linear part of the logits is that of a Bayesian logistic regression, with a normal prior whose
width the data choose. The network gives all that is not linear. Unlike a prior that is worth some
rows, a normal one keeps its hold where a class is rare, so fewer rollouts end separated.

Shapes: B rollouts, n observed rows of N, R ≥ n first rows of the table, p columns, K classes,
G widths of the prior.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import softmax as normalised

from tabmgp.calibration.drift import DriftCorrected, padded
from tabmgp.data.dataset import Data
from tabmgp.engine.rule import Context, Rule
from tabmgp.functionals import softmax
from tabmgp.functionals.base import Basis, Fit, totals
from tabmgp.functionals.softmax import Softmax, tilted

# The log of the slopes' sd has a t prior, chosen on synthetic tasks.
T_FREEDOM = 4
T_SCALE = 0.3
LOG_SDS = np.linspace(-0.9, 3.6, 16)  # [G]: the grid of that log, from the prior's centre
PENALTY_OVER_RIDGE = 3  # at that centre, the ridge is a third of the config's penalty
INTERCEPT = 0.02  # a penalty that only keeps the intercept finite
LEVEL_SCALE = 1.6  # so that a log odds ratio between two levels typically has a prior sd of 1
ABSENT_CHANCE = 1e-30  # of a class that no observed row has
ROUNDING = 1e-7  # what is left of a term that is linear in the features, relative to its size


class Widths(NamedTuple):
    """How wide the prior is, before the data adjust it."""

    penalty: float  # the ridge is typically a third of it
    # The sds of a numeric column that the step between two levels is worth. Format 3 has None:
    # its two-valued columns were standardised, which leaves a rare level almost without a prior.
    level_scale: float | None = LEVEL_SCALE

    def scaled(self, columns: np.ndarray, n: int | None = None) -> np.ndarray:
        """Return the columns that vary, centred, in units where all slopes share a prior.

        The centres and units are those of the first n rows, or else of all.
        """
        varying = columns[:, np.ptp(columns[:n], axis=0) > 0]
        x = varying[:n]
        unit = x.std(0)
        if self.level_scale is not None:
            is_two_valued = ((x == x.min(0)) | (x == x.max(0))).all(0)
            unit = np.where(is_two_valued, np.ptp(x, axis=0) / self.level_scale, unit)
        return (varying - x.mean(0)) / unit


class SlopePrior:
    """A normal prior for the slopes of some columns, with its width fitted by empirical Bayes.

    x:         [n, p], the intercept and the scaled columns
    table_x:   the same at every row of the table
    strength:  the prior's precision for one slope
    chances:   [1, K, n], of each class at the posterior's mode
    ridge:     [(K - 1)·p, (K - 1)·p], the precision that holds for imagined rows
    """

    def __init__(self, columns: np.ndarray, data: Data, widths: Widths) -> None:
        classes = data.class_count
        self.table_x = np.column_stack([np.ones(data.n), widths.scaled(columns, data.n_observed)])
        self.x = self.table_x[: data.n_observed]
        self._observed = np.eye(classes)[data.y].T[None]  # [1, K, n]
        is_present = self._observed.any(2, keepdims=True)
        self._offset = np.log(is_present + ABSENT_CHANCE)  # so that no new class comes
        # The ridge is on the distance of each class's term from their mean, so none is special.
        self._contrast = np.eye(classes - 1) - 1 / classes
        self._coefficients = np.zeros((1, classes - 1, self.x.shape[1]))

        self.strength = self._estimate_strength(widths.penalty)
        self._fit(self.strength)
        self.ridge = self._ridge_with_free_scale()

    def table_chances(self) -> np.ndarray:
        """Return the same as `chances` at every row of the table."""
        return np.exp(softmax.log_probabilities(self.table_x, self._coefficients, self._offset))

    def _estimate_strength(self, penalty: float) -> float:
        """Return the strength at the posterior mean of its log, over the grid `LOG_SDS`."""
        strengths = penalty / PENALTY_OVER_RIDGE * np.exp(-2 * LOG_SDS)  # [G]
        log_prior = -(T_FREEDOM + 1) / 2 * np.log1p((LOG_SDS / T_SCALE) ** 2 / T_FREEDOM)
        log_evidence = [self._fit(strength) for strength in strengths]
        posterior = normalised(log_prior + log_evidence)
        return float(np.exp(posterior @ np.log(strengths)))

    def _ridge_with_free_scale(self) -> np.ndarray:
        """Return the ridge, loosened in the direction of the fitted slopes.

        The width is an estimate, so slopes that are clearly not zero may grow or fade together.
        """
        is_slope = np.arange(self.x.shape[1]) > 0
        slopes = (self._coefficients[0] * is_slope).ravel()
        ridge = self._ridge(self.strength)
        gradient = ridge @ slopes  # of the penalty
        return ridge - np.outer(gradient, gradient) / (slopes @ gradient + self.strength / 2)

    def _ridge(self, strength: float) -> np.ndarray:
        penalties = [INTERCEPT] + [strength] * (self.x.shape[1] - 1)
        return np.kron(self._contrast, np.diag(penalties))

    def _fit(self, strength: float) -> float:
        """Set `chances` to the fit at that strength, and return Laplace's log evidence.

        Each fit starts from the coefficients of the one before.
        """
        ridge = self._ridge(strength)
        self._coefficients, _ = softmax.newton(
            self.x, self._observed, self._coefficients, ridge, self._offset
        )
        log_chances = softmax.log_probabilities(self.x, self._coefficients, self._offset)
        self.chances = np.exp(log_chances)

        log_likelihood = (self._observed * log_chances).sum()
        coefficients = self._coefficients.ravel()
        penalty = coefficients @ ridge @ coefficients / 2
        information = softmax.hessian(self.x, self.chances, np.ones((1, 1, len(self.x))))[0]
        _, prior_log_determinant = np.linalg.slogdet(ridge)
        _, posterior_log_determinant = np.linalg.slogdet(information + ridge)
        log_occam_factor = (prior_log_determinant - posterior_log_determinant) / 2
        return float(log_likelihood - penalty + log_occam_factor)


class WithSlopePrior(DriftCorrected):
    """A classifier whose linear part starts from that prior's fit, and learns as fast as it."""

    def __init__(self, rule: Rule, data: Data, widths: Widths) -> None:
        self.prior = SlopePrior(data.encoded(), data, widths)
        super().__init__(rule, data, widths.penalty)

    def _first_chances(self, first: np.ndarray) -> np.ndarray:
        """Return the members' mean chances [K, n], with the linear part of the prior's fit."""
        chances = first.mean(0).T[None]  # [1, K, n]
        return tilted(chances, self.z, self.prior.chances)[0]

    def _tilt(self, context: Context, chances: np.ndarray) -> np.ndarray:
        """Return the chances [B, R, K] with a linear part that has learned under the prior."""
        batch, size, _ = chances.shape
        first = np.broadcast_to(self.fixed, (batch, *self.fixed.shape))
        imagined = self._imagined(context)
        counts = imagined + padded(self.fixed, imagined.shape[2])
        # The network's own linear learning is taken out first, or it would escape the ridge.
        unlearned = tilted(chances.transpose(0, 2, 1), self.table_z[:size], first)
        learned = tilted(unlearned, self.prior.table_x[:size], counts, self.prior.ridge)
        return learned.transpose(0, 2, 1)


class PriorTail:
    """Fits a logistic functional of two classes to the chances that the tail's rows would teach.

    A plain tail lets go of the prior, and comes out wider than an endless rollout. With more
    classes this one made joint sets far too small.
    """

    def __init__(self, functional: Softmax, widths: Widths) -> None:
        data = functional.sample.seen
        prior = SlopePrior(data.encoded(), data, widths)
        self.functional = functional
        self.first = prior.table_chances()  # [1, 2, R]

        # The prior's pull on the observed rows is held fixed, as it is in the rollouts.
        linear = Basis(prior.x).z
        residuals = np.eye(2)[data.y].T - prior.chances
        self.kept = padded(residuals @ linear @ linear.T / data.n_observed, data.n)  # [1, 2, R]

        # The prior is for what is linear in the features. The rest of a formula stays free.
        free = _outside_span(functional.basis.z, Basis(prior.table_x).z)
        self.z = np.hstack([prior.table_x, free])
        self.ridge = np.pad(prior.ridge, (0, free.shape[1]))

    def fit(self, rows: np.ndarray, y: np.ndarray, weights: np.ndarray | None = None) -> Fit:
        """Return the fit to datasets [B, N], as the functional does. The weights average 1."""
        batch = len(y)
        n = len(self.z)
        cells = y.astype(int) * n + rows  # one for each class at each row of the table
        counts = totals(cells, 2 * n, weights).reshape(batch, 2, n)
        first = np.broadcast_to(self.first, counts.shape)
        chances = tilted(first, self.z, counts - self.kept, self.ridge)
        expected_counts = counts.sum(1, keepdims=True) * chances

        class_of_cell, row_of_cell = np.divmod(np.tile(np.arange(2 * n), (batch, 1)), n)
        return self.functional.fit(row_of_cell, class_of_cell, expected_counts.reshape(batch, -1))


def _outside_span(columns: np.ndarray, basis: np.ndarray) -> np.ndarray:
    """Return a basis [n, q] of what the columns add to `basis`. Columns have the length √n."""
    n = len(basis)
    residuals = columns - basis @ (basis.T @ columns) / n
    directions, singular_values, _ = np.linalg.svd(residuals, full_matrices=False)
    return directions[:, singular_values > ROUNDING * n**0.5] * n**0.5

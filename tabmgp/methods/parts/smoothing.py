"""A smooth correction of the model's means: what its context still shows of curves and products.

A treatment effect's bias is the product of the errors in the outcome and in the propensity, and a
small network flattens both. So a penalised spline is fitted to what it leaves over. Each term's
penalty maximises the marginal likelihood, so a term that the model has caught shrinks to nothing.

Shapes: n rows, N of them in the context, p columns.
"""

import itertools
from dataclasses import dataclass

import numpy as np
from scipy.special import expit, logit

from tabmgp.data.dataset import Data
from tabmgp.functionals.treatment_checks import encoded

KNOTS = 8
MOST_CURVES = 40  # with more numeric features, there are no curves
MOST_CROSSED = 10  # with more features of one column, there are no products
ROUNDS = 25  # of the fixed-point iteration

# Prior variances of a coefficient, for a standardised response.
UNPENALISED = 1e4
FIRST_VARIANCE = 0.1
VARIANCE_RANGE = (1e-8, 4)

LEAST_NOISE = 1e-6  # the least variance of that response about the fit
LEAST_CHANCE = 1e-4  # keeps the model's logits finite
LEAST_WEIGHTING_CHANCE = 0.01  # keeps a row's weight off zero


@dataclass(frozen=True)
class Terms:
    """Columns in groups, each with one prior variance. Group 0 has no penalty."""

    columns: np.ndarray  # [n, p]
    group: np.ndarray  # [p]

    @classmethod
    def of(cls, data: Data, free: int | None = None) -> "Terms":
        """Return the features' lines, curves and products. Feature `free` is not penalised."""
        linear = [encoded(data, j) for j in range(len(data.features))]
        unpenalised = [np.ones((data.n, 1))]
        if free is not None:
            unpenalised.append(linear[free])
        groups = [np.hstack(unpenalised)]
        groups += [block for j, block in enumerate(linear) if j != free]

        numeric = [linear[j] for j, name in enumerate(data.features) if name not in data.levels]
        if len(numeric) <= MOST_CURVES:
            groups += [_curve(block[:, 0]) for block in numeric]
        single_columns = [block for block in linear if block.shape[1] == 1]
        if len(single_columns) <= MOST_CROSSED:
            groups += [a * b for a, b in itertools.combinations(single_columns, 2)]

        widths = [block.shape[1] for block in groups]
        return cls(np.hstack(groups), np.repeat(np.arange(len(groups)), widths))


def corrected(
    terms: Terms, means: np.ndarray, rows: np.ndarray, y: np.ndarray, binary: bool
) -> np.ndarray:
    """Return the model's means [n], after a fit to the context's `rows` and their y [N]."""
    x = terms.columns[rows]
    if binary:
        logits = logit(means.clip(LEAST_CHANCE, 1 - LEAST_CHANCE))
        beta = _logistic_fit(x, terms.group, y, offset=logits[rows])
        return expit(logits + terms.columns @ beta)
    scale = y.std() or 1.0
    beta = _linear_fit(x, terms.group, (y - means[rows]) / scale)
    return means + scale * (terms.columns @ beta)


def _linear_fit(x: np.ndarray, group: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Return the penalised coefficients [p] of y [N] on x [N, p], whose noise is estimated too."""
    # With a copy, NumPy takes the general matrix product, whose last bits the stored draws have.
    gram = x.T.copy(order="K") @ x
    moment = x.T @ y
    prior_variance = np.where(group, FIRST_VARIANCE, UNPENALISED)
    noise = 1.0
    for _ in range(ROUNDS):
        covariance = np.linalg.inv(gram / noise + np.diag(1 / prior_variance))
        beta = covariance @ moment / noise
        prior_variance, freedom = _next_prior_variance(group, beta, covariance, prior_variance)
        residual_freedom = max(len(y) - freedom, 1)
        noise = max(np.sum((y - x @ beta) ** 2) / residual_freedom, LEAST_NOISE)
    return beta


def _logistic_fit(
    x: np.ndarray, group: np.ndarray, y: np.ndarray, offset: np.ndarray
) -> np.ndarray:
    """Return the penalised coefficients [p] of classes y [N] on x [N, p], beyond `offset` [N]."""
    beta = np.zeros(x.shape[1])
    prior_variance = np.where(group, FIRST_VARIANCE, UNPENALISED)
    for _ in range(ROUNDS):
        # One step of iteratively reweighted least squares.
        chance = expit(offset + x @ beta)
        clipped = chance.clip(LEAST_WEIGHTING_CHANCE, 1 - LEAST_WEIGHTING_CHANCE)
        weights = clipped * (1 - clipped)
        working_response = x @ beta + (y - chance) / weights
        covariance = np.linalg.inv((x.T * weights) @ x + np.diag(1 / prior_variance))
        beta = covariance @ (x.T @ (weights * working_response))
        prior_variance, _ = _next_prior_variance(group, beta, covariance, prior_variance)
    return beta


def _next_prior_variance(
    group: np.ndarray, beta: np.ndarray, covariance: np.ndarray, prior_variance: np.ndarray
) -> tuple[np.ndarray, float]:
    """Return each coefficient's new prior variance [p], and the fit's degrees of freedom.

    This is MacKay's fixed point: a group's variance is its sum of squares for each degree of
    freedom that it uses.
    """
    freedom = (1 - np.diag(covariance) / prior_variance).clip(1e-12)
    squares_of_group = np.bincount(group, beta**2)[group]
    freedom_of_group = np.bincount(group, freedom)[group]
    variance = (squares_of_group / freedom_of_group).clip(*VARIANCE_RANGE)
    return np.where(group, variance, UNPENALISED), freedom.sum()


def _curve(x: np.ndarray) -> np.ndarray:
    """Return hinges [n, knots] at quantiles of x [n], without their straight part."""
    knots = np.unique(np.quantile(x, np.linspace(0, 1, KNOTS + 2)))[1:-1]
    hinges = (x[:, None] - knots).clip(0)
    line = np.column_stack([np.ones(len(x)), x])
    return hinges - line @ np.linalg.lstsq(line, hinges)[0]

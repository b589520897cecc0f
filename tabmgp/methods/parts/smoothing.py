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
MOST_CURVES, MOST_CROSSED = 40, 10  # features, beyond which there are no curves, or no products
ROUNDS = 25
UNPENALISED = 1e4  # a prior variance, for a standardised response


@dataclass(frozen=True)
class Terms:
    """Columns in groups, each with one prior variance. Group 0 has no penalty."""

    columns: np.ndarray  # [n, p]
    group: np.ndarray  # [p]

    @classmethod
    def of(cls, data: Data, free: int | None = None) -> "Terms":
        """From x alone. The feature numbered `free` is not penalised."""
        linear = [encoded(data, j) for j in range(len(data.features))]
        unpenalised = [np.ones((data.n, 1)), *([] if free is None else [linear[free]])]
        blocks = [np.hstack(unpenalised), *(b for j, b in enumerate(linear) if j != free)]
        numeric = [linear[j] for j, name in enumerate(data.features) if name not in data.levels]
        if len(numeric) <= MOST_CURVES:
            blocks += [_curve(block[:, 0]) for block in numeric]
        single = [block for block in linear if block.shape[1] == 1]
        if len(single) <= MOST_CROSSED:
            blocks += [a * b for a, b in itertools.combinations(single, 2)]
        sizes = [block.shape[1] for block in blocks]
        return cls(np.hstack(blocks), np.repeat(np.arange(len(blocks)), sizes))


def corrected(
    terms: Terms, means: np.ndarray, rows: np.ndarray, y: np.ndarray, binary: bool
) -> np.ndarray:
    """The model's means [n], after a fit to the context: its `rows` and their y [N]."""
    x, scale = terms.columns[rows], 1.0 if binary else y.std() or 1.0
    base = logit(means.clip(1e-4, 1 - 1e-4)) if binary else means
    working, weights, noise = (y - base[rows]) / scale, np.ones(len(y)), 1.0
    beta, variance = np.zeros(x.shape[1]), np.where(terms.group, 0.1, UNPENALISED)
    for turn in range(ROUNDS):
        if binary:  # one step of iteratively reweighted least squares
            chance = expit(base[rows] + x @ beta).clip(0.01, 0.99)
            weights = chance * (1 - chance)
            working = x @ beta + (y - expit(base[rows] + x @ beta)) / weights
        if binary or not turn:
            gram, moment = (x.T * weights) @ x, x.T @ (weights * working)
        covariance = np.linalg.inv(gram / noise + np.diag(1 / variance))
        beta = covariance @ moment / noise
        # MacKay's fixed point: a variance is the sum of squares for each degree of freedom.
        freedom = (1 - np.diag(covariance) / variance).clip(1e-12)
        squares, spent = (np.bincount(terms.group, v)[terms.group] for v in (beta**2, freedom))
        variance = np.where(terms.group, (squares / spent).clip(1e-8, 4), UNPENALISED)
        if not binary:
            noise = max(np.sum((working - x @ beta) ** 2) / max(len(y) - freedom.sum(), 1), 1e-6)
    linear = base + scale * (terms.columns @ beta)
    return expit(linear) if binary else linear


def _curve(x: np.ndarray) -> np.ndarray:
    """Hinges at quantiles of x, without their straight part."""
    knots = np.unique(np.quantile(x, np.linspace(0, 1, KNOTS + 2)))[1:-1]
    hinges, line = (x[:, None] - knots).clip(0), np.column_stack([np.ones(len(x)), x])
    return hinges - line @ np.linalg.lstsq(line, hinges)[0]

"""Poisson regression, for counts and rates."""

import numpy as np

from tabmgp.data.dataset import Sample
from tabmgp.errors import NotApplicable
from tabmgp.functionals.base import Fit, weights_and_sums
from tabmgp.functionals.log_linear import LogLinear, newton

# It keeps a fit finite where a group has no events. It is on the loss for each event, in the basis.
EMPTY_RIDGE = 1e-7


class Poisson(LogLinear):
    """The root of the Poisson score equation Σ x (y - exp(x·θ + offset)) = 0.

    That is linear in y, so it asks only that the imagined y have the right mean. They are fitted
    as they come, fractional or negative: rounding them up to zero would raise every small rate.
    """

    identity = "poisson"
    ratio = "rate ratio"

    def __init__(self, sample: Sample) -> None:
        super().__init__(sample)
        negative = int((sample.data.y < 0).sum())
        if negative:
            raise NotApplicable(
                f"functional=poisson needs counts, but {sample.data.target!r} is negative in "
                f"{negative} rows; correct those, or use functional=linear"
            )

    def notices(self) -> list[str]:
        if not self.observed.flagged[0]:
            return []
        sample = self.sample
        effects = np.abs(self.observed.theta[0] * sample.design.std(0))  # of one sd of each column
        column = sample.columns[effects.argmax()]
        return [
            f"{sample.data.target!r} is zero throughout a group of rows, marked out chiefly by "
            f"{column!r}: no finite estimate exists, and the result is flagged. Leave that column "
            "out or merge its levels."
        ]

    def information(self, mean: np.ndarray) -> np.ndarray:
        return mean

    def fit(self, rows: np.ndarray, y: np.ndarray, weights: np.ndarray | None = None) -> Fit:
        z = self.basis.z
        row_weights, events = weights_and_sums(rows, y, weights, self.sample.data.n)
        exposure = row_weights * np.exp(self.offset)
        phi, empty = newton(z, exposure, events, self.start(len(y)))
        if empty.any():  # a group's total is zero, or below
            start = np.tile(self.rough_fit, (empty.sum(), 1))
            phi[empty], _ = newton(z, exposure[empty], events[empty].clip(0), start, EMPTY_RIDGE)
        return Fit(phi @ self.basis.back.T, empty | self.basis.singular)

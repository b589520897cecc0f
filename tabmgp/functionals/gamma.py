"""Gamma regression with a log link, for positive amounts."""

import numpy as np

from tabmgp.data.dataset import Sample
from tabmgp.errors import NotApplicable
from tabmgp.functionals.base import Fit
from tabmgp.functionals.log_linear import LogLinear, newton


class Gamma(LogLinear):
    """The minimiser of Σ y/μ + log μ, with μ = exp(x·θ + offset).

    A negative y would leave that without a minimum, so at each observed x the mean of the y is
    kept at or above the smallest observed one.
    """

    identity, ratio = "gamma", "ratio of means"

    def __init__(self, sample: Sample) -> None:
        super().__init__(sample)
        if outside := int((sample.data.y <= 0).sum()):
            raise NotApplicable(
                f"functional=gamma needs a positive target, but {sample.data.target!r} is zero or "
                f"less in {outside} rows; use functional=poisson, which takes zeros, or linear"
            )

    def information(self, mean: np.ndarray) -> np.ndarray:
        n, p = self.basis.z.shape
        dispersion = np.sum((self.sample.data.y / mean - 1) ** 2) / (n - p)  # Pearson's
        return np.full(n, 1 / max(dispersion, 1e-30))

    def fit(self, rows: np.ndarray, y: np.ndarray, weights: np.ndarray | None = None) -> Fit:
        weight, sums = self.row_totals(rows, y, weights)
        sums = np.maximum(sums, weight * self.sample.data.y.min())
        # It is Poisson's problem in -θ, with the weights and the sums changing places.
        phi, failed = newton(self.basis.z, sums / np.exp(self.offset), weight, -self.start(len(y)))
        return Fit(-phi @ self.basis.back.T, failed | self.basis.singular)

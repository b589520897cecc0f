"""Gamma regression with a log link, for positive amounts."""

import numpy as np

from tabmgp.data.dataset import Sample
from tabmgp.errors import NotApplicable
from tabmgp.functionals.base import Fit, weights_and_sums
from tabmgp.functionals.log_linear import LogLinear, newton

LEAST_DISPERSION = 1e-30  # an exact fit has none, and its information must be finite


class Gamma(LogLinear):
    """The minimiser of Σ y/μ + log μ, with μ = exp(x·θ + offset).

    A negative y would leave that without a minimum, so at each observed x the mean of the y is
    kept at or above the smallest observed one.
    """

    identity = "gamma"
    ratio = "ratio of means"

    def __init__(self, sample: Sample) -> None:
        super().__init__(sample)
        outside = int((sample.data.y <= 0).sum())
        if outside:
            raise NotApplicable(
                f"functional=gamma needs a positive target, but {sample.data.target!r} is zero or "
                f"less in {outside} rows; use functional=poisson, which takes zeros, or linear"
            )

    def information(self, mean: np.ndarray) -> np.ndarray:
        """Return one over Pearson's estimate of the dispersion, for each of the n rows."""
        n, p = self.basis.z.shape
        dispersion = np.sum((self.sample.data.y / mean - 1) ** 2) / (n - p)
        return np.full(n, 1 / max(dispersion, LEAST_DISPERSION))

    def fit(self, rows: np.ndarray, y: np.ndarray, weights: np.ndarray | None = None) -> Fit:
        row_weights, sums = weights_and_sums(rows, y, weights, self.sample.data.n)
        sums = np.maximum(sums, row_weights * self.sample.data.y.min())
        # It is Poisson's problem in -θ, with the weights and the sums changing places.
        minus_phi, failed = newton(
            self.basis.z,
            exposure=sums / np.exp(self.offset),
            events=row_weights,
            start=-self.start(len(y)),
        )
        return Fit(-minus_phi @ self.basis.back.T, failed | self.basis.singular)

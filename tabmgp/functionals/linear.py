"""Least squares."""

import numpy as np

from tabmgp.functionals.base import Fit, Functional, gram, totals


def least_squares(z: np.ndarray, weights: np.ndarray, sums: np.ndarray) -> np.ndarray:
    """Coefficients [L, p], from each row's total weight and weighted sum of y, both [L, n]."""
    return np.linalg.solve(gram(z, weights), (sums @ z)[..., None])[..., 0]


class Linear(Functional):
    """The coefficients that minimise the squared error."""

    identity = "linear"
    task, has_likelihood, cheap_draws = "regression", True, 40

    def fit(self, rows: np.ndarray, y: np.ndarray, weights: np.ndarray | None = None) -> Fit:
        n, basis = self.sample.data.n, self.basis
        weight = totals(rows, n, weights)
        sums = totals(rows, n, y if weights is None else y * weights)
        sums = (sums - self.sample.centre * weight) / self.sample.scale
        theta = least_squares(basis.z, weight, sums) @ basis.back.T
        return Fit(theta, np.full(len(theta), basis.singular))

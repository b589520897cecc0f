"""Quantile regression, as a linear programme."""

import numpy as np

from tabmgp.data.dataset import Sample
from tabmgp.functionals.base import Fit, Functional
from tabmgp.functionals.links import Identity, Link


class Quantile(Functional):
    """The coefficients that minimise the check loss at the level q."""

    task = "regression"

    def __init__(self, sample: Sample, q: float) -> None:
        super().__init__(sample)
        self.q = q

    @property
    def identity(self) -> str:
        return f"quantile {self.q!r}"

    @property
    def link(self) -> Link:
        return Identity(self.sample.centre, self.sample.scale)

    @property
    def response_in_words(self) -> str:
        return f"the {self.q:g} quantile of {self.sample.data.target}"

    def row_noise(self) -> np.ndarray:
        residuals = self.sample.less_offset() - self.sample.design @ self.observed.theta[0]
        sizes = np.sort(np.abs(residuals))
        # The fit passes through p rows, and an outlier must not set the scale.
        return np.full(len(sizes), np.quantile(sizes[self.basis.z.shape[1] - 1 :], 0.9) / 1.645)

    def fit(self, rows: np.ndarray, y: np.ndarray, weights: np.ndarray | None = None) -> Fit:
        from scipy.optimize import linprog

        y = self.sample.response(y)
        weights = np.ones(y.shape) if weights is None else weights
        scale = self.sample.response(self.sample.data.y).std() or 1.0
        phi = np.zeros((len(y), self.basis.z.shape[1]))
        flagged = np.full(len(y), self.basis.singular)
        for i in range(len(y)):
            # A repeated (row, y) pair enters once, with its total weight.
            pairs, place = np.unique(rows[i] + 1j * y[i], return_inverse=True)
            z, weight = self.basis.z[pairs.real.astype(int)], np.bincount(place, weights[i])
            # The dual has a constraint for each coefficient, whose multiplier it is.
            bounds = weight[:, None] * [self.q - 1, self.q]
            dual = linprog(-pairs.imag / scale, A_eq=z.T, b_eq=np.zeros(z.shape[1]), bounds=bounds)
            if dual.success:
                phi[i] = -dual.eqlin.marginals * scale
            else:
                flagged[i] = True
        return Fit(phi @ self.basis.back.T, flagged)

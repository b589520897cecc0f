"""Quantile regression, as a linear programme."""

from functools import cached_property

import numpy as np

from tabmgp.data.dataset import Sample
from tabmgp.functionals import simplex
from tabmgp.functionals.base import Fit, Functional
from tabmgp.functionals.links import Identity, Link

CELLS = 60_000  # datasets × rows that are solved at once, and so stay in the processor's cache


class Quantile(Functional):
    """The coefficients that minimise the check loss at the level q."""

    task, reentrant = "regression", True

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

    @cached_property
    def observed(self) -> Fit:
        rows = np.arange(self.sample.data.n)
        y, weights = (
            self.sample.response(self.sample.data.y),
            self.sample.units.row_weights(len(rows)),
        )
        phi, failed = self._programme(rows, y, weights)
        return Fit((self.basis.back @ phi)[None], np.array([failed or self.basis.singular]))

    def fit(self, rows: np.ndarray, y: np.ndarray, weights: np.ndarray | None = None) -> Fit:
        y, z = self.sample.response(y), self.basis.z
        weights = np.ones(y.shape) if weights is None else weights
        start = self.sample.design @ self.observed.theta[0] @ z / len(z)
        size = max(1, CELLS // y.shape[1])
        parts = (slice(first, first + size) for first in range(0, len(y), size))
        solved = [simplex.solve(z, rows[at], y[at], weights[at], self.q, start) for at in parts]
        phi, flagged = (np.concatenate(part) for part in zip(*solved, strict=True))
        for i in np.flatnonzero(flagged):
            phi[i], flagged[i] = self._programme(rows[i], y[i], weights[i])
        return Fit(phi @ self.basis.back.T, flagged | self.basis.singular)

    def _programme(
        self, rows: np.ndarray, y: np.ndarray, weights: np.ndarray
    ) -> tuple[np.ndarray, bool]:
        """One dataset's coefficients in the basis, and whether SciPy failed to find them."""
        from scipy.optimize import linprog

        scale = self.sample.response(self.sample.data.y).std() or 1.0
        # A repeated (row, y) pair enters once, with its total weight.
        pairs, place = np.unique(rows + 1j * y, return_inverse=True)
        z, weight = self.basis.z[pairs.real.astype(int)], np.bincount(place, weights)
        # The dual has a constraint for each coefficient, whose multiplier it is.
        bounds = weight[:, None] * [self.q - 1, self.q]
        dual = linprog(-pairs.imag / scale, A_eq=z.T, b_eq=np.zeros(z.shape[1]), bounds=bounds)
        return (
            (-dual.eqlin.marginals * scale, False) if dual.success else (np.zeros(z.shape[1]), True)
        )

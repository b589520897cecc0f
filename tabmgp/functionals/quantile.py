"""Quantile regression (Koenker and Bassett, 1978), as a linear programme.

Shapes: L datasets of N rows, n observed rows, p columns.
"""

from functools import cached_property

import numpy as np

from tabmgp.data.dataset import Sample
from tabmgp.errors import TabMGPError
from tabmgp.functionals import simplex
from tabmgp.functionals.base import Fit, Functional
from tabmgp.functionals.links import Identity, Link

CELLS = 60_000  # datasets × rows that are solved at once, and so stay in the processor's cache
NOISE_SHARE = 0.9  # this quantile of the absolute residuals gives a scale that no outlier sets
NOISE_SDS = 1.645  # Φ⁻¹(0.95): that quantile, were the residuals standard normal


class Quantile(Functional):
    """The coefficients that minimise the check loss at the level q."""

    task = "regression"
    reentrant = True

    def __init__(self, sample: Sample, q: float | None) -> None:
        super().__init__(sample)
        if q is None:
            raise TabMGPError("functional=quantile needs a level; set functional.q, such as 0.5")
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
        """Return a robust sd of the residuals, which is the same for all n rows."""
        n, p = self.basis.z.shape
        residuals = self.sample.less_offset() - self.sample.design @ self.observed.theta[0]
        sizes = np.sort(np.abs(residuals))[p - 1 :]  # the fit passes through p rows
        return np.full(n, np.quantile(sizes, NOISE_SHARE) / NOISE_SDS)

    @cached_property
    def observed(self) -> Fit:
        """The fit to the sample itself. SciPy finds it, and all other fits begin there."""
        n = self.sample.data.n_observed
        y = self.sample.response(self.sample.data.y)
        phi, failed = self._by_scipy(np.arange(n), y, self.sample.units.row_weights(n))
        theta = self.basis.back @ phi
        return Fit(theta[None], np.array([failed or self.basis.singular]))

    def fit(self, rows: np.ndarray, y: np.ndarray, weights: np.ndarray | None = None) -> Fit:
        y = self.sample.response(y)
        if weights is None:
            weights = np.ones(y.shape)
        phi, failed = self._by_simplex(rows, y, weights)
        for i in np.flatnonzero(failed):
            phi[i], failed[i] = self._by_scipy(rows[i], y[i], weights[i])
        return Fit(phi @ self.basis.back.T, failed | self.basis.singular)

    def _by_simplex(
        self, rows: np.ndarray, y: np.ndarray, weights: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the datasets' coefficients [L, p] in the basis, and which [L] were not found."""
        z = self.basis.z
        start = self.sample.design @ self.observed.theta[0] @ z / len(z)
        phi = np.empty((len(y), z.shape[1]))
        failed = np.empty(len(y), bool)
        at_once = max(1, CELLS // y.shape[1])
        for first in range(0, len(y), at_once):
            batch = slice(first, first + at_once)
            phi[batch], failed[batch] = simplex.solve(
                z, rows[batch], y[batch], weights[batch], self.q, start
            )
        return phi, failed

    def _by_scipy(
        self, rows: np.ndarray, y: np.ndarray, weights: np.ndarray
    ) -> tuple[np.ndarray, bool]:
        """Return one dataset's coefficients [p] in the basis, and whether they were not found.

        The dual programme maximises y'd, with z'd = 0 and each dᵢ between (q - 1) wᵢ and q wᵢ.
        The coefficients are the multipliers of its p constraints.
        """
        from scipy.optimize import linprog

        # A repeated (row, y) pair enters once, with its total weight. As one complex number, a pair
        # is quick to sort.
        pairs, pair_of_row = np.unique(rows + 1j * y, return_inverse=True)
        z = self.basis.z[pairs.real.astype(int)]
        distinct_y = pairs.imag
        pair_weights = np.bincount(pair_of_row, weights)

        p = z.shape[1]
        scale = self.sample.response(self.sample.data.y).std() or 1.0  # tolerances are absolute
        bounds = pair_weights[:, None] * [self.q - 1, self.q]
        dual = linprog(-distinct_y / scale, A_eq=z.T, b_eq=np.zeros(p), bounds=bounds)
        if not dual.success:
            return np.zeros(p), True
        return -dual.eqlin.marginals * scale, False

"""Least squares."""

from functools import cached_property

import numpy as np

from tabmgp.functionals.base import Fit, Functional, gram, totals
from tabmgp.functionals.links import Identity, Link

SMALL_COUNT = 10  # whole numbers that never come this low are more likely prices, years or scores


def least_squares(
    z: np.ndarray, weights: np.ndarray, sums: np.ndarray, ridge: np.ndarray | None = None
) -> np.ndarray:
    """Coefficients [L, p], from each row's total weight and weighted sum of y, both [L, n]."""
    information = gram(z, weights) if ridge is None else gram(z, weights) + ridge
    return np.linalg.solve(information, (sums @ z)[..., None])[..., 0]


class Linear(Functional):
    """The coefficients that minimise the squared error."""

    identity = "linear"
    task, reentrant, surrogates_per_draw = "regression", True, 40
    has_likelihood = takes_offset = smooth = True

    @property
    def link(self) -> Link:
        return Identity(self.sample.centre, self.sample.scale)

    def fit(self, rows: np.ndarray, y: np.ndarray, weights: np.ndarray | None = None) -> Fit:
        n, basis = self.sample.data.n, self.basis
        weight = totals(rows, n, weights)
        sums = totals(rows, n, y if weights is None else y * weights)
        sums = (sums - self.sample.centre * weight) / self.sample.scale
        if self.sample.offset is not None:
            sums -= weight * self.sample.offset
        theta = least_squares(basis.z, weight, sums) @ basis.back.T
        return Fit(theta, np.full(len(theta), basis.singular))

    @cached_property
    def residuals(self) -> np.ndarray:
        """[n], of the observed rows."""
        return self.sample.less_offset() - self.sample.design @ self.observed.theta[0]

    def row_noise(self) -> np.ndarray:
        n, p = self.basis.z.shape
        return np.full(n, np.sqrt(self.residuals @ self.residuals / max(n - p, 1)))

    def left_out(self, weights: np.ndarray, lost: np.ndarray) -> np.ndarray:
        z = self.basis.z
        moves = np.linalg.solve((z.T * weights) @ z, z.T).T  # [n, p]
        rest = 1 - lost * (moves * z).sum(1)  # of each row's leverage
        scaled = np.where(rest < 1e-9, 0, lost * self.residuals / rest.clip(1e-9))
        return (moves * scaled[:, None]) @ self.basis.back.T


class LinearByDefault(Linear):
    """Where the user named no functional, and so may not know of a better one."""

    def notices(self) -> list[str]:
        data = self.sample.data
        counts = (data.y % 1 == 0).all() and 0 <= data.y.min() <= SMALL_COUNT
        if not (self.sample.own_units and counts):
            return []
        rating = (
            " If it is a rating, its steps are taken to be equal: ordinal responses, which have "
            "only an order, are not served."
        )
        return [
            f"{data.target!r} looks like a count: functional=poisson gives rate ratios, and "
            f"functional=linear hides this.{rating if data.y.max() <= SMALL_COUNT else ''}"
        ]

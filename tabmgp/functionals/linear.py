"""Linear regression by least squares. Shapes: L fits, n rows, p columns."""

from functools import cached_property

import numpy as np

from tabmgp.functionals.base import Fit, Functional, gram, weights_and_sums
from tabmgp.functionals.links import Identity, Link

SMALL_COUNT = 10  # whole numbers that never come this low are more likely prices, years or scores
FULL_LEVERAGE = 1e-9  # a row whose leverage is this near to 1 fixes a coefficient by itself


def least_squares(
    z: np.ndarray, weights: np.ndarray, sums: np.ndarray, ridge: np.ndarray | None = None
) -> np.ndarray:
    """Solve the normal equations on the design z [n, p], and return the coefficients [L, p].

    `weights` and `sums` [L, n] are each row's total weight and its weighted sum of y.
    """
    information = gram(z, weights)
    if ridge is not None:
        information = information + ridge
    return np.linalg.solve(information, (sums @ z)[..., None])[..., 0]


def looks_like_count(y: np.ndarray) -> bool:
    """Return whether the responses [n] are whole numbers that begin at or a little above zero."""
    return bool((y % 1 == 0).all() and 0 <= y.min() <= SMALL_COUNT)


class Linear(Functional):
    """The coefficients that minimise the squared error."""

    identity = "linear"
    task = "regression"
    smooth = True
    has_likelihood = True
    takes_offset = True
    reentrant = True
    surrogates_per_draw = 40

    @property
    def link(self) -> Link:
        return Identity(self.sample.centre, self.sample.scale)

    def fit(self, rows: np.ndarray, y: np.ndarray, weights: np.ndarray | None = None) -> Fit:
        sample = self.sample
        row_weights, sums = weights_and_sums(rows, y, weights, sample.data.n)
        # The n sums are standardised, since they are fewer than the N responses.
        sums = (sums - sample.centre * row_weights) / sample.scale
        if sample.offset is not None:
            sums -= row_weights * sample.offset
        theta = least_squares(self.basis.z, row_weights, sums) @ self.basis.back.T
        return Fit(theta, np.full(len(theta), self.basis.singular))

    @cached_property
    def residuals(self) -> np.ndarray:
        """The residuals [n] of the observed rows."""
        return self.sample.less_offset() - self.sample.design @ self.observed.theta[0]

    def row_noise(self) -> np.ndarray:
        """Return the residual standard error, which is the same for all n rows."""
        n, p = self.basis.z.shape
        variance = self.residuals @ self.residuals / max(n - p, 1)
        return np.full(n, np.sqrt(variance))

    def left_out(self, weights: np.ndarray, lost: np.ndarray) -> np.ndarray:
        """Return DFBETA [n, p], by the Sherman-Morrison formula: (Z'WZ)⁻¹ zᵢ lᵢ eᵢ / (1 - hᵢ).

        Here lᵢ is the weight that row i loses, eᵢ its residual and hᵢ the leverage of that weight.
        """
        z = self.basis.z
        directions = np.linalg.solve((z.T * weights) @ z, z.T).T  # [n, p]
        leverage = lost * (directions * z).sum(1)
        remainder = 1 - leverage
        sizes = lost * self.residuals / remainder.clip(FULL_LEVERAGE)
        sizes = np.where(remainder < FULL_LEVERAGE, 0, sizes)
        return (directions * sizes[:, None]) @ self.basis.back.T


class LinearByDefault(Linear):
    """Linear regression where the user named no functional, and so may not know of a better one."""

    def notices(self) -> list[str]:
        data = self.sample.data
        if not (self.sample.own_units and looks_like_count(data.y)):
            return []
        notice = (
            f"{data.target!r} looks like a count: functional=poisson gives rate ratios, and "
            "functional=linear hides this."
        )
        if data.y.max() <= SMALL_COUNT:
            notice += (
                " If it is a rating, its steps are taken to be equal: ordinal responses, which "
                "have only an order, are not served."
            )
        return [notice]

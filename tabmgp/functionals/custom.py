"""Any loss written in JAX: `loss(theta, x, y)`, for one row x of the design and its response.

Shapes: L datasets of N rows, p columns, P parameters.
"""

from functools import cached_property
from typing import Any

import numpy as np

from tabmgp import jax_scope, plugins
from tabmgp.data.dataset import Sample
from tabmgp.errors import TabMGPError
from tabmgp.functionals import traced_loss
from tabmgp.functionals.base import Fit, Functional
from tabmgp.functionals.descent import minimise


class Custom(Functional):
    """The minimiser of a user's loss. θ has an entry for each of `parameters`, or each column."""

    def __init__(self, sample: Sample, loss: Any, parameters: list[str] | None) -> None:
        super().__init__(sample)
        self.loss = plugins.resolve(loss, "functional.loss")
        self.names = parameters

    def notices(self) -> list[str]:
        if self.sample.scale == 1:
            return []
        return [
            f"The loss gets {self.sample.data.target!r} and the features standardised, as in the "
            "paper; setup.standardise=false gives it their own units."
        ]

    @property
    def identity(self) -> str:
        return f"custom {self.names}"

    @property
    def parameters(self) -> list[str]:
        return list(self.names or self.sample.columns)

    def fit(self, rows: np.ndarray, y: np.ndarray, weights: np.ndarray | None = None) -> Fit:
        import jax.numpy as jnp

        back = self._back()
        if len(y) > 1:
            start = np.linalg.solve(back, self.observed.theta[0])
        else:  # a single fit may be the observed one
            start = np.zeros(len(back))

        if weights is None:
            weights = np.ones(y.shape)
        rows, y, weights = _padded(rows, self.sample.response(y), weights)
        y = y.astype(self._response.dtype)

        phi = np.empty((len(y), len(back)))
        flagged = np.empty(len(y), bool)
        with jax_scope.on_cpu(float64=True):
            for i in range(len(y)):
                x = self.sample.design[rows[i]]
                shares = weights[i] / weights[i].sum()
                arguments = [jnp.asarray(array) for array in (back, x, y[i], shares)]
                phi[i], flagged[i] = _minimise(self._risk, arguments, start)
        return Fit(phi @ back.T, flagged | self.basis.singular)

    def _back(self) -> np.ndarray:
        """Return the matrix [P, P] that gives θ = back @ φ, where the optimiser works on φ.

        If θ may begin with the design's coefficients, φ has those in the orthonormal basis.
        """
        back = np.eye(len(self.parameters))
        columns = len(self.sample.columns)
        if len(back) >= columns and not self.basis.singular:
            back[:columns, :columns] = self.basis.back
        return back

    @cached_property
    def _response(self) -> np.ndarray:
        """One row's response, of the type that the loss gets: a float, or a class's number."""
        if self.sample.data.classes:
            return np.zeros((), np.int64)
        return np.zeros(())

    @cached_property
    def _risk(self) -> traced_loss.Risk:
        """The loss as it is at the first fit, averaged over rows and compiled."""
        theta = np.zeros(len(self.parameters))
        x = np.zeros(len(self.sample.columns))
        try:
            return traced_loss.risk_of(self.loss, theta, x, self._response)
        except Exception as error:
            raise TabMGPError(
                f"the loss failed ({plugins.describe(error)}); write it with jax.numpy as "
                "loss(theta, x, y), giving one number for one row"
            ) from error


def _padded(
    rows: np.ndarray, y: np.ndarray, weights: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Pad datasets [L, N] with weightless rows to a power of two, so few shapes are compiled."""
    size = y.shape[1]
    padded_size = 2 ** int(np.ceil(np.log2(size)))
    padding = ((0, 0), (0, padded_size - size))
    return np.pad(rows, padding, "edge"), np.pad(y, padding, "edge"), np.pad(weights, padding)


def _minimise(
    risk: traced_loss.Risk, arguments: list, start: np.ndarray
) -> tuple[np.ndarray, bool]:
    """Return one dataset's minimiser φ [P], and whether it is in doubt.

    `arguments` are those of the risk after φ.
    """

    def value_and_gradient(phi: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = map(np.asarray, risk.value_and_gradient(phi, *arguments))
        if not np.isfinite([value, *gradient]).all():
            return np.inf, gradient  # so that the search turns back
        return float(value), gradient

    def hessian(phi: np.ndarray) -> np.ndarray:
        return np.nan_to_num(risk.hessian(phi, *arguments))

    first_value, _ = value_and_gradient(start)
    if first_value == np.inf:
        raise TabMGPError("the loss or its gradient is not finite; make both finite at theta = 0")
    return minimise(value_and_gradient, hessian, start)

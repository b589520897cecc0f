"""Any loss written in JAX: `loss(theta, x, y)`, for one row x of the design and its response."""

from collections.abc import Callable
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

        size = len(self.parameters)
        columns = len(self.sample.columns)
        back = np.eye(size)  # θ = back @ φ; the optimiser works on φ
        if size >= columns and not self.basis.singular:
            back[:columns, :columns] = self.basis.back
        start = np.zeros(size)
        if len(y) > 1:
            start = np.linalg.solve(back, self.observed.theta[0])

        # Padded with weightless rows to a power of two, so that few shapes are compiled.
        padding = (0, 0), (0, 2 ** int(np.ceil(np.log2(y.shape[1]))) - y.shape[1])
        if weights is None:
            weights = np.ones(y.shape)
        weights = np.pad(weights, padding)
        rows = np.pad(rows, padding, "edge")
        y = np.pad(self.sample.response(y), padding, "edge").astype(self._response.dtype)

        phi = np.empty((len(y), size))
        flagged = np.empty(len(y), bool)
        with jax_scope.on_cpu(float64=True):
            for i in range(len(y)):
                arrays = back, self.sample.design[rows[i]], y[i], weights[i] / weights[i].sum()
                phi[i], flagged[i] = _minimise(*self._risk, start, tuple(map(jnp.asarray, arrays)))
        return Fit(phi @ back.T, flagged | self.basis.singular)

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


def _minimise(
    value_and_gradient: Callable, hessian: Callable, start: np.ndarray, arrays: tuple
) -> tuple[np.ndarray, bool]:
    def risk(at: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = map(np.asarray, value_and_gradient(at, *arrays))
        return float(value) if np.isfinite([value, *gradient]).all() else np.inf, gradient

    if risk(start)[0] == np.inf:
        raise TabMGPError("the loss or its gradient is not finite; make both finite at theta = 0")
    return minimise(risk, lambda at: np.nan_to_num(hessian(at, *arrays)), start)

"""Any loss written in JAX: `loss(theta, x, y)`, for one row x of the design and its response."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from tabmgp import jax_scope, plugins
from tabmgp.data.dataset import Sample
from tabmgp.errors import TabMGPError
from tabmgp.functionals.base import Fit, Functional
from tabmgp.functionals.descent import minimise


class Custom(Functional):
    """The minimiser of a user's loss. θ has an entry for each of `parameters`, or each column."""

    def __init__(self, sample: Sample, loss: Any, parameters: list[str] | None) -> None:
        super().__init__(sample)
        plugins.resolve(loss, "functional.loss")
        self.loss, self.names = loss, parameters

    def notices(self) -> list[str]:
        if self.sample.scale == 1:
            return []
        return [
            f"The loss gets {self.sample.data.target!r} and the features standardised, as in the "
            "paper; setup.standardise=false gives it their own units."
        ]

    @property
    def identity(self) -> str:
        return f"custom {plugins.identity(self.loss, 'functional.loss')} {self.names}"

    @property
    def parameters(self) -> list[str]:
        return list(self.names or self.sample.columns)

    def fit(self, rows: np.ndarray, y: np.ndarray, weights: np.ndarray | None = None) -> Fit:
        import jax.numpy as jnp

        size, p = len(self.parameters), len(self.sample.columns)
        back = np.eye(size)  # θ = back @ φ; the optimiser works on φ
        if size >= p and not self.basis.singular:
            back[:p, :p] = self.basis.back
        start = np.zeros(size) if len(y) == 1 else np.linalg.solve(back, self.observed.theta[0])

        # Padded with weightless rows to a power of two, so that few shapes are compiled.
        padding = (0, 0), (0, 2 ** int(np.ceil(np.log2(y.shape[1]))) - y.shape[1])
        weights = np.pad(np.ones(y.shape) if weights is None else weights, padding)
        rows, y = np.pad(rows, padding, "edge"), np.pad(self.sample.response(y), padding, "edge")
        functions = _compiled(plugins.resolve(self.loss, "functional.loss"))
        fits = []
        with jax_scope.on_cpu(float64=True):
            for i in range(len(y)):
                arrays = back, self.sample.design[rows[i]], y[i], weights[i] / weights[i].sum()
                fits.append(_minimise(*functions, start, tuple(map(jnp.asarray, arrays))))
        phi, flagged = map(np.array, zip(*fits, strict=True))
        return Fit(phi @ back.T, flagged | self.basis.singular)


@functools.lru_cache(maxsize=8)
def _compiled(loss: Callable) -> tuple[Callable, Callable]:
    import jax

    def risk(phi: Any, back: Any, x: Any, y: Any, weights: Any) -> Any:
        return weights @ jax.vmap(loss, (None, 0, 0))(back @ phi, x, y).reshape(weights.shape)

    return jax.jit(jax.value_and_grad(risk)), jax.jit(jax.hessian(risk))


def _minimise(
    value_and_gradient: Callable, hessian: Callable, start: np.ndarray, arrays: tuple
) -> tuple[np.ndarray, bool]:
    def risk(at: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = map(np.asarray, value_and_gradient(at, *arrays))
        return float(value) if np.isfinite([value, *gradient]).all() else np.inf, gradient

    try:
        finite = risk(start)[0] < np.inf
    except Exception as error:
        raise TabMGPError(
            f"the loss failed ({plugins.describe(error)}); write it with jax.numpy as "
            "loss(theta, x, y), giving one number for one row"
        ) from error
    if not finite:
        raise TabMGPError("the loss or its gradient is not finite; make both finite at theta = 0")
    return minimise(risk, lambda at: np.nan_to_num(hessian(at, *arrays)), start)

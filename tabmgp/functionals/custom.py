"""Any loss written in JAX: `loss(theta, x, y)`, for one row x of the design and its response."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from tabmgp import jax_scope, plugins
from tabmgp.data.dataset import Sample
from tabmgp.errors import TabMGPError, one_line
from tabmgp.functionals.base import Fit, Functional


class Custom(Functional):
    def __init__(self, sample: Sample, loss: Any, names: list[str] | None) -> None:
        super().__init__(sample)
        self.loss, self.names = loss, names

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
    value_and_gradient: Callable, hessian: Callable, phi: np.ndarray, arrays: tuple
) -> tuple[np.ndarray, bool]:
    """Newton's method while the loss curves upwards; BFGS where it has kinks or is not convex."""
    from scipy.optimize import minimize

    def risk(at: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = value_and_gradient(at, *arrays)
        return float(value) if np.isfinite(value) else np.inf, np.nan_to_num(gradient)

    try:
        value, gradient = risk(phi)
    except Exception as error:
        raise TabMGPError(
            f"the loss failed ({one_line(error)}); write it with jax.numpy as loss(theta, x, y), "
            "giving one number for one row"
        ) from error
    if value == np.inf:
        raise TabMGPError("the loss is not finite at the start; make it finite at theta = 0")

    for _ in range(25):
        curvature = np.asarray(hessian(phi, *arrays))
        spectrum = np.linalg.eigvalsh(np.nan_to_num(curvature))
        if not spectrum[0] > 1e-10 * abs(spectrum[-1]):
            break
        step = np.linalg.solve(curvature, gradient)
        if np.linalg.norm(step) <= 1e-8 * np.linalg.norm(phi):
            return phi - step, False
        tries = ((phi - step / 2**k, *risk(phi - step / 2**k)) for k in range(8))
        better = next((t for t in tries if t[1] <= value + 1e-13 * abs(value)), None)
        if better is None:
            break
        phi, value, gradient = better

    guess = np.eye(len(phi)) * ((abs(value) or 1.0) / (gradient @ gradient or 1.0))
    with np.errstate(all="ignore"):
        options = {"gtol": 0.0, "xrtol": 1e-10, "maxiter": 300 + 50 * len(phi), "hess_inv0": guess}
        found = minimize(risk, phi, jac=True, method="BFGS", options=options)
    if not np.isfinite(found.x).all():
        return phi, True
    runs_away = bool(found.x.any()) and risk(2 * found.x)[0] <= found.fun
    return found.x, runs_away or found.status == 1

"""A user's loss as it is now, whatever it was when JAX last saw it. Shapes: N rows, p columns.

JAX remembers a function's trace by the function's identity. So a loss object whose setting has
changed, or a function whose global has, would go on with the old value. Here the loss is traced
anew for each posterior, and compiled code is reused only for a trace that computes the same.
"""

import functools
import hashlib
import itertools
import threading
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from tabmgp import jax_scope

KEPT = 128  # compiled losses. A sweep comes back to each of its own in every repetition
_TRACES = itertools.count(1)
_TRACING = threading.Lock()


class Risk(NamedTuple):
    """Functions of (φ, back, x [N, p], y [N], weights [N]): the mean loss at θ = back @ φ."""

    value_and_gradient: Callable
    hessian: Callable


_COMPILED: dict[str, Risk] = {}  # by the hash of what each computes, the oldest first


def risk_of(loss: Callable, theta: np.ndarray, x: np.ndarray, y: np.ndarray) -> Risk:
    """Return the risk of `loss(theta, x, y)`, for arguments of the same shapes and types."""
    import jax

    with _TRACING, jax_scope.on_cpu(float64=True):
        # A new value of the context keeps JAX from every earlier trace, also of an inner `jit`.
        with _context()(next(_TRACES)):
            row_loss = _frozen(loss, theta, x, y)
            program = jax.jit(jax.value_and_grad(row_loss)).lower(theta, x, y).as_text()
        key = hashlib.sha256(program.encode()).hexdigest()
        risk = _COMPILED.pop(key, None)
        if risk is None:
            risk = _compiled(row_loss)
        _COMPILED[key] = risk  # as the newest
        if len(_COMPILED) > KEPT:
            oldest = next(iter(_COMPILED))
            del _COMPILED[oldest]
    return risk


@functools.cache
def _context() -> Any:
    """Return a setting whose value JAX includes in the key of every trace that it remembers."""
    import jax

    return jax.make_user_context(default_value=0)


def _frozen(loss: Callable, *arguments: np.ndarray) -> Callable:
    """Return a function that computes what the loss does now, and never calls it again."""
    import jax
    from jax.extend.core import jaxpr_as_fun

    def one_number(theta: Any, x: Any, y: Any) -> Any:
        return jax.numpy.reshape(loss(theta, x, y), ()).astype(float)

    traced = jax.make_jaxpr(one_number)(*arguments)
    # The trace refers to the user's arrays, which may yet be changed in place.
    traced = traced.replace(consts=[np.array(constant) for constant in traced.consts])
    run = jaxpr_as_fun(traced)
    return lambda theta, x, y: run(theta, x, y)[0]


def _compiled(row_loss: Callable) -> Risk:
    """Return the weighted mean of one row's loss, with its derivatives, compiled at first use."""
    import jax

    def risk(phi: Any, back: Any, x: Any, y: Any, weights: Any) -> Any:
        return weights @ jax.vmap(row_loss, (None, 0, 0))(back @ phi, x, y)

    return Risk(jax.jit(jax.value_and_grad(risk)), jax.jit(jax.hessian(risk)))

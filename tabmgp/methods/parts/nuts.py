"""The parametric posterior by NumPyro's NUTS. Importing this module imports JAX."""

import functools
import timeit

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpyro import diagnostics
from numpyro.infer import NUTS

from tabmgp import jax_scope
from tabmgp.engine import time_estimate
from tabmgp.functionals import softmax
from tabmgp.functionals.base import Functional
from tabmgp.methods import asymptotic
from tabmgp.streams import Streams

DIFFUSE_SD = 10.0
GRADIENTS = 12  # that a step takes, about, where the posterior is near N(0, I)


def sample(
    functional: Functional, streams: Streams, diffuse: bool, chains: int, warmup: int, kept: int
) -> tuple[np.ndarray, dict[str, float]]:
    """Draws [chain, draw, P], with the worst R-hat and effective size, and the divergences."""
    observed = functional.sample
    classes = observed.data.classes
    y = observed.data.y if classes else observed.less_offset()
    offset = softmax.logit_offset(observed) if classes else None
    noise = asymptotic.noise_sd(functional)

    # θ = back·φ, with the prior φ ~ N(mean, precision⁻¹).
    back, z = functional.basis.back, functional.basis.z
    mode = mean = asymptotic.estimate_in_basis(functional)
    if not diffuse:
        precision = asymptotic.information(functional, z, mean)
    else:
        sd = DIFFUSE_SD
        if not asymptotic.in_own_units(observed):
            back, z = np.eye(len(back)), observed.design
        elif not classes:  # so that the prior is as diffuse in any units
            sd *= np.sqrt(np.mean(y**2))
        mean = np.zeros((len(mean), z.shape[1]))
        precision = np.eye(mean.size) / sd**2
        if classes:
            counts = np.eye(len(classes))[y].T[None]
            logits = None if offset is None else offset[None]
            mode = softmax.newton(z, counts, mean[None], precision, logits)[0][0]
        else:
            mode = np.linalg.solve(z.T @ z + noise**2 * precision, z.T @ y)[None]

    # NUTS moves in η, with φ = mode + root·η, where the posterior is about N(0, I).
    root = asymptotic.inverse_root(asymptotic.information(functional, z, mode) + precision)
    known = -y if not classes else 0 if offset is None else offset[1:]
    likelihood = (
        np.kron(np.eye(len(mode)), z) @ root / noise,  # [outputs × n, size]: logits or residuals
        (mode @ z.T + known) / noise,
        np.eye(len(classes))[y].T[1:] if classes else None,
    )
    prior = root.T @ precision @ root, root.T @ precision @ (mode - mean).ravel()
    rng = streams.rng("nuts")
    starts = rng.normal(0, 2, (chains, mode.size))
    # The chains run as one compiled call, so the products of a gradient are timed ahead.
    slope = likelihood[0]
    each = min(timeit.repeat(lambda: slope @ starts[0] @ slope, number=1, repeat=5))
    time_estimate.tell(f"{chains} Markov chains", chains * (warmup + kept) * GRADIENTS * each)
    with jax_scope.on_cpu(float64=True):
        keys = jax.random.split(jax.random.PRNGKey(rng.integers(2**32)), chains)
        eta, diverged = _chains(keys, starts, likelihood, prior, warmup, kept)
    theta = (mode.ravel() + np.asarray(eta) @ root.T) @ np.kron(np.eye(len(mode)), back).T

    moving = theta[..., theta.std((0, 1)) > 0]
    return theta, {
        "r_hat": float(diagnostics.split_gelman_rubin(moving).max()),
        "ess": float(diagnostics.effective_sample_size(moving).min()),
        "divergences": int(np.sum(diverged)),
    }


@functools.partial(jax.jit, static_argnames=("warmup", "kept"))
def _chains(
    keys: Array, starts: Array, likelihood: tuple, prior: tuple, warmup: int, kept: int
) -> tuple[Array, Array]:
    """The data are arguments, so this is compiled once for each shape."""
    (slope, base, indicators), (precision, pull) = likelihood, prior

    def potential(eta: Array) -> Array:
        fit = base + (slope @ eta).reshape(base.shape)
        if indicators is None:
            loss = (fit**2).sum() / 2
        else:
            top = jax.lax.stop_gradient(jnp.maximum(fit.max(0), 0))
            log_total = top + jnp.log(jnp.exp(-top) + jnp.exp(fit - top).sum(0))
            loss = log_total.sum() - (indicators * fit).sum()
        return loss + eta @ (precision @ eta / 2 + pull)

    def chain(inputs: tuple[Array, Array]) -> tuple[Array, Array]:
        kernel = NUTS(potential_fn=potential)

        def step(state: tuple, _: None) -> tuple[tuple, tuple[Array, Array]]:
            new = kernel.sample(state, (), {})
            return new, (new.z, new.diverging)

        state = kernel.init(inputs[0], warmup, inputs[1], (), {})
        eta, diverged = jax.lax.scan(step, state, length=warmup + kept)[1]
        return eta[warmup:], diverged[warmup:]

    return jax.lax.map(chain, (keys, starts))

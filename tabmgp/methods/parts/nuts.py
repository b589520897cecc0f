"""The parametric posterior by NumPyro's NUTS. Importing this module imports JAX.

There are three sets of coordinates. The user gets θ. The prior is normal in φ, where θ = back·φ.
NUTS moves in η, where φ = mode + root·η, and the posterior is about N(0, I).

Shapes: n rows; J linear predictors of p columns each; P parameters; S = J·p coordinates.
"""

import functools
import timeit
from typing import NamedTuple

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

DIFFUSE_SD = 10.0  # the paper's diffuse prior is N(0, 10²)
START_SD = 2  # of the chains' starts in η: wider than the posterior, as R-hat needs
GRADIENTS = 12  # that a step takes, about, where the posterior is near N(0, I)


class _Model(NamedTuple):
    """The design and the prior in φ, and the posterior's mode."""

    z: np.ndarray  # [n, p]
    back: np.ndarray  # [P / J, p]
    prior_mean: np.ndarray  # [J, p]
    prior_precision: np.ndarray  # [S, S]
    mode: np.ndarray  # [J, p]


class _Potential(NamedTuple):
    """The terms of the negative log posterior in η.

    The fit is base + slope·η: a classifier's logits, or a regression's residuals in noise sds.
    """

    slope: np.ndarray  # [J·n, S]
    base: np.ndarray  # [J, n]
    indicators: np.ndarray | None  # [J, n], of each class but the first; None for regression
    prior_precision: np.ndarray  # [S, S]
    prior_gradient: np.ndarray  # [S], at η = 0


def sample(
    functional: Functional, streams: Streams, diffuse: bool, chains: int, warmup: int, kept: int
) -> tuple[np.ndarray, dict[str, float]]:
    """Return draws [chain, draw, P], and the worst R-hat, least effective size and divergences."""
    if diffuse:
        model = _with_diffuse_prior(functional)
    else:
        model = _with_asymptotic_prior(functional)
    information = asymptotic.information(functional, model.z, model.mode)
    root = asymptotic.inverse_root(information + model.prior_precision)
    potential = _potential(functional, model, root)

    rng = streams.rng("nuts")
    starts = rng.normal(0, START_SD, (chains, model.mode.size))
    # The chains run as one compiled call, so the products of a gradient are timed ahead.
    slope = potential.slope
    gradient_seconds = min(timeit.repeat(lambda: slope @ starts[0] @ slope, number=1, repeat=5))
    seconds = chains * (warmup + kept) * GRADIENTS * gradient_seconds
    time_estimate.tell(f"{chains} Markov chains", seconds)
    with jax_scope.on_cpu(float64=True):
        keys = jax.random.split(jax.random.PRNGKey(rng.integers(2**32)), chains)
        eta, diverged = _chains(keys, starts, potential, warmup, kept)

    phi = model.mode.ravel() + np.asarray(eta) @ root.T
    theta = phi @ np.kron(np.eye(len(model.mode)), model.back).T
    varying = theta[..., theta.std((0, 1)) > 0]
    return theta, {
        "r_hat": float(diagnostics.split_gelman_rubin(varying).max()),
        "ess": float(diagnostics.effective_sample_size(varying).min()),
        "divergences": int(np.sum(diverged)),
    }


def _with_asymptotic_prior(functional: Functional) -> _Model:
    """Return the model with the paper's prior N(θ̂, H⁻¹), under which the mode is θ̂."""
    basis = functional.basis
    estimate = asymptotic.estimate_in_basis(functional)
    precision = asymptotic.information(functional, basis.z, estimate)
    return _Model(basis.z, basis.back, estimate, precision, mode=estimate)


def _with_diffuse_prior(functional: Functional) -> _Model:
    """Return the model with a wide prior about zero."""
    observed = functional.sample
    classes = observed.data.classes
    z = functional.basis.z
    back = functional.basis.back
    sd = DIFFUSE_SD
    if not asymptotic.in_own_units(observed):  # as in the paper, the prior is on θ itself
        z = observed.design
        back = np.eye(len(back))
    elif not classes:  # so that the prior is as diffuse in any units
        sd *= np.sqrt(np.mean(observed.less_offset() ** 2))
    predictors = len(asymptotic.estimate_in_basis(functional))
    mean = np.zeros((predictors, z.shape[1]))
    precision = np.eye(mean.size) / sd**2

    if classes:
        counts = np.eye(len(classes))[observed.data.y].T[None]
        offset = softmax.logit_offset(observed)
        if offset is not None:
            offset = offset[None]
        modes, _ = softmax.newton(z, counts, mean[None], precision, offset)
        mode = modes[0]
    else:
        noise_sd = asymptotic.noise_sd(functional)
        gram = z.T @ z + noise_sd**2 * precision
        mode = np.linalg.solve(gram, z.T @ observed.less_offset())[None]
    return _Model(z, back, mean, precision, mode)


def _potential(functional: Functional, model: _Model, root: np.ndarray) -> _Potential:
    """Return the model's terms in η, where φ = mode + root·η."""
    observed = functional.sample
    classes = observed.data.classes
    at_mode = model.mode @ model.z.T  # [J, n]
    indicators = None
    if classes:
        indicators = np.eye(len(classes))[observed.data.y].T[1:]
        offset = softmax.logit_offset(observed)
        if offset is not None:
            at_mode = at_mode + offset[1:]
    else:
        at_mode = at_mode - observed.less_offset()

    noise_sd = asymptotic.noise_sd(functional)
    return _Potential(
        slope=np.kron(np.eye(len(model.mode)), model.z) @ root / noise_sd,
        base=at_mode / noise_sd,
        indicators=indicators,
        prior_precision=root.T @ model.prior_precision @ root,
        prior_gradient=root.T @ model.prior_precision @ (model.mode - model.prior_mean).ravel(),
    )


@functools.partial(jax.jit, static_argnames=("warmup", "kept"))
def _chains(
    keys: Array, starts: Array, terms: _Potential, warmup: int, kept: int
) -> tuple[Array, Array]:
    """Return η [chain, kept, S], and whether each of those steps diverged.

    The data are arguments, so this is compiled once for each shape.
    """

    def potential(eta: Array) -> Array:
        fit = jnp.add(terms.base, (terms.slope @ eta).reshape(terms.base.shape))
        if terms.indicators is None:
            loss = (fit**2).sum() / 2
        else:
            # The log of the sum of exp over the classes, of which the first has the logit 0.
            largest = jax.lax.stop_gradient(jnp.maximum(fit.max(0), 0))
            log_total = largest + jnp.log(jnp.exp(-largest) + jnp.exp(fit - largest).sum(0))
            loss = log_total.sum() - (terms.indicators * fit).sum()
        return loss + eta @ (terms.prior_precision @ eta / 2 + terms.prior_gradient)

    def chain(key_and_start: tuple[Array, Array]) -> tuple[Array, Array]:
        key, start = key_and_start
        kernel = NUTS(potential_fn=potential)

        def step(state: tuple, _: None) -> tuple[tuple, tuple[Array, Array]]:
            new = kernel.sample(state, (), {})
            return new, (new.z, new.diverging)

        state = kernel.init(key, warmup, start, (), {})
        _, (eta, diverged) = jax.lax.scan(step, state, length=warmup + kept)
        return eta[warmup:], diverged[warmup:]

    return jax.lax.map(chain, (keys, starts))

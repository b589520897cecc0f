"""The copula predictive of Fong, Holmes and Walker (2023, §4.4.2-3), in compiled JAX.

Shapes: B rollouts or orderings, n observed rows, K points of each row's distribution function.
Importing this module imports JAX.
"""

from collections.abc import Sequence
from dataclasses import replace
from itertools import compress
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from scipy.special import ndtr, ndtri

from tabmgp import jax_scope
from tabmgp.data.dataset import Data
from tabmgp.engine.martingale import Rollouts
from tabmgp.engine.rule import Context, Rule, members
from tabmgp.engine.time_estimate import TimeEstimate
from tabmgp.engine.urn import urn
from tabmgp.errors import TabMGPError
from tabmgp.streams import Streams

RHO, CLIP, ORDERINGS, GRID, NODES, PAIRS = 0.8, 1e-6, 10, 100, 14, 5
ROUNDING = 0.01  # how far a model's sums in half precision may stray outside [0, 1]
PIECE = 200  # observed rows that are taken at once, after which the time left is known


def log_kernel(data: Data) -> np.ndarray:
    """[n, n]: the log of the product over features of Gaussian copula densities."""
    coded = np.array([name in data.levels for name in data.features], bool)
    numbers = replace(data, x=data.x[:, ~coded], features=list(compress(data.features, ~coded)))
    # As the paper's: a plain 0 or 1 for every level that the sample has.
    levels = [c[:, None] == np.unique(c[~np.isnan(c)]) for c in data.x[:, coded].T]
    z = np.hstack([numbers.encoded(), *levels]).clip(ndtri(CLIP), -ndtri(CLIP))
    squares = (z**2).sum(1)
    exponent = 2 * RHO * z @ z.T - RHO**2 * (squares[:, None] + squares)
    return exponent / (2 * (1 - RHO**2)) - z.shape[1] * np.log(1 - RHO**2) / 2


def weight(i: Array, log_k: Array) -> Array:
    """α of the i-th observation, counted from 1."""
    a = (2 - 1 / i) / (i + 1)
    return jax.nn.sigmoid(jnp.log(a) - jnp.log1p(-a) + log_k)


def update_continuous(c: Array, score: Array, alpha: Array) -> Array:
    """On c = 2u - 1, with score = erf⁻¹(2v - 1): erf and its inverse cost less than Φ and Φ⁻¹."""
    moved = lax.erf((lax.erf_inv(c) - RHO * score) / (1 - RHO**2) ** 0.5)
    return jnp.clip(c + alpha * (moved - c), 2 * CLIP - 1, 1 - 2 * CLIP)


def update_binary(p: Array, v: Array, y: Array, alpha: Array) -> Array:
    both = jnp.minimum(p, v)
    f = jnp.where(y == 1, both / (p * v), (1 - both / p) / (1 - v))
    return jnp.clip(p * (1 - alpha + alpha * (1 - RHO + RHO * f)), CLIP, 1 - CLIP)


@jax.jit
def _continuous(c: Array, log_k: Array, first: int, rows: Array, seen: Array | None) -> Array:
    """Update c [B, n, K] at rows [B, T]. Without `seen`, each row's own last point is its y."""
    batch, n, points = c.shape

    def step(c: Array, inputs: tuple) -> tuple[Array, None]:
        i, row, level = inputs
        level = c[-1, n * jnp.arange(batch) + row] if level is None else level
        score, alpha = lax.erf_inv(level).repeat(n), weight(i, log_k[row]).ravel()
        # Or XLA would work these two out again for each point.
        return update_continuous(c, *lax.optimization_barrier((score, alpha))), None

    numbers = first + jnp.arange(rows.shape[1], dtype=c.dtype)
    inputs = numbers, rows.T, None if seen is None else seen.T
    # As [K, B n]: XLA vectorises only a long last axis.
    return lax.scan(step, c.reshape(-1, points).T, inputs)[0].T.reshape(c.shape)


@jax.jit
def _binary(p: Array, log_k: Array, first: int, rows: Array, levels: Array) -> tuple[Array, Array]:
    """Update p [B, n] at rows [B, T], with y = 1 where the level exceeds P(y = 0)."""

    def step(p: Array, inputs: tuple) -> tuple[Array, Array]:
        i, row, level = inputs
        v = p[jnp.arange(len(p)), row][:, None]
        y = level[:, None] > 1 - v
        return update_binary(p, v, y, weight(i, log_k[row])), y[:, 0]

    p, y = lax.scan(step, p, (first + jnp.arange(rows.shape[1], dtype=p.dtype), rows.T, levels.T))
    return p, y.T


class CopulaRule:
    """The copula's predictive.

    `start` is the rule whose predictive at the observed data replaces the copula's own.
    """

    def __init__(self, data: Data, streams: Streams, start: Rule | None = None) -> None:
        self.data, self.streams, self.log_k = data, streams, log_kernel(data)
        self.grid = np.linspace(data.y.min(), data.y.max(), GRID)
        # P(1 | x) as [n], or the distribution function on the grid as [n, GRID].
        self.start = (self._ask(start) if start else self._fit()).clip(CLIP, 1 - CLIP)

    def _ask(self, rule: Rule) -> np.ndarray:
        """Return the mean of the members' predictives at the observed rows."""
        data = self.data
        count = members(rule)
        rows = np.tile(np.arange(data.n), (count, 1))  # [members, n]
        predictive: Any = rule(Context(data, rows, data.y[rows], np.arange(count)), rows)
        if data.classes:
            return _checked(predictive[..., 1]).mean(0)
        return _checked(predictive.cdf(self.grid)).mean(0)

    def _fit(self) -> np.ndarray:
        data, rng = self.data, self.streams.rng("orderings")
        orders = np.stack([rng.permutation(data.n) for _ in range(ORDERINGS)])
        with jax_scope.on_cpu(float64=bool(data.classes)):
            if data.classes:
                p, _ = _binary(np.full(orders.shape, 0.5), self.log_k, 1, orders, data.y[orders])
                return np.mean(np.asarray(p), 0)
            y = np.column_stack([np.tile(self.grid, (data.n, 1)), data.y])
            u = ndtr((y - data.y.mean()) / data.y.std()).clip(CLIP, 1 - CLIP)
            c, passed = (
                np.tile(2 * u - 1, (ORDERINGS, 1, 1)),
                TimeEstimate("the copula's start", data.n),
            )
            for first in range(0, data.n, PIECE):
                rows = orders[:, first : first + PIECE]
                c = np.asarray(_continuous(c, self.log_k, first + 1, rows, None))
                passed(rows.shape[1])
        return (np.asarray(c, float)[..., :-1].mean(0) + 1) / 2

    def __call__(self, context: Context, queries: np.ndarray) -> np.ndarray:
        """The binary copula as a predictive rule, by replaying the context."""
        n, p = self.data.n, np.tile(self.start, (len(queries), 1))
        with jax_scope.on_cpu(float64=True):
            for i in range(n, context.rows.shape[1]):
                step = slice(i, i + 1)
                p, _ = _binary(p, self.log_k, i + 1, context.rows[:, step], context.y[:, step])
        p = np.take_along_axis(np.asarray(p), queries, 1)
        return np.stack([1 - p, p], 2)

    def roll_out(self, draws: Sequence[int], steps: int, nodes: bool) -> Rollouts:
        """Binary: the T imagined rows. Regression: five draws of P_N at each row."""
        n = self.data.n
        rows = urn(n, self.streams.uniform("x", draws, steps))
        levels = self.streams.uniform("y", draws, steps)
        if self.data.classes:
            p = np.tile(self.start, (len(draws), 1))
            with jax_scope.on_cpu(float64=True):
                _, y = _binary(p, self.log_k, n + 1, rows, levels)
            return Rollouts(rows, np.asarray(y, int))

        # The steps act on u alone and smoothly in its probit, so a few nodes do for the grid.
        probits = ndtri(self.start[:, [0, -1]]).clip(-3.5, 3.5)
        knots = np.linspace(probits[:, 0], probits[:, 1], NODES, axis=1)
        c = np.tile(2 * (ndtr(knots) if nodes else self.start) - 1, (len(draws), 1, 1))
        with jax_scope.on_cpu(float64=False):
            c = _continuous(c, self.log_k, n + 1, rows, 2 * levels.clip(CLIP, 1 - CLIP) - 1)
        final = np.maximum.accumulate((np.asarray(c, float) + 1) / 2, 2)
        u = self.streams.uniform("pairs", draws, n * PAIRS).reshape(-1, n, PAIRS)
        if nodes:
            u, final = ndtr(_interpolate(ndtri(u), ndtri(final), knots)), self.start
        y = _interpolate(u, final, self.grid)
        return Rollouts(np.tile(np.arange(n).repeat(PAIRS), (len(y), 1)), y.reshape(len(y), -1))


def _checked(chances: np.ndarray) -> np.ndarray:
    """Return a model's probabilities, or raise if they are none.

    The updates only compare with them, so NaN would pass for a class that is never drawn.
    """
    is_probability = (chances >= -ROUNDING) & (chances <= 1 + ROUNDING)
    if not is_probability.all():
        raise TabMGPError(
            "the model gave the copula a start that is not made of probabilities, such as NaN; "
            "check its weights, or use method=copula"
        )
    return chances


def _interpolate(at: np.ndarray, xs: np.ndarray, ys: np.ndarray) -> np.ndarray:
    """np.interp along the last axis: at [B, n, m]; xs and ys broadcast to [B, n, K]."""
    xs, ys = (np.broadcast_to(a, (*at.shape[:2], a.shape[-1])) for a in (xs, ys))
    k = (xs[:, :, None] < at[..., None]).sum(3).clip(1, xs.shape[2] - 1)
    (x0, x1), (y0, y1) = ([np.take_along_axis(a, j, 2) for j in (k - 1, k)] for a in (xs, ys))
    return y0 + (y1 - y0) * ((at - x0) / np.maximum(x1 - x0, 1e-300)).clip(0, 1)

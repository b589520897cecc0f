"""The copula predictive of Fong, Holmes and Walker (2023, §4.4.2-3), in compiled JAX.

Each observation (x', y') moves the predictive at every x by a share α, which falls with the
observation's number and with the distance from x to x'. A classifier's state is p = P(1 | x). A
regressor's is u = P(y | x) at some points y, carried as c = 2u - 1.

Shapes: B rollouts or orderings, n observed rows, T steps, K points of each row's distribution
function. Importing this module imports JAX.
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

# These are as the TabMGP paper runs the method.
RHO = 0.8  # the copula's correlation, for y and for each feature
CLIP = 1e-6  # how close a probability may come to 0 or 1
ORDERINGS = 10  # of the observed rows, over which the starting predictive is averaged
GRID = 100  # values of y, over its observed range
PAIRS = 5  # draws of y from the final predictive at each observed row

NODES = 14  # the points that a fast rollout carries in place of the grid
MOST_PROBIT = 3.5  # the nodes lie within this many sds
ROUNDING = 0.01  # how far a model's sums in half precision may stray outside [0, 1]
PIECE = 200  # observed rows that are taken at once, after which the time left is known


def log_kernel(data: Data) -> np.ndarray:
    """Return log k [n, n], where k is the product over features of Gaussian copula densities."""
    is_category = np.array([name in data.levels for name in data.features], bool)
    numeric_names = list(compress(data.features, ~is_category))
    blocks = [replace(data, x=data.x[:, ~is_category], features=numeric_names).encoded()]
    for codes in data.x[:, is_category].T:
        # As the paper's: a plain 0 or 1 for every level that the sample has.
        levels = np.unique(codes[~np.isnan(codes)])
        blocks.append(codes[:, None] == levels)
    z = np.hstack(blocks).clip(ndtri(CLIP), -ndtri(CLIP))

    squares = (z**2).sum(1)
    exponent = 2 * RHO * z @ z.T - RHO**2 * (squares[:, None] + squares)
    return exponent / (2 * (1 - RHO**2)) - z.shape[1] * np.log(1 - RHO**2) / 2


def weight(i: Array, log_k: Array) -> Array:
    """Return α = a·k / (1 - a + a·k) for the i-th observation, counted from 1."""
    a = (2 - 1 / i) / (i + 1)
    return jax.nn.sigmoid(jnp.log(a) - jnp.log1p(-a) + log_k)


def update_continuous(c: Array, score: Array, alpha: Array) -> Array:
    """Return c after u ← (1 - α)·u + α·Φ((Φ⁻¹(u) - ρ·Φ⁻¹(v)) / √(1 - ρ²)), where v = P(y' | x').

    It works on c = 2u - 1 and score = erf⁻¹(2v - 1), since erf and its inverse cost less than Φ
    and Φ⁻¹.
    """
    conditional = lax.erf((lax.erf_inv(c) - RHO * score) / (1 - RHO**2) ** 0.5)
    return jnp.clip(c + alpha * (conditional - c), 2 * CLIP - 1, 1 - 2 * CLIP)


def update_binary(p: Array, v: Array, y: Array, alpha: Array) -> Array:
    """Return p = P(1 | x) after seeing the class y at a row x' where v = P(1 | x')."""
    both_one = jnp.minimum(p, v)  # their joint chance, if they are as dependent as they can be
    ratio = jnp.where(y == 1, both_one / (p * v), (1 - both_one / p) / (1 - v))
    return jnp.clip(p * (1 - alpha + alpha * (1 - RHO + RHO * ratio)), CLIP, 1 - CLIP)


@jax.jit
def _scan_continuous(
    c: Array, log_k: Array, first: int, rows: Array, levels: Array | None
) -> Array:
    """Return c [B, n, K] after the observations at `rows` [B, T], numbered from `first`.

    `levels` [B, T] holds 2v - 1 for each. Without it, each row's own last point is its y.
    """
    batch, n, points = c.shape

    def step(c: Array, observation: tuple) -> tuple[Array, None]:
        i, row, level = observation
        if level is None:
            level = c[-1, n * jnp.arange(batch) + row]
        score = lax.erf_inv(level).repeat(n)
        alpha = weight(i, log_k[row]).ravel()
        # Without the barrier, XLA would work these two out again for each point.
        score, alpha = lax.optimization_barrier((score, alpha))
        return update_continuous(c, score, alpha), None

    numbers = first + jnp.arange(rows.shape[1], dtype=c.dtype)
    observations = (numbers, rows.T, None if levels is None else levels.T)
    # The state is carried as [K, B·n], since XLA vectorises only a long last axis.
    final, _ = lax.scan(step, c.reshape(-1, points).T, observations)
    return final.T.reshape(c.shape)


@jax.jit
def _scan_binary(
    p: Array, log_k: Array, first: int, rows: Array, levels: Array
) -> tuple[Array, Array]:
    """Return p [B, n] after the observations at `rows` [B, T], and their classes [B, T].

    A class is 1 where its level exceeds P(y = 0). So a uniform level draws a class, and a level of
    0 or 1 gives that class.
    """

    def step(p: Array, observation: tuple) -> tuple[Array, Array]:
        i, row, level = observation
        v = p[jnp.arange(len(p)), row][:, None]
        y = level[:, None] > 1 - v
        return update_binary(p, v, y, weight(i, log_k[row])), y[:, 0]

    numbers = first + jnp.arange(rows.shape[1], dtype=p.dtype)
    p, y = lax.scan(step, p, (numbers, rows.T, levels.T))
    return p, y.T


class CopulaRule:
    """The copula's predictive.

    `start` is the rule whose predictive at the observed data replaces the copula's own.
    """

    def __init__(self, data: Data, streams: Streams, start: Rule | None = None) -> None:
        self.data = data
        self.streams = streams
        self.log_k = log_kernel(data)
        self.grid = np.linspace(data.y.min(), data.y.max(), GRID)
        if start:
            predictive = self._start_from_rule(start)
        elif data.classes:
            predictive = self._fit_binary()
        else:
            predictive = self._fit_continuous()
        # P(1 | x) as [n], or the distribution function on the grid as [n, GRID].
        self.start = predictive.clip(CLIP, 1 - CLIP)

    def _start_from_rule(self, rule: Rule) -> np.ndarray:
        """Return the mean of the members' predictives at the observed rows."""
        data = self.data
        count = members(rule)
        rows = np.tile(np.arange(data.n), (count, 1))  # [members, n]
        predictive: Any = rule(Context(data, rows, data.y[rows], np.arange(count)), rows)
        if data.classes:
            return _checked(predictive[..., 1]).mean(0)
        return _checked(predictive.cdf(self.grid)).mean(0)

    def _orderings(self) -> np.ndarray:
        """Return random orders [ORDERINGS, n] of the observed rows."""
        rng = self.streams.rng("orderings")
        return np.stack([rng.permutation(self.data.n) for _ in range(ORDERINGS)])

    def _fit_binary(self) -> np.ndarray:
        """Return P(1 | x) [n] after the observed rows, starting from ½."""
        orderings = self._orderings()
        p = np.full(orderings.shape, 0.5)
        with jax_scope.on_cpu(float64=True):
            fitted, _ = _scan_binary(p, self.log_k, 1, orderings, self.data.y[orderings])
            return np.mean(np.asarray(fitted), 0)

    def _fit_continuous(self) -> np.ndarray:
        """Return the distribution functions [n, GRID] after the observed rows, from a normal."""
        data = self.data
        orderings = self._orderings()
        # Each row carries its own y as a last point, where its update reads v.
        points = np.column_stack([np.tile(self.grid, (data.n, 1)), data.y])
        u = ndtr((points - data.y.mean()) / data.y.std()).clip(CLIP, 1 - CLIP)
        c = np.tile(2 * u - 1, (ORDERINGS, 1, 1))
        with jax_scope.on_cpu(float64=False):
            count_done = TimeEstimate("the copula's start", data.n)
            for done in range(0, data.n, PIECE):
                rows = orderings[:, done : done + PIECE]
                c = np.asarray(_scan_continuous(c, self.log_k, done + 1, rows, None))
                count_done(rows.shape[1])
        on_grid = np.asarray(c, float)[..., :-1]
        return (on_grid.mean(0) + 1) / 2

    def __call__(self, context: Context, queries: np.ndarray) -> np.ndarray:
        """Return the binary copula's chances [B, m, 2], by replaying the imagined rows."""
        p = np.tile(self.start, (len(queries), 1))
        with jax_scope.on_cpu(float64=True):
            for i in range(self.data.n, context.rows.shape[1]):
                step = slice(i, i + 1)
                p, _ = _scan_binary(p, self.log_k, i + 1, context.rows[:, step], context.y[:, step])
        p = np.take_along_axis(np.asarray(p), queries, 1)
        return np.stack([1 - p, p], 2)

    def roll_out(self, draws: Sequence[int], steps: int, nodes: bool) -> Rollouts:
        """Return the rows that θ is fitted to.

        For two classes those are the T imagined rows. For regression they are `PAIRS` draws from
        the final predictive at each observed row. With `nodes`, a few points do for the grid.
        """
        n = self.data.n
        rows = urn(n, self.streams.uniform("x", draws, steps))
        levels = self.streams.uniform("y", draws, steps)
        if self.data.classes:
            p = np.tile(self.start, (len(draws), 1))
            with jax_scope.on_cpu(float64=True):
                _, classes = _scan_binary(p, self.log_k, n + 1, rows, levels)
            return Rollouts(rows, np.asarray(classes, int))

        u = self.streams.uniform("pairs", draws, n * PAIRS).reshape(-1, n, PAIRS)
        if nodes:
            # The steps act on u alone and smoothly in its probit, so interpolation undoes them.
            probit_range = ndtri(self.start[:, [0, -1]]).clip(-MOST_PROBIT, MOST_PROBIT)
            probits = np.linspace(probit_range[:, 0], probit_range[:, 1], NODES, axis=1)
            final = self._after_steps(ndtr(probits), rows, levels)
            u_at_start = ndtr(_interpolate(ndtri(u), ndtri(final), probits))
            y = _interpolate(u_at_start, self.start, self.grid)
        else:
            final = self._after_steps(self.start, rows, levels)
            y = _interpolate(u, final, self.grid)
        paired_rows = np.tile(np.arange(n).repeat(PAIRS), (len(y), 1))
        return Rollouts(paired_rows, y.reshape(len(y), -1))

    def _after_steps(self, u: np.ndarray, rows: np.ndarray, levels: np.ndarray) -> np.ndarray:
        """Return u [n, K] as [B, n, K], after the steps at `rows` with uniform `levels` [B, T]."""
        c = np.tile(2 * u - 1, (len(rows), 1, 1))
        centred_levels = 2 * levels.clip(CLIP, 1 - CLIP) - 1
        with jax_scope.on_cpu(float64=False):
            final = _scan_continuous(c, self.log_k, self.data.n + 1, rows, centred_levels)
        # Rounding must not let a distribution function fall.
        return np.maximum.accumulate((np.asarray(final, float) + 1) / 2, 2)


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
    """Return np.interp along the last axis, for `at` [B, n, m]. The rest broadcast to [B, n, K]."""
    shape = (*at.shape[:2], xs.shape[-1])
    xs = np.broadcast_to(xs, shape)
    ys = np.broadcast_to(ys, shape)
    right = (xs[:, :, None] < at[..., None]).sum(3).clip(1, xs.shape[2] - 1)
    x_left = np.take_along_axis(xs, right - 1, 2)
    x_right = np.take_along_axis(xs, right, 2)
    y_left = np.take_along_axis(ys, right - 1, 2)
    y_right = np.take_along_axis(ys, right, 2)
    fraction = ((at - x_left) / np.maximum(x_right - x_left, 1e-300)).clip(0, 1)
    return y_left + (y_right - y_left) * fraction

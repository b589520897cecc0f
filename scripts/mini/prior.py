"""The synthetic tasks on which the bundled model is trained and validated.

Shapes: B tasks, n distinct rows, d features, K classes or outputs.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.special import ndtr, softmax

Rng = np.random.Generator
MAX_LEVELS = 6


def log_uniform(rng: Rng, low: float, high: float, size=None) -> np.ndarray:
    return np.exp(rng.uniform(np.log(low), np.log(high), size))


def sometimes(rng: Rng, chance: float, value: np.ndarray, otherwise) -> np.ndarray:
    """For each task, its `value` [B, ., .] with that chance."""
    return np.where(rng.random((len(value), 1, 1)) < chance, value, otherwise)


def standardise(a: np.ndarray) -> np.ndarray:
    return (a - a.mean(1, keepdims=True)) / (a.std(1, keepdims=True) + 1e-6)


@dataclass
class Features:
    x: np.ndarray  # [B, n, d]
    categorical: np.ndarray  # [B, 1, d]; such a column holds level numbers
    cause: np.ndarray  # [B, n, d]: the columns on the scale on which they act on the target


def features(rng: Rng, tasks: int, n: int, d: int, hard: bool) -> Features:
    """Correlated columns: normal, uniform, skewed, rounded, mostly zero or categorical.

    `hard` columns may also be nearly collinear, have outliers, or act with diminishing returns.
    """
    per_column = (tasks, 1, d)
    rank = rng.integers(1, 4)
    strengths = [0, 0, 0.3, 0.7, 1.5, 3, 6] if hard else [0, 0.3, 0.7, 1.5]
    loadings = rng.normal(size=(tasks, rank, d)) * rng.choice(strengths, (tasks, 1, 1))
    z = rng.normal(size=(tasks, n, rank)) @ loadings + rng.normal(size=(tasks, n, d))
    z /= np.sqrt(1 + (loadings**2).sum(1, keepdims=True))

    kind = rng.choice(6, per_column, p=[0.3, 0.15, 0.25, 0.1, 0.08, 0.12])
    alike = rng.random((tasks, 1, 1)) < 0.25
    kind = np.where(alike, rng.integers(0, 2, (tasks, 1, 1)), kind)
    levels = rng.integers(2, MAX_LEVELS + 1, per_column)
    shapes = [
        z,
        ndtr(z),
        np.exp(z * rng.uniform(0.2, 1.2, per_column)) * rng.choice([1, 1, 1, -1], per_column),
        np.round(z * rng.uniform(0.6, 2.5, per_column)),
        np.maximum(z - rng.uniform(-0.5, 1, per_column), 0),
        np.minimum(np.floor(ndtr(z) ** log_uniform(rng, 0.5, 2, per_column) * levels), levels - 1),
    ]
    x = cause = np.choose(kind, shapes)
    if hard:
        bent = (rng.random((tasks, 1, 1)) < 0.4) & (rng.random(per_column) < 0.6) & (kind != 5)
        bend = log_uniform(rng, 1, 8, per_column) / (x.std(1, keepdims=True) + 1e-6)
        cause = np.where(bent, np.arcsinh(bend * x), x)
        wild = (rng.random((tasks, 1, 1)) < 0.25) & (rng.random(per_column) < 0.4) & (kind < 3)
        x = x * np.where(wild & (rng.random(x.shape) < 0.02), log_uniform(rng, 1.5, 5, x.shape), 1)
    return Features(x, kind == 5, cause)


def signal(rng: Rng, table: Features, outputs: int) -> np.ndarray:
    """A linear plus a small-network function [B, n, K] of the relevant columns, with sd 1."""
    tasks, _, d = table.x.shape
    level = np.where(table.categorical, table.x, 0).astype(int)
    effect = np.take_along_axis(rng.normal(size=(tasks, MAX_LEVELS, d)), level, 1)
    x = standardise(np.where(table.categorical, effect, table.cause))

    relevant = rng.random((tasks, 1, d)) < rng.choice([0.3, 0.7, 1, 1], (tasks, 1, 1))
    relevant[np.arange(tasks), 0, rng.integers(d, size=tasks)] = True
    x = x * relevant * np.exp(rng.normal(size=(tasks, 1, d)) * rng.uniform(0, 0.8, (tasks, 1, 1)))
    linear = x @ rng.normal(size=(tasks, d, outputs))

    width = rng.integers(2, 13)
    used = rng.random((tasks, d, width)) < rng.choice([1.5 / d, 3 / d, 1], (tasks, 1, 1))
    hidden = standardise(x @ (rng.normal(size=used.shape) * used))
    hidden = hidden * log_uniform(rng, 0.7, 2.5, (tasks, 1, 1)) + rng.normal(size=(tasks, 1, width))
    bends = [np.tanh(hidden), np.maximum(hidden, 0), np.sin(hidden), np.abs(hidden)]
    hidden = np.choose(rng.integers(0, len(bends), (tasks, 1, 1)), bends)
    bent = hidden @ rng.normal(size=(tasks, width, outputs))

    share = rng.beta(1, 1.5, (tasks, 1, 1)) * (rng.random((tasks, 1, 1)) < 0.7)
    return standardise(np.sqrt(1 - share) * standardise(linear) + share**0.5 * standardise(bent))


@dataclass
class Response:
    """y = warp(location + scale * noise), with sinh-arcsinh noise. Each field is [B, n or 1, 1]."""

    location: np.ndarray
    scale: np.ndarray
    skew: np.ndarray
    lightness: np.ndarray  # under 1 for heavy tails
    warp: np.ndarray

    def sample(self, rng: Rng, rows: np.ndarray) -> np.ndarray:
        """A response [B, N] for each of the rows [B, N]."""
        location, scale = (
            np.take_along_axis(a, rows[..., None], 1) for a in (self.location, self.scale)
        )
        noise = np.sinh((np.arcsinh(rng.normal(size=scale.shape)) + self.skew) / self.lightness)
        latent = np.clip(location + scale * noise, -12, 12)
        return (np.expm1(self.warp * latent) / self.warp)[..., 0]

    def cdf(self, y: np.ndarray, rows: int) -> np.ndarray:
        """P(Y <= y) as [B, rows, points] for the first rows, at y [B, 1, points]."""
        latent = np.log(np.maximum(1 + self.warp * y, 1e-30)) / self.warp
        noise = (latent - self.location[:, :rows]) / self.scale[:, :rows]
        return ndtr(np.sinh(self.lightness * np.arcsinh(noise) - self.skew))


def response(rng: Rng, table: Features) -> Response:
    """From nearly noise-free to nearly all noise; may be heteroscedastic, skewed, heavy-tailed."""
    per_task, maybe = (len(table.x), 1, 1), partial(sometimes, rng)
    both = signal(rng, table, 2)
    ratio = maybe(0.15, log_uniform(rng, 0.02, 0.2, per_task), log_uniform(rng, 0.2, 3, per_task))
    driver = maybe(0.5, both[..., :1] * rng.choice([-1, 1], per_task), both[..., 1:])
    spread = np.exp(driver.clip(-2, 2) * maybe(0.35, rng.uniform(0, 0.7, per_task), 0))
    total = np.sqrt(1 + ratio**2)
    return Response(
        location=both[..., :1] / total,
        scale=ratio * spread / total,
        skew=maybe(0.2, rng.normal(0, 0.4, per_task), 0),
        lightness=maybe(0.3, rng.uniform(0.55, 1.1, per_task), 1),
        warp=maybe(0.2, rng.uniform(0.1, 0.6, per_task) * rng.choice([1, 1, -1], per_task), 1e-6),
    )


def class_probabilities(rng: Rng, table: Features, classes: int) -> np.ndarray:
    """[B, n, K], from weak to nearly separable; classes may be imbalanced or ordered."""
    per_task = (len(table.x), 1, 1)
    logits = signal(rng, table, classes)
    if classes == 2:
        logits = logits[..., :1] * np.array([-0.5, 0.5])
    else:
        ranks = rng.permuted(np.tile(np.linspace(-1.5, 1.5, classes), per_task), axis=2)
        ordered = logits[..., :1] * ranks + 0.3 * logits
        logits = np.where(rng.random(per_task) < 0.25, ordered, logits)
    logits = logits * log_uniform(rng, 0.5, 9 if classes == 2 else 6, per_task)

    evenness = log_uniform(rng, 1.5, 15, per_task)
    shares = rng.gamma(evenness, size=(len(logits), 1, classes)) / evenness + 0.05
    shares /= shares.sum(2, keepdims=True)
    for _ in range(6):  # move the intercepts until the classes have about those shares
        logits = logits + np.log(shares / (softmax(logits, 2).mean(1, keepdims=True) + 1e-9))
    return softmax(logits, 2)


def with_missing_cells(rng: Rng, x: np.ndarray) -> np.ndarray:
    tasks, _, d = x.shape
    affected = (rng.random((tasks, 1, 1)) < 0.1) & (rng.random((tasks, 1, d)) < 0.4)
    return np.where(rng.random(x.shape) < affected * rng.uniform(0, 0.3, (tasks, 1, d)), np.nan, x)


def urn_counts(rng: Rng, tasks: int, n: int, steps: int) -> np.ndarray:
    """How often each of n rows stands in a context after that many steps of the urn: [B, n]."""
    return 1 + rng.multinomial(steps, rng.dirichlet(np.ones(n), tasks))

"""The regressor's third stage: tasks with the rough targets of real tables.

Their effects are mostly weak. Their noise is often heavy-tailed, and grows with the signal or with
one feature. The target may be skewed, rounded to counts, or piled up at a floor or a ceiling.

Shapes: B tasks, n distinct rows, d features.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np
import prior
from scipy.special import ndtri

SCORES = ndtri((np.arange(400) + 0.5) / 400)


def features(rng: prior.Rng, tasks: int, n: int, d: int) -> prior.Features:
    """Those of the earlier stages, with a quarter of the columns cut into yes or no."""
    table = prior.features(rng, tasks, n, d, hard=rng.random() < 0.6)
    blurred = prior.standardise(table.x) + rng.normal(size=table.x.shape)
    yes = blurred > rng.uniform(-1, 1.8, (tasks, 1, d))
    cut = rng.random((tasks, 1, d)) < 0.25
    x, cause = np.where(cut, yes, table.x), np.where(cut, yes, table.cause)
    return prior.Features(x, table.categorical | cut, cause)


@dataclass
class Recorded:
    """A response, rounded to a step and kept between a floor and a ceiling. Each is [B, 1, 1]."""

    exact: prior.Response
    step: np.ndarray
    floor: np.ndarray
    ceiling: np.ndarray

    def sample(self, rng: prior.Rng, rows: np.ndarray) -> np.ndarray:
        """A response [B, N] for each of the rows [B, N]."""
        y = np.round(self.exact.sample(rng, rows)[..., None] / self.step) * self.step
        return y.clip(self.floor, self.ceiling)[..., 0]

    def cdf(self, y: np.ndarray, rows: int) -> np.ndarray:
        """P(Y <= y) as [B, rows, points] for the first rows, at y [B, 1, points]."""
        inside = self.exact.cdf((np.floor(y / self.step) + 0.5) * self.step, rows)
        return np.where(y < self.floor, 0, np.where(y >= self.ceiling, 1, inside))


def response(rng: prior.Rng, table: prior.Features) -> Recorded:
    """The signal explains 3% to 95% of the variance, before the target is skewed and recorded."""
    tasks, _, d = table.x.shape
    per_task = (tasks, 1, 1)
    sometimes, uniform = partial(prior.sometimes, rng), partial(rng.uniform, size=per_task)

    columns = prior.standardise(table.cause)
    slopes = rng.normal(size=(tasks, d, 1)) * np.exp(rng.normal(0, 0.4, (tasks, d, 1)))
    linear = prior.standardise(columns @ slopes)
    signal = prior.standardise(linear + uniform(0, 1.2) * prior.signal(rng, table, 1))
    explained = sometimes(0.5, prior.log_uniform(rng, 0.03, 0.5, per_task), uniform(0.1, 0.95))

    strongest = np.take_along_axis(columns, np.abs(slopes).argmax(1)[..., None], 2)
    driver = sometimes(0.5, strongest, sometimes(0.7, signal, columns[..., :1]))
    growth = sometimes(0.5, uniform(0.1, 1) * sometimes(0.8, np.ones(per_task), -0.5), 0)
    spread = np.exp(growth * np.arcsinh(driver))
    spread /= np.sqrt((spread**2).mean(1, keepdims=True))

    skew = sometimes(0.45, rng.normal(0.25, 0.35, per_task), 0)
    lightness = sometimes(0.5, uniform(0.4, 1.1), 1)
    noise = np.sinh((np.arcsinh(SCORES) + skew) / lightness)
    scale = np.sqrt(1 - explained) * spread / noise.std(2, keepdims=True)
    location = np.sqrt(explained) * signal - scale * noise.mean(2, keepdims=True)
    # A heavy tail is warped less, or single rows would be thousands of sds out.
    warp = sometimes(0.35, uniform(0.1, 0.8) * lightness**2, 1e-6)
    return Recorded(
        prior.Response(location, scale, skew, lightness, warp),
        step=sometimes(0.12, uniform(0.1, 0.7), 1e-6),
        floor=sometimes(0.15, uniform(-1.2, 0), -np.inf),
        ceiling=sometimes(0.06, uniform(0.8, 2), np.inf),
    )

"""Synthetic populations like an analyst's table, on which the corrections' constants are chosen.

They have what the training tasks mostly lack: weak and moderate effects, yes-or-no columns, a rare
class, and skewed or zero-heavy targets whose noise grows with their mean.
"""

import numpy as np
import pandas as pd
import prior
from scipy.optimize import brentq
from scipy.special import expit

ROWS, SEED = 10_000, 3


def population(kind: str, number: int) -> pd.DataFrame:
    """Three to six features and the target y. `kind` is regression or binary."""
    rng = np.random.default_rng([SEED, kind == "binary", number])
    x, cause = _features(rng, rng.integers(3, 7))
    table = prior.Features(x[None], np.zeros((1, 1, x.shape[1]), bool), cause[None])
    linear = prior.standardise(cause[None]) @ rng.normal(size=(x.shape[1], 1))
    signal = prior.standardise(prior.standardise(linear) + 0.5 * prior.signal(rng, table, 1))
    make = _classes if kind == "binary" else _response
    return pd.DataFrame(x).add_prefix("x").assign(y=make(rng, signal[0, :, 0]))


def _features(rng: prior.Rng, d: int) -> tuple[np.ndarray, np.ndarray]:
    """The columns [ROWS, d] as they are seen, and as they act. None is nearly a copy of others."""
    while True:
        table = prior.features(rng, 1, ROWS, d, hard=True)
        x, cause = table.x[0].copy(), table.cause[0].copy()
        for j in np.flatnonzero(rng.random(d) < 0.3):
            blurred = x[:, j] + x[:, j].std() * rng.normal(size=ROWS)
            x[:, j] = cause[:, j] = blurred > np.quantile(blurred, rng.uniform(0.5, 0.9))
        if np.linalg.eigvalsh(np.corrcoef(x.T))[0] > 0.15:
            return x, cause


def _classes(rng: prior.Rng, signal: np.ndarray) -> pd.Categorical:
    logits, share = signal * prior.log_uniform(rng, 0.4, 3), rng.uniform(0.1, 0.5)
    intercept = brentq(lambda a: expit(a + logits).mean() - share, -20, 20)
    return pd.Categorical(np.where(rng.random(ROWS) < expit(intercept + logits), "yes", "no"))


def _response(rng: prior.Rng, signal: np.ndarray) -> np.ndarray:
    explained, freedom = prior.log_uniform(rng, 0.04, 0.9), prior.log_uniform(rng, 4, 60)
    noise = rng.standard_t(freedom, ROWS) * np.sqrt(1 - 2 / freedom)
    latent = (np.sqrt(explained) * signal + np.sqrt(1 - explained) * noise).clip(-4.5, 4.5)
    skewed = np.exp(latent * rng.uniform(0.2, 0.9))
    return [latent, latent, skewed, skewed, np.maximum(skewed - 0.8, 0)][rng.integers(5)]

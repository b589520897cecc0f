"""A user's code of each kind. The pinned cases run beside a copy of this file."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import stats

import tabmgp


def linear_rule(context, queries):
    design = np.column_stack([np.ones(context.data.n), context.data.encoded()])
    x = design[context.rows]
    y = context.y[..., None]
    beta = np.linalg.solve(x.mT @ x + np.eye(x.shape[2]), x.mT @ y)
    variance = ((y - x @ beta) ** 2).mean(1)
    return stats.norm((design[queries] @ beta)[..., 0], np.sqrt(variance))


@dataclass
class Squashed(tabmgp.Model):
    scale: float = 5.0

    def rule(self, data, device):
        x = np.tanh(data.encoded() / self.scale)
        squashed = replace(data, x=x, levels={}, features=list(range(x.shape[1])))
        return lambda context, queries: linear_rule(replace(context, data=squashed), queries)


@dataclass
class PairsBootstrap(tabmgp.Method):
    title = "Pairs bootstrap"

    def draw(self, functional, draws, rng):
        data = functional.sample.data
        rows = rng.integers(data.n, size=(draws, data.n))
        return functional.fit(rows, data.y[rows]).theta


class Mean(tabmgp.Functional):
    task = "regression"
    smooth = True

    @property
    def parameters(self):
        return ["mean"]

    def fit(self, rows, y, weights=None):
        mean = np.average(self.sample.response(y), axis=1, weights=weights)
        return tabmgp.Fit(mean[:, None], flagged=np.zeros(len(y), bool))


@dataclass
class Wave(tabmgp.Simulator):
    def sample(self, n, rng):
        x, noise = rng.normal(size=(2, n))
        return pd.DataFrame({"x": x, "y": x + np.cos(2 * x) + 0.5 * noise})


def pseudo_huber(theta, x, y):
    return (1 + (y - x @ theta) ** 2) ** 0.5


def moments(rows, weights):
    y = rows.y.to_numpy()
    mean = weights @ y
    return {"mean": mean, "variance": weights @ (y - mean) ** 2}

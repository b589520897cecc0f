"""Algorithm 1 with an exact Bayesian rule."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from tabmgp.data.dataset import Data
from tabmgp.engine.rule import Context, Rule
from tabmgp.functionals.base import Basis, gram, totals
from tabmgp.methods.resampling import PredictiveResampling
from tabmgp.streams import Streams


class Conjugate(PredictiveResampling):
    """Its posterior is known, so it is the yardstick for the shortcuts."""

    title, colour, place = "Conjugate rule", "#332288", 8

    def predictive_rule(self, data: Data, streams: Streams, model: Rule | None) -> Rule:
        return conjugate(data)


class Normal(NamedTuple):
    mean: np.ndarray
    sd: np.ndarray

    def ppf(self, levels: np.ndarray) -> np.ndarray:
        return self.mean + self.sd * ndtri(levels)


class BayesianLinear:
    """y ~ N(design·β, noise²) with the prior β ~ N(0, prior²·I)."""

    def __init__(self, design: np.ndarray, noise: float, prior: float) -> None:
        self.design, self.noise, self.prior = design, noise, prior

    def __call__(self, context: Context, queries: np.ndarray) -> Normal:
        ridge = (self.noise / self.prior) ** 2 * np.eye(self.design.shape[1])
        inverse = np.linalg.inv(gram(self.design, context.counts()) + ridge)  # [B, p, p]
        moment = totals(context.rows, context.data.n, context.y) @ self.design  # [B, p]
        x = self.design[queries]  # [B, m, p]
        reach = x @ inverse
        sd = self.noise * (1 + (reach * x).sum(2)) ** 0.5
        return Normal((reach * moment[:, None]).sum(2), sd)


def dirichlet(context: Context, queries: np.ndarray) -> np.ndarray:
    """Each observed x has its own class probabilities, under a Dirichlet prior of weight 1."""
    counts = np.take_along_axis(context.class_counts(), queries[..., None], 1)
    counts += 1 / counts.shape[2]
    return counts / counts.sum(2, keepdims=True)


def conjugate(data: Data) -> Rule:
    """For regression, on all features, with the residual variance and an all but flat prior."""
    if data.classes:
        return dirichlet
    z = Basis(np.column_stack([np.ones(data.n), data.encoded()])).z
    residual = data.y - z @ (z.T @ data.y) / data.n
    noise = (residual @ residual / max(data.n - z.shape[1], 1)) ** 0.5
    return BayesianLinear(z, noise, prior=1e3 * np.sqrt(np.mean(data.y**2)))

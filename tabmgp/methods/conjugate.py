"""Algorithm 1 with an exact Bayesian rule, whose martingale posterior is the usual posterior.

Shapes: B rollouts, m queries, n observed rows, p columns, K classes.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from tabmgp.data.dataset import Data
from tabmgp.engine.rule import Context, Rule
from tabmgp.errors import NotApplicable
from tabmgp.functionals.base import Basis, Functional, gram, totals
from tabmgp.functionals.predictive import Predictive
from tabmgp.methods.resampling import PredictiveResampling
from tabmgp.streams import Streams

PRIOR_WIDTH = 1e3  # the coefficients' prior sd over the root mean square of y: all but flat


class Conjugate(PredictiveResampling):
    """A method whose posterior is known, which makes it the yardstick for the shortcuts."""

    title = "Conjugate rule"
    colour = "#332288"
    place = 8

    def check(self, functional: Functional) -> None:
        if isinstance(functional, Predictive) and not self.learns_across_rows(
            functional.sample.data
        ):
            raise NotApplicable(
                "the conjugate rule for classes counts at each observed row, and so learns nothing "
                "about a new one; use method=tabmgp, or a rule of your own"
            )

    def learns_across_rows(self, data: Data) -> bool:
        return not data.classes

    def predictive_rule(self, data: Data, streams: Streams, model: Rule | None) -> Rule:
        return conjugate(data)


class Normal(NamedTuple):
    """A normal law for each rollout and query."""

    mean: np.ndarray  # [B, m]
    sd: np.ndarray  # [B, m]

    def ppf(self, levels: np.ndarray) -> np.ndarray:
        """Return the quantiles at those levels [B, m]."""
        return self.mean + self.sd * ndtri(levels)


class BayesianLinear:
    """The posterior predictive of y ~ N(design·β, noise²), under the prior β ~ N(0, prior²·I).

    With A = X'X + (noise / prior)²·I over the context's rows, it is, at x,
    N(x'A⁻¹X'y, noise²·(1 + x'A⁻¹x)).
    """

    def __init__(self, design: np.ndarray, noise: float, prior: float) -> None:
        self.design = design  # [n, p]
        self.noise = noise
        self.prior = prior

    def __call__(self, context: Context, queries: np.ndarray) -> Normal:
        ridge = (self.noise / self.prior) ** 2 * np.eye(self.design.shape[1])
        inverse = np.linalg.inv(gram(self.design, context.counts()) + ridge)  # A⁻¹: [B, p, p]
        moment = totals(context.rows, context.data.n, context.y) @ self.design  # X'y: [B, p]
        x = self.design[queries]  # [B, m, p]
        x_inverse = x @ inverse
        mean = (x_inverse * moment[:, None]).sum(2)
        leverage = (x_inverse * x).sum(2)
        return Normal(mean, self.noise * (1 + leverage) ** 0.5)


def dirichlet(context: Context, queries: np.ndarray) -> np.ndarray:
    """Return class probabilities [B, m, K], where each observed x has its own.

    Their prior is a symmetric Dirichlet law that is worth one row.
    """
    counts = np.take_along_axis(context.class_counts(), queries[..., None], 1)
    counts += 1 / counts.shape[2]
    return counts / counts.sum(2, keepdims=True)


def conjugate(data: Data) -> Rule:
    """Return the rule for that data: `dirichlet` for classes, and else a `BayesianLinear`.

    The regression is on all features, and its noise is fixed at the residual sd of least squares.
    """
    if data.classes:
        return dirichlet
    n = data.n_observed
    design = np.column_stack([np.ones(data.n), data.encoded()])
    basis = Basis(design[:n])
    z = basis.z  # z'z = n·I
    residuals = data.y - z @ (z.T @ data.y) / n
    freedom = max(n - z.shape[1], 1)
    noise = (residuals @ residuals / freedom) ** 0.5
    prior = PRIOR_WIDTH * np.sqrt(np.mean(data.y**2))
    return BayesianLinear(basis.with_rows(design[n:]), noise, prior)

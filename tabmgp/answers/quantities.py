"""Any functions of θ, summed up as θ itself is.

Shapes: L draws, M cheap draws, P parameters, Q quantities.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
from scipy.special import ndtri

from tabmgp.evaluation import sets
from tabmgp.streams import Streams
from tabmgp.study.result import Result

COLUMNS = ["estimate", "mean", "sd", "lower", "upper"]
NORMAL_DRAWS = 4096  # a power of two, as Sobol's points need


@dataclass(frozen=True)
class Answer:
    """A table with `COLUMNS`, and what its reader should know."""

    table: pd.DataFrame
    notices: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class Values:
    """θ, or quantities that are computed from it, in every draw that a result has."""

    estimate: np.ndarray  # [1, Q]
    draws: np.ndarray  # [L, Q]
    twins: np.ndarray | None = None  # [L, Q]
    cheap: np.ndarray | None = None  # [M, Q]

    def map(self, function: Callable[[np.ndarray], np.ndarray]) -> "Values":
        """The function of each draw."""
        return Values(*(None if part is None else function(part) for part in vars(self).values()))

    @property
    def count(self) -> int:
        """How many draws there are in all."""
        return sum(len(part) for part in vars(self).values() if part is not None)


class Quantities:
    """Sums up functions of one result's parameters."""

    def __init__(self, result: Result) -> None:
        self.result, about = result, result.about
        self.streams = Streams(about["config"]["seed"], about["setup"], about["rep"])
        self.theta = Values(result.estimate[None], result.draws, result.twins, result.cheap)
        self._normal = None
        if result.covariance is not None:  # then draws cost nothing, and its own are too few
            self._normal = _standard_normal(len(result.estimate), self.streams)
            draws = result.estimate + self._normal @ _root(result.covariance).T
            self.theta = Values(result.estimate[None], draws)

    def summary(self, values: Values, level: float) -> np.ndarray:
        """`COLUMNS` for each quantity: [Q, 5]."""
        found = replace(
            self.result,
            theta=values.draws[None],
            twins=values.twins,
            cheap=values.cheap,
            covariance=None,
        ).marginals(level)
        ends = np.stack([found.lower, found.upper])
        if values.twins is not None and values.cheap is not None:
            # A steadied end may overshoot, and a probability's must not pass 0 or 1.
            lowest = np.minimum(values.draws.min(0), values.cheap.min(0))
            ends = ends.clip(lowest, np.maximum(values.draws.max(0), values.cheap.max(0)))
        if self._normal is not None:  # what is linear in a normal θ has its ends in closed form
            slopes = self._normal.T @ (values.draws - found.mean) / (NORMAL_DRAWS - 1)
            linear = (slopes**2).sum(0) >= (1 - 1e-10) * found.sd**2
            exact = found.mean + sets.z_value(level) * np.outer([-1, 1], found.sd)
            ends = np.where(linear, exact, ends)
        return np.column_stack([values.estimate[0], found.mean, found.sd, *ends])


def _standard_normal(size: int, streams: Streams) -> np.ndarray:
    """[NORMAL_DRAWS, size], evenly spread, and with exactly the right mean and covariance."""
    from scipy.stats import qmc

    points = qmc.Sobol(size, seed=streams.rng("answers")).random(NORMAL_DRAWS)
    normal = ndtri(points.clip(1e-10, 1 - 1e-10))
    normal -= normal.mean(0)
    return np.linalg.solve(np.linalg.cholesky(normal.T @ normal / (len(normal) - 1)), normal.T).T


def _root(covariance: np.ndarray) -> np.ndarray:
    """A with A·A' = covariance, whatever the parameters' units."""
    sd = np.sqrt(np.diag(covariance)).clip(1e-150)
    values, vectors = np.linalg.eigh(covariance / sd / sd[:, None])
    return sd[:, None] * vectors * np.sqrt(values.clip(0))

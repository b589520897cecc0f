"""Any functions of θ, summed up as θ itself is.

Shapes: L draws, M cheap draws, P parameters, Q quantities.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.special import chdtri, ndtri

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
        twins, cheap = (
            None if part is None else function(part) for part in (self.twins, self.cheap)
        )
        return Values(function(self.estimate), function(self.draws), twins, cheap)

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
        self._noise = None
        if result.covariance is not None:  # then draws cost nothing, and its own are too few
            self._noise = _noise(len(result.estimate), result.freedom, self.streams)
            draws = result.location + self._noise @ sets.root(result.covariance).T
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
        table = np.column_stack([values.estimate[0], found.mean, found.sd, *ends])
        if self._noise is not None:
            self._close_the_form(table, values.draws, level)
        return table

    def _close_the_form(self, table: np.ndarray, draws: np.ndarray, level: float) -> None:
        """In place: a quantity that is linear in a normal or t posterior has that law exactly."""
        assert self._noise is not None
        centred = draws - draws.mean(0)
        slopes = self._solver @ centred  # [P, Q]
        rest = centred - (self._noise - self._noise.mean(0)) @ slopes
        linear = (rest**2).sum(0) <= 1e-12 * (centred**2).sum(0)
        mean, sd = draws.mean(0) - self._noise.mean(0) @ slopes, np.linalg.norm(slopes, axis=0)
        (reach,) = sets.normal_marginals(np.zeros(1), np.eye(1), level, self.result.freedom).upper
        table[linear, 1:] = np.column_stack([mean, sd, mean - reach * sd, mean + reach * sd])[
            linear
        ]

    @cached_property
    def _solver(self) -> np.ndarray:
        assert self._noise is not None
        return np.linalg.pinv(self._noise - self._noise.mean(0))


def _noise(size: int, freedom: float | None, streams: Streams) -> np.ndarray:
    """Evenly spread draws [NORMAL_DRAWS, size] of a standard normal, or of a multivariate t."""
    from scipy.stats import qmc

    points = qmc.Sobol(size + 1, seed=streams.rng("answers")).random(NORMAL_DRAWS)
    points = points.clip(1e-10, 1 - 1e-10)
    normal = ndtri(points[:, :-1])
    normal = np.linalg.solve(np.linalg.cholesky(normal.T @ normal / len(normal)), normal.T).T
    return (
        normal if freedom is None else normal / np.sqrt(chdtri(freedom, points[:, -1:]) / freedom)
    )

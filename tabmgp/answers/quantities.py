"""Any functions of θ, summed up as θ itself is.

Shapes: L draws, M cheap draws, P parameters, Q quantities.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.special import chdtri, ndtri

from tabmgp.engine.laws import ClosedForm, Law, Sampled
from tabmgp.evaluation import sets
from tabmgp.store.result import Result
from tabmgp.streams import Streams

FIVE = ["estimate", "mean", "sd", "lower", "upper"]  # what a frame has unless more is asked for
COLUMNS = [*FIVE, "median"]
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
    law: Law  # the result's own, with each of its draws as [., Q]

    def map(self, function: Callable[[np.ndarray], np.ndarray]) -> "Values":
        """Return the values with the function applied to each array of draws."""
        return Values(function(self.estimate), function(self.draws), self.law.map(function))

    def arrays(self) -> list[np.ndarray]:
        """Return the estimate and every array of draws."""
        return [self.estimate, self.draws, *self.law.arrays()]


class Quantities:
    """Sums up functions of one result's parameters."""

    def __init__(self, result: Result) -> None:
        self.result, about = result, result.about
        self.streams = Streams(about["config"]["seed"], about["setup"], about["rep"])
        law = result.law
        self.theta = Values(result.estimate[None], result.draws, law)
        self._noise = None
        if isinstance(law, ClosedForm):  # then draws cost nothing, and its own are too few
            self._freedom = law.freedom
            self._noise = _noise(len(result.estimate), law.freedom, self.streams)
            draws = law.centre + self._noise @ sets.root(law.covariance).T
            self.theta = Values(result.estimate[None], draws, Sampled())

    def summary(self, values: Values, level: float) -> np.ndarray:
        """`COLUMNS` for each quantity: [Q, 6]."""
        found = values.law.marginals(values.draws, level)
        ends = np.stack([found.lower, found.upper, found.median])
        if values.law.has_control_variates:
            # A steadied end may overshoot, and a probability's must not pass 0 or 1.
            drawn = [values.draws, *values.law.extra_draws()]
            low, high = np.min([p.min(0) for p in drawn], 0), np.max([p.max(0) for p in drawn], 0)
            ends = ends.clip(low, high)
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
        (reach,) = sets.normal_marginals(np.zeros(1), np.eye(1), level, self._freedom).upper
        exact = np.column_stack([mean, sd, mean - reach * sd, mean + reach * sd, mean])
        table[linear, 1:] = exact[linear]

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
    scale = 1 if freedom is None else np.sqrt(chdtri(freedom, points[:, -1:]) / freedom)
    return normal / scale

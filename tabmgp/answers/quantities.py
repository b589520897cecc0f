"""Any functions of θ, summarised as θ itself is.

Shapes: L draws, P parameters, Q quantities.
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
# A quantity counts as linear in θ if a linear fit leaves no more than this share of its variance.
LINEAR_TOLERANCE = 1e-12
LEAST_CHANCE = 1e-10  # keeps a Sobol point off 0 and 1, whose quantiles are infinite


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
    """Summarises functions of one result's parameters.

    Apply a function with `quantities.theta.map(function)`, and hand the values to `summary`.
    """

    def __init__(self, result: Result) -> None:
        about = result.about
        self.result = result
        self.streams = Streams(about["config"]["seed"], about["setup"], about["rep"])
        law = result.law
        self.theta = Values(result.estimate[None], result.draws, law)
        self._noise = None  # [NORMAL_DRAWS, P], for a posterior in closed form
        if isinstance(law, ClosedForm):  # then draws cost nothing, and its own are too few
            self._freedom = law.freedom
            self._noise = _standard_noise(len(result.estimate), law.freedom, self.streams)
            draws = law.centre + self._noise @ sets.root(law.covariance).T
            self.theta = Values(result.estimate[None], draws, Sampled())

    def summary(self, values: Values, level: float) -> np.ndarray:
        """Return `COLUMNS` for each quantity, as [Q, 6]."""
        marginals = values.law.marginals(values.draws, level)
        quantiles = np.stack([marginals.lower, marginals.upper, marginals.median])
        if values.law.has_control_variates:
            # Variance reduction may overshoot, and a probability's end must not pass 0 or 1.
            quantiles = quantiles.clip(*_range_of_draws(values))
        table = np.column_stack([values.estimate[0], marginals.mean, marginals.sd, *quantiles])
        if self._noise is not None:
            self._use_closed_form(table, values.draws, level)
        return table

    def _use_closed_form(self, table: np.ndarray, draws: np.ndarray, level: float) -> None:
        """Overwrite the table's row of each quantity that is linear in a normal or t posterior.

        Such a quantity has that law exactly. It is recognised by regressing its draws on the noise
        that they were made from.
        """
        assert self._noise is not None
        noise_mean = self._noise.mean(0)
        centred = draws - draws.mean(0)
        slopes = self._noise_pseudoinverse @ centred  # [P, Q]
        residuals = centred - (self._noise - noise_mean) @ slopes
        is_linear = (residuals**2).sum(0) <= LINEAR_TOLERANCE * (centred**2).sum(0)

        mean = draws.mean(0) - noise_mean @ slopes
        sd = np.linalg.norm(slopes, axis=0)
        standard = sets.normal_marginals(np.zeros(1), np.eye(1), level, self._freedom)
        half_width = standard.upper[0] * sd
        exact = np.column_stack([mean, sd, mean - half_width, mean + half_width, mean])
        table[is_linear, 1:] = exact[is_linear]

    @cached_property
    def _noise_pseudoinverse(self) -> np.ndarray:
        assert self._noise is not None
        return np.linalg.pinv(self._noise - self._noise.mean(0))


def _range_of_draws(values: Values) -> tuple[np.ndarray, np.ndarray]:
    """Return each quantity's least and greatest value [Q] in any draw but a control variate."""
    arrays = [values.draws, *values.law.extra_draws()]
    least = np.min([draws.min(0) for draws in arrays], 0)
    greatest = np.max([draws.max(0) for draws in arrays], 0)
    return least, greatest


def _standard_noise(size: int, freedom: float | None, streams: Streams) -> np.ndarray:
    """Return evenly spread draws [NORMAL_DRAWS, size] of a standard normal or multivariate t."""
    from scipy.stats import qmc

    # The last coordinate is for the scale of a t.
    points = qmc.Sobol(size + 1, seed=streams.rng("answers")).random(NORMAL_DRAWS)
    points = points.clip(LEAST_CHANCE, 1 - LEAST_CHANCE)
    normal = ndtri(points[:, :-1])
    # Whiten them, so that their second moments are exactly those of the law.
    second_moments = normal.T @ normal / len(normal)
    normal = np.linalg.solve(np.linalg.cholesky(second_moments), normal.T).T
    if freedom is None:
        return normal
    chi_squared = chdtri(freedom, points[:, -1:])
    return normal / np.sqrt(chi_squared / freedom)

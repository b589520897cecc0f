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

DEFAULT_COLUMNS = ["estimate", "mean", "sd", "lower", "upper"]  # unless more are asked for
COLUMNS = [*DEFAULT_COLUMNS, "median"]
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
        self._is_closed_form = isinstance(law, ClosedForm)
        if isinstance(law, ClosedForm):
            # The result's own draws are too few, and more cost nothing. So `theta` holds new ones,
            # made from standard noise [NORMAL_DRAWS, P] that `_use_closed_form` needs again.
            self._freedom = law.freedom
            self._noise = _standard_noise(len(result.estimate), law.freedom, self.streams)
            draws = law.centre + self._noise @ sets.root(law.covariance).T
            self.theta = Values(result.estimate[None], draws, Sampled())
        else:
            self.theta = Values(result.estimate[None], result.draws, law)

    def summary(self, values: Values, level: float) -> np.ndarray:
        """Return `COLUMNS` for each quantity, as [Q, 6]."""
        marginals = values.law.marginals(values.draws, level)
        quantiles = np.stack([marginals.lower, marginals.upper, marginals.median])
        if values.law.has_control_variates:
            # Variance reduction shifts the quantiles, and could push a probability's past 0 or 1.
            # A quantity's bounds are not known here, so the range of its draws stands in for them.
            quantiles = quantiles.clip(*_range_of_draws(values))
        table = np.column_stack([values.estimate[0], marginals.mean, marginals.sd, *quantiles])
        if self._is_closed_form:
            self._use_closed_form(table, values.draws, level)
        return table

    def _use_closed_form(self, table: np.ndarray, draws: np.ndarray, level: float) -> None:
        """Overwrite the table's row of each quantity that is linear in a normal or t posterior.

        Such a quantity has that law exactly. It is recognised by regressing its draws on the noise
        that they were made from.
        """
        noise_mean = self._noise.mean(0)
        centred = draws - draws.mean(0)
        slopes = self._noise_pseudoinverse @ centred  # [P, Q]
        residuals = centred - (self._noise - noise_mean) @ slopes
        is_linear = (residuals**2).sum(0) <= LINEAR_TOLERANCE * (centred**2).sum(0)

        mean = draws.mean(0) - noise_mean @ slopes
        # This is a normal's sd. For a t it is the scale, which is the standard error, and the `sd`
        # column gets that, as it does for θ itself in `sets.normal_marginals`.
        scale = np.linalg.norm(slopes, axis=0)
        standard = sets.normal_marginals(np.zeros(1), np.eye(1), level, self._freedom)
        half_width = standard.upper[0] * scale
        exact = np.column_stack([mean, scale, mean - half_width, mean + half_width, mean])
        table[is_linear, 1:] = exact[is_linear]

    @cached_property
    def _noise_pseudoinverse(self) -> np.ndarray:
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

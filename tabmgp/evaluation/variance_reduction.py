"""Interval ends that hardly move with the seed, from few draws and many surrogate draws.

A surrogate draw comes from a rule that is like the model but costs next to nothing. Each real draw
has a control variate: the surrogate draw on the same random streams. On the scale on which the
surrogate draws are standard normal,

    draw = a + b·control + residual.

That law's quantiles need only a, b and the small residuals from the few real draws. It is the
regression estimator with control variates, applied to a whole distribution (see docs/method.md).
Shapes: L draws, M surrogate draws, Q quantities.
"""

from dataclasses import replace

import numpy as np
from scipy.special import ndtr, ndtri

from tabmgp.evaluation import sets
from tabmgp.evaluation.normal_scores import NormalScores
from tabmgp.evaluation.sets import Marginals

LEAST_CORRELATION = 0.4  # below this control variates help too little, and the ends are plain ones
COEFFICIENTS = 2  # a and b, which the residuals lose as degrees of freedom
LOST_DRAWS = 4  # a standard error divides by √(L - 4), to allow for a and b being fitted to few
NEWTON_STEPS = 8  # towards a quantile, from a normal approximation that is already close
DIFFERENCE_STEP = 0.2  # in scores, about a knot's spacing: for the slope of the inverse transform


def marginals(
    draws: np.ndarray,
    controls: np.ndarray | None,
    surrogates: np.ndarray,
    level: float,
    tail: bool,
) -> Marginals:
    """Return the intervals of the draws [L, Q], with less Monte Carlo error at their ends.

    `controls` [L, Q] are the draws' control variates, and `surrogates` [M, Q] many more of their
    kind. Without control variates, `surrogates` are simply more draws of the same posterior.
    The mean and the sd stay those of `draws`.
    """
    plain = sets.marginals(draws, level, tail)
    plain = sets.allowing_for_few(plain, len(draws), level)
    if controls is None:
        pooled = sets.marginals(np.vstack([draws, surrogates]), level, tail=True)
        pooled = sets.allowing_for_few(pooled, len(draws) + len(surrogates), level)
        return replace(pooled, mean=plain.mean, sd=plain.sd)

    law = ControlVariateLaw(draws, controls, surrogates, level)
    lower, lower_error = law.quantile((1 - level) / 2)
    upper, upper_error = law.quantile((1 + level) / 2)
    median, _ = law.quantile(0.5)
    usable = law.usable & np.isfinite(lower_error) & np.isfinite(upper_error)
    return replace(
        plain,
        lower=np.where(usable, lower, plain.lower),
        upper=np.where(usable, upper, plain.upper),
        mc_error=np.where(usable, np.maximum(lower_error, upper_error), plain.mc_error),
        median=np.where(usable, median, plain.median),
    )


class ControlVariateLaw:
    """The law of a + b·N(0, 1) + a residual chosen at random, for each quantity.

    In normal scores, that is an equal mixture of L normals, each with the sd b and centred at a
    plus one residual. It means something only where `usable` [Q] is true. A constant or few-valued
    quantity has no such law, and gives NaN without a warning.
    """

    @np.errstate(all="ignore")
    def __init__(
        self, draws: np.ndarray, controls: np.ndarray, surrogates: np.ndarray, level: float
    ) -> None:
        count = len(draws)
        self._transform = NormalScores(np.vstack([controls, surrogates]), level)
        y = self._transform.scores(draws)  # [L, Q]
        x = self._transform.scores(controls)

        # Least squares of y on x, for each quantity.
        slope = ((x - x.mean(0)) * y).mean(0) / x.var(0)  # b
        unexplained = y - slope * x
        intercept = unexplained.mean(0)  # a
        residuals = (unexplained - intercept) * np.sqrt(count / (count - COEFFICIENTS))

        self._control_scores = x
        self._slope = slope
        self._residuals = residuals
        self._centres = intercept + residuals  # [L, Q]
        self._correlation = slope * x.std(0) / y.std(0)
        self.usable = self._transform.is_continuous & (self._correlation > LEAST_CORRELATION)

    @np.errstate(all="ignore")
    def cdf(self, values: np.ndarray) -> np.ndarray:
        """Return the distribution function [Q] at one value of each quantity."""
        return ndtr(self._standardised(self._transform.score(values))).mean(0)

    @np.errstate(all="ignore")
    def cdf_error(self, values: np.ndarray) -> np.ndarray:
        """Return the Monte Carlo standard error [Q] of `cdf`."""
        u = self._standardised(self._transform.score(values))
        below = ndtr(u).mean(0)
        # The transform is itself made from a finite sample, which adds a binomial error.
        binomial_error = np.sqrt(below * (1 - below) / self._transform.size)
        return np.hypot(self._regression_error(u), binomial_error * self._correlation**2)

    @np.errstate(all="ignore")
    def quantile(self, q: float) -> tuple[np.ndarray, np.ndarray]:
        """Return the q quantile [Q] and its Monte Carlo standard error [Q]."""
        score, regression_error = self._quantile_in_scores(q)

        # The transform is itself made from a finite sample, whose quantile has the usual error.
        z = ndtri(q)
        sample_error = np.sqrt(q * (1 - q) / self._transform.size) / _normal_density(z)
        transform_error = sample_error * np.maximum(1, score / z) * self._correlation**2
        error = np.hypot(regression_error, transform_error)

        # The delta method takes the error from scores back to the quantity's units.
        values = self._transform.values
        rise = values(score + DIFFERENCE_STEP) - values(score - DIFFERENCE_STEP)
        return values(score), rise / (2 * DIFFERENCE_STEP) * error

    @np.errstate(all="ignore")
    def draws(self, controls: np.ndarray, instead: np.ndarray) -> np.ndarray:
        """Return a draw for each further control variate, which takes the residuals in turn.

        A quantity that has no such law takes the draws `instead` [L, Q] in turn.
        """
        turn = np.arange(len(controls)) % len(instead)
        scores = self._slope * self._transform.scores(controls) + self._centres[turn]
        draws = np.stack([self._transform.values(row) for row in scores])
        has_law = self._transform.is_continuous & np.isfinite(draws).all(0)
        return np.where(has_law, draws, instead[turn])

    def _standardised(self, score: np.ndarray) -> np.ndarray:
        """Return u [L, Q]: by how many sds the score [Q] lies above each normal's centre."""
        return (score - self._centres) / self._slope

    def _quantile_in_scores(self, q: float) -> tuple[np.ndarray, np.ndarray]:
        """Return the score [Q] of the q quantile, and the regression's part of its error.

        Newton's method finds it, and bisects whenever a step would leave the bracket.
        """
        z = ndtri(q)
        slope = self._slope
        low = self._centres.min(0) + slope * z
        high = self._centres.max(0) + slope * z
        total_sd = np.hypot(slope, self._residuals.std(0))
        score = (self._centres.mean(0) + total_sd * z).clip(low, high)
        for _ in range(NEWTON_STEPS):
            u = self._standardised(score)
            excess = ndtr(u).mean(0) - q
            density = _normal_density(u).mean(0)  # b times the mixture's density
            low = np.where(excess < 0, score, low)
            high = np.where(excess > 0, score, high)
            proposal = score - excess * slope / density
            in_bracket = (low <= proposal) & (proposal <= high)
            score = np.where(in_bracket, proposal, (low + high) / 2)
        return score, self._regression_error(u) * slope / density

    def _regression_error(self, u: np.ndarray) -> np.ndarray:
        """Return the standard error [Q] of the distribution function at u [L, Q].

        By the delta method, a draw has influence through its own normal and through the slope.
        """
        x = self._control_scores
        derivative_in_slope = (_normal_density(u) * (x - u)).mean(0) / self._slope
        through_slope = derivative_in_slope * (x - x.mean(0)) * self._residuals / x.var(0)
        influence = ndtr(u) + through_slope
        return influence.std(0) / np.sqrt(len(x) - LOST_DRAWS)


def _normal_density(z: np.ndarray) -> np.ndarray:
    return np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi)

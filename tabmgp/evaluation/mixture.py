"""The guard's posterior: two parts the model's, and one part that of the data alone.

At most 2.5% of the mixture lies beyond an end of its 95% interval, so at most 7.5% of the data-only
law does. The interval therefore holds the data-only 85% one, whatever the model has done.
See "The guard" in docs/method.md. Shapes: L draws, Q quantities.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from tabmgp.evaluation import sets
from tabmgp.evaluation.sets import Marginals
from tabmgp.evaluation.variance_reduction import ControlVariateLaw

SHARE = 1 / 3  # of the data-only law
CLASH_LEVEL = 0.95  # of the intervals that are compared
CLASH_GAP = 2.0  # the most that the two medians may differ by, in data-only sds
CLASH_RATIO = 2.5  # the most that the model's width may be, in data-only widths
ROUNDING = 1e-9  # of a value's size, or of a probability
BISECTIONS = 32  # these find a quantile to 2e-10 of the gap between the two laws' own
DENSITY_STEP = 1 / 16  # of the interval's width, to each side: for the density at an end


def clash(model: Marginals, data: Marginals, mixed: bool = True) -> dict[str, Any]:
    """Return the checks that say whether the model's intervals contradict the data-only ones.

    They name the parameter that comes nearest to doing so. An interval that is far too narrow
    counts only where it is not `mixed` with the data-only law, which would widen it.
    """
    least_width = ROUNDING * (np.abs(data.median) + np.abs(model.median)) + sets.TINY
    data_width = np.maximum(data.upper - data.lower, least_width)
    model_width = np.maximum(model.upper - model.lower, least_width)
    data_sd = data_width / 2 / sets.z_value(CLASH_LEVEL)

    gap = np.abs(model.median - data.median) / data_sd
    ratio = model_width / data_width
    if mixed:
        factor = ratio
    else:
        factor = np.maximum(ratio, 1 / ratio)
    times_the_limit = np.maximum(gap / CLASH_GAP, factor / CLASH_RATIO)
    worst = times_the_limit.argmax()
    return {
        "clash": bool(times_the_limit[worst] > 1),
        "clash_parameter": int(worst),
        "clash_gap": float(gap[worst]),
        "clash_ratio": float(ratio[worst]),
    }


def excess(checks: dict[str, Any]) -> float:
    """Return how many times its limit a clash is."""
    return max(checks["clash_gap"] / CLASH_GAP, checks["clash_ratio"] / CLASH_RATIO)


def marginals(
    draws: np.ndarray,
    model: np.ndarray,
    controls: np.ndarray | None,
    surrogates: np.ndarray | None,
    data_only: np.ndarray,
    level: float,
) -> Marginals:
    """Return the intervals of the mixture of the `model`'s draws and the `data_only` ones.

    All are [·, Q]. The mean and the sd are those of `draws`, which are the posterior's own.
    `controls` and `surrogates` go with the model's draws, as in variance_reduction.py.
    """
    plain = sets.marginals(draws, level, tail=True)
    mixture = _Mixture(_model_law(model, controls, surrogates, level), _EmpiricalLaw(data_only))
    lower = mixture.quantile((1 - level) / 2)
    median = mixture.quantile(0.5)
    upper = mixture.quantile((1 + level) / 2)
    step = (upper - lower) * DENSITY_STEP
    mc_error = np.maximum(mixture.quantile_error(lower, step), mixture.quantile_error(upper, step))
    return replace(plain, lower=lower, upper=upper, mc_error=mc_error, median=median)


class _EmpiricalLaw:
    """The law of some draws [L, Q], with the k-th smallest at k / (L + 1) and straight between."""

    def __init__(self, draws: np.ndarray) -> None:
        self._ordered = np.sort(np.ascontiguousarray(draws.T))  # [Q, L]
        self._heights = np.arange(1, len(draws) + 1) / (len(draws) + 1)

    def cdf(self, at: np.ndarray) -> np.ndarray:
        """Return the distribution function [Q] at one value of each quantity."""
        below = sets.interpolated(at, self._ordered, self._heights)
        below = np.where(at >= self._ordered[:, -1], 1, below)
        return np.where(at < self._ordered[:, 0], 0, below)

    def cdf_error(self, at: np.ndarray) -> np.ndarray:
        """Return the binomial standard error [Q] of `cdf`, which is not zero beyond the draws."""
        below = self.cdf(at).clip(self._heights[0], self._heights[-1])
        return np.sqrt(below * (1 - below) / len(self._heights))

    def quantile(self, q: float) -> np.ndarray:
        """Return the q quantile [Q]."""
        position = np.interp(q, self._heights, np.arange(len(self._heights)))
        below = self._ordered[:, int(position)]
        above = self._ordered[:, int(np.ceil(position))]
        return below + (position % 1) * (above - below)


class _VarianceReducedLaw:
    """The law from control variates for each quantity that they serve, and else the empirical."""

    def __init__(self, reduced: ControlVariateLaw, empirical: _EmpiricalLaw) -> None:
        self._reduced = reduced
        self._empirical = empirical

    def cdf(self, at: np.ndarray) -> np.ndarray:
        return np.where(self._reduced.usable, self._reduced.cdf(at), self._empirical.cdf(at))

    def cdf_error(self, at: np.ndarray) -> np.ndarray:
        reduced = self._reduced.cdf_error(at)
        return np.where(self._reduced.usable, reduced, self._empirical.cdf_error(at))

    def quantile(self, q: float) -> np.ndarray:
        reduced, _ = self._reduced.quantile(q)
        return np.where(self._reduced.usable, reduced, self._empirical.quantile(q))


_Law = _EmpiricalLaw | _VarianceReducedLaw


def _model_law(
    draws: np.ndarray, controls: np.ndarray | None, surrogates: np.ndarray | None, level: float
) -> _Law:
    """Return the best estimate of the law of the model's draws [L, Q]."""
    if surrogates is None:
        return _EmpiricalLaw(draws)
    if controls is None:  # the surrogates are then more draws of the same law
        return _EmpiricalLaw(np.vstack([draws, surrogates]))
    reduced = ControlVariateLaw(draws, controls, surrogates, level)
    return _VarianceReducedLaw(reduced, _EmpiricalLaw(draws))


class _Mixture:
    """The mixture of the model's law and the data-only law, of which the latter has `SHARE`."""

    def __init__(self, model: _Law, data_only: _Law) -> None:
        self._model = model
        self._data_only = data_only

    def cdf(self, at: np.ndarray) -> np.ndarray:
        """Return the distribution function [Q] at one value of each quantity."""
        return (1 - SHARE) * self._model.cdf(at) + SHARE * self._data_only.cdf(at)

    def quantile(self, q: float) -> np.ndarray:
        """Return the q quantile [Q], by bisection between the two laws' own q quantiles."""
        low, high = np.sort([self._model.quantile(q), self._data_only.quantile(q)], 0)
        on_an_atom = self.cdf(low) >= q + ROUNDING
        high = np.where(on_an_atom, low, high)
        for _ in range(BISECTIONS):
            middle = (low + high) / 2
            too_low = self.cdf(middle) < q
            low = np.where(too_low, middle, low)
            high = np.where(too_low, high, middle)
        return high

    def quantile_error(self, quantile: np.ndarray, step: np.ndarray) -> np.ndarray:
        """Return the Monte Carlo standard error [Q] of a quantile [Q].

        It is the distribution function's error over the density, which is taken from a central
        difference with that `step` [Q].
        """
        model_error = (1 - SHARE) * self._model.cdf_error(quantile)
        data_only_error = SHARE * self._data_only.cdf_error(quantile)
        cdf_error = np.hypot(model_error, data_only_error)
        rise = self.cdf(quantile + step) - self.cdf(quantile - step)
        return np.divide(2 * step * cdf_error, rise, out=0 * step, where=rise > 0)

"""Interval ends that hardly move with the seed, from few draws and many cheap ones.

Each draw has a twin: a cheap draw on the same random streams. On the scale on which the cheap
draws are standard normal, a draw is a + b·twin + residual. That law's quantiles need only a, b and
the small residuals from the few draws. Shapes: L draws, M cheap ones, Q quantities.
"""

from dataclasses import replace

import numpy as np
from scipy.special import ndtr, ndtri

from tabmgp.evaluation import sets
from tabmgp.evaluation.sets import Marginals

LEAST_CORRELATION = 0.4  # below this the twins help too little, and the ends are the plain ones


def marginals(
    draws: np.ndarray, twins: np.ndarray | None, cheap: np.ndarray, level: float, tail: bool
) -> Marginals:
    """The mean and the sd stay those of `draws`. Without twins, `cheap` are simply more draws."""
    plain = sets.allowing_for_few(sets.marginals(draws, level, tail), len(draws), level)
    if twins is None:
        more = sets.marginals(np.vstack([draws, cheap]), level, tail=True)
        more = sets.allowing_for_few(more, len(draws) + len(cheap), level)
        return replace(more, mean=plain.mean, sd=plain.sd)

    law = ControlVariateLaw(draws, twins, cheap, level)
    (lower, below), (upper, above) = law.quantile((1 - level) / 2), law.quantile((1 + level) / 2)
    usable = law.usable & np.isfinite([below, above]).all(0)
    return replace(
        plain,
        lower=np.where(usable, lower, plain.lower),
        upper=np.where(usable, upper, plain.upper),
        mc_error=np.where(usable, np.maximum(below, above), plain.mc_error),
        median=np.where(usable, law.quantile(0.5)[0], plain.median),
    )


class ControlVariateLaw:
    """That of a + b·N(0, 1) + a residual at random, for each quantity [Q] where it is `usable`."""

    @np.errstate(all="ignore")  # a constant or few-valued quantity has no such law
    def __init__(self, draws: np.ndarray, twins: np.ndarray, cheap: np.ndarray, level: float):
        self.scale = scale = _Scale(np.vstack([twins, cheap]), level)
        full, self.twin = scale.scores(draws), scale.scores(twins)
        self.slope = ((self.twin - self.twin.mean(0)) * full).mean(0) / self.twin.var(0)
        self.correlation = self.slope * self.twin.std(0) / full.std(0)
        self.usable = scale.is_continuous & (self.correlation > LEAST_CORRELATION)
        rest = full - self.slope * self.twin
        self.residual = (rest - rest.mean(0)) * np.sqrt(len(rest) / (len(rest) - 2))
        self.centres = rest.mean(0) + self.residual  # [L, Q]

    @np.errstate(all="ignore")
    def cdf(self, values: np.ndarray) -> np.ndarray:
        """At one value of each quantity."""
        return ndtr((self.scale.score(values) - self.centres) / self.slope).mean(0)

    @np.errstate(all="ignore")
    def cdf_error(self, values: np.ndarray) -> np.ndarray:
        """Its standard error."""
        u = (self.scale.score(values) - self.centres) / self.slope
        below = ndtr(u).mean(0)
        of_scale = np.sqrt(below * (1 - below) / self.scale.size) * self.correlation**2
        return np.hypot(self._error(u), of_scale)

    @np.errstate(all="ignore")
    def quantile(self, q: float) -> tuple[np.ndarray, np.ndarray]:
        """With its standard error."""
        centres, slope, scale = self.centres, self.slope, self.scale
        low, high = centres.min(0) + slope * ndtri(q), centres.max(0) + slope * ndtri(q)
        at = (centres.mean(0) + np.hypot(slope, self.residual.std(0)) * ndtri(q)).clip(low, high)
        for _ in range(8):  # Newton's method, kept within a bracket
            u = (at - centres) / slope
            excess, density = ndtr(u).mean(0) - q, _density(u).mean(0)
            low, high = np.where(excess < 0, at, low), np.where(excess > 0, at, high)
            step = at - excess * slope / density
            at = np.where((low <= step) & (step <= high), step, (low + high) / 2)

        # The scale is itself made from a finite sample.
        of_scale = np.sqrt(q * (1 - q) / scale.size) / _density(ndtri(q))
        of_scale = of_scale * np.maximum(1, at / ndtri(q)) * self.correlation**2
        error = np.hypot(self._error(u) * slope / density, of_scale)
        return scale.values(at), (scale.values(at + 0.2) - scale.values(at - 0.2)) / 0.4 * error

    @np.errstate(all="ignore")
    def draws(self, twins: np.ndarray, instead: np.ndarray) -> np.ndarray:
        """One for each further twin, with the residuals in turn; or else `instead`'s in turn."""
        turn = np.arange(len(twins)) % len(instead)
        scores = self.slope * self.scale.scores(twins) + self.centres[turn]
        found = np.stack([self.scale.values(row) for row in scores])
        return np.where(self.scale.is_continuous & np.isfinite(found).all(0), found, instead[turn])

    def _error(self, u: np.ndarray) -> np.ndarray:
        """Of the distribution function, by the delta method, from standardised gaps [L, Q]."""
        twin = self.twin
        by_slope = (_density(u) * (twin - u)).mean(0) / self.slope
        influence = ndtr(u) + by_slope * (twin - twin.mean(0)) * self.residual / twin.var(0)
        return influence.std(0) / np.sqrt(len(twin) - 4)


def _density(z: np.ndarray) -> np.ndarray:
    return np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi)


class _Scale:
    """Between each quantity's values and the normal scores of its cheap draws [M, Q]."""

    def __init__(self, cheap: np.ndarray, level: float) -> None:
        self.size, ordered = len(cheap), np.sort(np.ascontiguousarray(cheap.T))
        # Further out than the ends need, the cheap draws are too sparse to give a smooth scale.
        reach = min(max(sets.z_value(level) + 0.3, 2), -ndtri(4 / self.size))
        places = np.unique((ndtr(np.linspace(-reach, reach, 22)) * self.size).astype(int))
        self.knots, quantiles = ndtri((places + 1) / (self.size + 1)), ordered[:, places]
        self.is_continuous = (np.diff(quantiles) > 1e-12 * np.abs(quantiles[:, 1:])).all(1)
        # Beyond the last knots the scale goes on straight, at the slope of the last few.
        far = [quantiles[:, [i]] + 1e3 * (quantiles[:, [i]] - quantiles[:, [j]]) for i, j in _ENDS]
        beyond = [self.knots[[i]] + 1e3 * (self.knots[i] - self.knots[j]) for i, j in _ENDS]
        self.quantiles = np.hstack([far[0], quantiles, far[1]])  # [Q, knots]
        self.knots = np.hstack([beyond[0], self.knots, beyond[1]])

    def scores(self, values: np.ndarray) -> np.ndarray:
        pairs = zip(values.T, self.quantiles, strict=True)
        scores = np.stack([np.interp(column, own, self.knots) for column, own in pairs], 1)
        centre = np.median(scores, 0)
        spread = np.median(np.abs(scores - centre), 0) / ndtri(0.75)
        return scores.clip(centre - 6 * spread, centre + 6 * spread)  # one spike must not tilt b

    def score(self, values: np.ndarray) -> np.ndarray:
        return sets.interpolated(values, self.quantiles, self.knots)

    def values(self, scores: np.ndarray) -> np.ndarray:
        k = np.searchsorted(self.knots, scores).clip(1, len(self.knots) - 1)
        left, right = (self.quantiles[np.arange(len(k)), j] for j in (k - 1, k))
        return left + (right - left) * (scores - self.knots[k - 1]) / np.diff(self.knots)[k - 1]


_ENDS = ((0, 6), (-1, -7))  # each outer knot, and the inner one that gives its slope

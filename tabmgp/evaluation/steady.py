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

    scale = _Scale(np.vstack([twins, cheap]), level)
    with np.errstate(all="ignore"):  # a constant or few-valued quantity has no such scale
        full, twin = scale.scores(draws), scale.scores(twins)
        centred = twin - twin.mean(0)
        slope = (centred * full).mean(0) / twin.var(0)
        correlation = slope * twin.std(0) / full.std(0)
        ends, errors = [], []
        for q in ((1 - level) / 2, (1 + level) / 2):
            score, error = _quantile(full, twin, slope, q)
            # The scale is itself made from a finite sample.
            of_scale = np.sqrt(q * (1 - q) / scale.size) / _density(ndtri(q))
            further = np.maximum(1, score / ndtri(q))
            error = np.hypot(error, of_scale * further * correlation**2)
            ends.append(scale.values(score))
            errors.append((scale.values(score + 0.2) - scale.values(score - 0.2)) / 0.4 * error)
    usable = scale.is_continuous & (correlation > LEAST_CORRELATION) & np.isfinite(errors).all(0)
    return replace(
        plain,
        lower=np.where(usable, ends[0], plain.lower),
        upper=np.where(usable, ends[1], plain.upper),
        mc_error=np.where(usable, np.maximum(*errors), plain.mc_error),
    )


def _quantile(
    full: np.ndarray, twin: np.ndarray, slope: np.ndarray, q: float
) -> tuple[np.ndarray, np.ndarray]:
    """Of a + b·N(0, 1) + a residual at random, with its standard error by the delta method: [Q]."""
    count, rest = len(full), full - slope * twin
    residual = (rest - rest.mean(0)) * np.sqrt(count / (count - 2))
    centres = rest.mean(0) + residual  # [L, Q]
    low, high = centres.min(0) + slope * ndtri(q), centres.max(0) + slope * ndtri(q)
    at = (centres.mean(0) + np.hypot(slope, residual.std(0)) * ndtri(q)).clip(low, high)
    for _ in range(8):  # Newton's method, kept within a bracket
        u = (at - centres) / slope
        below, density = ndtr(u), _density(u)
        excess = below.mean(0) - q
        low, high = np.where(excess < 0, at, low), np.where(excess > 0, at, high)
        step = at - excess * slope / density.mean(0)
        at = np.where((low <= step) & (step <= high), step, (low + high) / 2)

    centred = twin - twin.mean(0)
    by_slope = (density * (twin - u)).mean(0) / slope
    influence = below + by_slope * centred * residual / twin.var(0)
    return at, influence.std(0) / np.sqrt(count - 4) * slope / density.mean(0)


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

    def values(self, scores: np.ndarray) -> np.ndarray:
        k = np.searchsorted(self.knots, scores).clip(1, len(self.knots) - 1)
        left, right = (self.quantiles[np.arange(len(k)), j] for j in (k - 1, k))
        return left + (right - left) * (scores - self.knots[k - 1]) / np.diff(self.knots)[k - 1]


_ENDS = ((0, 6), (-1, -7))  # each outer knot, and the inner one that gives its slope

"""The Yeo-Johnson transform at its most likely power, then standardised: many columns at once.

With s = log(1 + |x|), the transform is ±(exp(a·s) - 1) / a, where a is the power for x ≥ 0 and
2 minus the power for x < 0 (Yeo and Johnson, 2000). The negative log-likelihood of a normal fit,
log(variance) / 2 - power · mean(±s), is convex in the power, so Newton's method finds its minimum.

Shapes: P columns of n values.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

MOST_ITERATIONS = 60
TOLERANCE = 1e-4  # on a step times the largest s; the error that remains is about its square
POLE_MARGIN = 1e-7  # the formulas divide by a, so the power keeps this far from 0 and from 2
COLLAPSED = 1e-6  # a column whose sd is under this share of its mean has all but collapsed
UNREADABLE = 1e-9  # under this share, rounding decides even the sign of the slope
HEADROOM = 20  # tabpfn's bounds keep a value of so many times the largest from overflowing


@dataclass(frozen=True)
class Warp:
    """Transformed columns, and what undoes the transform."""

    values: np.ndarray  # [P, n], standardised
    power: np.ndarray  # [P]
    mean: np.ndarray  # [P], before standardising
    sd: np.ndarray  # [P]
    doubtful: np.ndarray  # [P]: rounding decides what tabpfn makes of the column


class Columns(NamedTuple):
    """Columns in the form in which the transform takes them."""

    sign: np.ndarray  # [P, n]: -1 where x is negative, and else 1
    size: np.ndarray  # [P, n]: log(1 + |x|)
    low: np.ndarray  # [P]: the least power that tabpfn would consider
    high: np.ndarray  # [P]: and the greatest

    @classmethod
    def of(cls, x: np.ndarray) -> "Columns":
        """Return that form of x [P, n]."""
        limits = np.finfo(float)
        reach = np.log1p(HEADROOM * np.abs(x).max(1))
        least = np.log(limits.tiny / limits.eps) / 2 / reach
        most = np.log(limits.max * limits.eps) / 2 / reach

        is_negative = x < 0
        has_negative = is_negative.any(1)
        has_positive = ~is_negative.all(1)
        low = np.where(has_positive, least, -np.inf)
        high = np.where(has_positive, most, np.inf)
        low = np.where(has_negative, np.maximum(low, 2 - most), low)
        high = np.where(has_negative, np.minimum(high, 2 - least), high)
        return cls(1.0 - 2 * is_negative, np.log1p(np.abs(x)), low, high)

    def take(self, which: np.ndarray) -> "Columns":
        """Return the columns with those numbers."""
        return Columns(*(part[which] for part in self))


def yeo_johnson(columns: Columns, weights: np.ndarray, start: np.ndarray | None = None) -> Warp:
    """Fit and apply the transform. Each column's weights [P, n] sum to 1.

    The search begins at the powers `start` [P], or else at 1, which leaves x as it is.
    """
    if start is None:
        start = np.ones(len(weights))
    with np.errstate(all="ignore"):  # a column that overflows or collapses is marked as doubtful
        power, has_converged = _most_likely_power(columns, weights, start)
        exponent = _exponent(columns, power)
        values = columns.sign * np.expm1(exponent * columns.size) / exponent
        mean = np.vecdot(weights, values)
        values -= mean[:, None]
        sd = np.sqrt(np.vecdot(weights * values, values))
        values /= sd[:, None]
    is_sound = has_converged & (sd > COLLAPSED * np.abs(mean))
    return Warp(values, power, mean, sd, ~is_sound)


def applied(warp: Warp, x: np.ndarray) -> np.ndarray:
    """Return further values x [P, m] of the columns under their fitted transform."""
    columns = Columns(1.0 - 2 * (x < 0), np.log1p(np.abs(x)), warp.power, warp.power)
    exponent = _exponent(columns, warp.power)
    with np.errstate(all="ignore"):  # the caller sees an overflow as a value that is not finite
        values = columns.sign * np.expm1(exponent * columns.size) / exponent
        return (values - warp.mean[:, None]) / warp.sd[:, None]


def _most_likely_power(
    columns: Columns, weights: np.ndarray, start: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return each column's power [P], and whether its search has converged [P].

    A column leaves the search when its own step is small, so no column affects another.
    """
    low = columns.low.copy()  # the minimum stays between these two
    high = columns.high.copy()
    power = _off_the_poles(start.clip(low, high))
    last_step = np.full(len(power), np.inf)
    tolerance = TOLERANCE / columns.size.max(1)
    searching = np.arange(len(power))

    for _ in range(MOST_ITERATIONS):
        now = power[searching]
        slope, curvature = _derivatives(columns, weights, now)
        low[searching] = np.where(slope < 0, now, low[searching])
        high[searching] = np.where(slope > 0, now, high[searching])

        # Bisect where Newton's step leaves the bracket, or does not shrink. But the minimum is
        # often at one of tabpfn's bounds, so try a bound that the step runs into.
        newton = (now - slope / curvature).clip(columns.low, columns.high)
        is_inside = (low[searching] <= newton) & (newton <= high[searching])
        is_newton = is_inside & (np.abs(newton - now) < last_step[searching])
        middle = (low[searching] + high[searching]) / 2
        power[searching] = _off_the_poles(np.where(is_newton, newton, middle))
        last_step[searching] = np.abs(power[searching] - now)

        # A bisection leaves an error as large as its step, so it must go on for longer.
        enough = tolerance[searching] * np.where(is_newton, 1, TOLERANCE)
        goes_on = np.flatnonzero(~(last_step[searching] <= enough))
        if len(goes_on) < len(searching):
            searching = searching[goes_on]
            columns = columns.take(goes_on)
            weights = weights[goes_on]
        if not len(searching):
            break

    has_converged = np.ones(len(power), bool)
    has_converged[searching] = False
    return power, has_converged


def _derivatives(
    columns: Columns, weights: np.ndarray, power: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the first two derivatives [P] of the negative log-likelihood in the power."""
    sign, size = columns.sign, columns.size
    exponent = _exponent(columns, power)

    # The transformed values and their derivatives, first in a and without the sign.
    # The arrays are updated in place, since these lines are most of a step's work on the host.
    growth = np.expm1(exponent * size)
    values = growth / exponent
    growth += 1
    growth *= size
    first = growth - values
    first /= exponent
    growth *= size
    growth -= first
    growth -= first
    second = np.divide(growth, exponent, out=growth)
    values *= sign
    second *= sign

    mean = np.vecdot(weights, values)
    values -= mean[:, None]
    first -= np.vecdot(weights, first)[:, None]
    weighted = weights * values
    variance = np.vecdot(weighted, values)
    rate = np.vecdot(weighted, first) / variance  # the derivative of log(variance) / 2
    bend = (np.vecdot(weights * first, first) + np.vecdot(weighted, second)) / variance
    slope = rate - np.vecdot(weights * sign, size)

    # Where the values have collapsed or overflowed, the power has gone too far from 1.
    is_sound = np.isfinite(slope) & (variance > (UNREADABLE * mean) ** 2)
    slope = np.where(is_sound, slope, np.copysign(np.inf, power - 1))
    curvature = np.maximum(bend - 2 * rate**2, np.finfo(float).tiny)  # rounding may make it < 0
    return slope, np.where(is_sound, curvature, np.nan)


def _exponent(columns: Columns, power: np.ndarray) -> np.ndarray:
    """Return a [P, n]: the power where x ≥ 0, and 2 minus the power elsewhere."""
    exponent = columns.sign * (power[:, None] - 1)
    exponent += 1
    return exponent


def _off_the_poles(power: np.ndarray) -> np.ndarray:
    for pole in (0, 2):
        power = np.where(np.abs(power - pole) < POLE_MARGIN, pole + POLE_MARGIN, power)
    return power

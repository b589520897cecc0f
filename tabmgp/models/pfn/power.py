"""The Yeo-Johnson transform at its most likely power, then standardised: many columns at once."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

_LIMITS = np.finfo(float)


@dataclass(frozen=True)
class Warp:
    """Transformed columns, and what undoes the transform."""

    values: np.ndarray  # [..., n]
    power: np.ndarray  # [..., 1], as are the mean and the sd
    mean: np.ndarray
    sd: np.ndarray

    @property
    def doubtful(self) -> np.ndarray:
        """[...]: the column has all but collapsed, so rounding decides what tabpfn makes of it."""
        return ~(self.sd > 1e-4 * np.abs(self.mean))[..., 0]

    def inverse(self, i: int, z: np.ndarray) -> np.ndarray:
        """Of column i; NaN beyond the transform's range."""
        z = z * self.sd[i] + self.mean[i]
        power = np.where(z >= 0, self.power[i], 2 - self.power[i])
        with np.errstate(all="ignore"):
            return np.sign(z) * np.expm1(np.log1p(power * np.abs(z)) / power)


def yeo_johnson(x: np.ndarray, weights: np.ndarray) -> Warp:
    """x and weights broadcast to [..., n]; the weights sum to 1."""
    sign, size = np.where(x < 0, -1.0, 1.0), np.log1p(np.abs(x))
    slope = (weights * sign * size).sum(-1, keepdims=True)
    offset = 1 - sign

    def transformed(power: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        own = sign * power
        own += offset  # power, or 2 - power for a negative x
        values = np.expm1(own * size)
        values *= sign
        values /= own
        mean = np.vecdot(weights, values)[..., None]
        deviations = np.subtract(values, mean, out=own)
        return values, mean, np.vecdot(weights, np.square(deviations, out=own))[..., None]

    def cost(power: np.ndarray) -> np.ndarray:
        variance = transformed(power)[2]
        return np.where(variance > _LIMITS.tiny, np.log(variance) / 2 - power * slope, np.inf)

    # tabpfn's bounds, within which nothing overflows.
    reach = np.log1p(20 * np.abs(x).max(-1, keepdims=True)) + 0 * slope
    least = np.log(_LIMITS.tiny / _LIMITS.eps) / 2 / reach
    most = np.log(_LIMITS.max * _LIMITS.eps) / 2 / reach
    negative, positive = (x < 0).any(-1, keepdims=True), (x >= 0).any(-1, keepdims=True)
    low = np.maximum(np.where(positive, least, -np.inf), np.where(negative, 2 - most, -np.inf))
    high = np.minimum(np.where(positive, most, np.inf), np.where(negative, 2 - least, np.inf))
    with np.errstate(all="ignore"):
        power = _minimise(cost, low, high)
        values, mean, variance = transformed(power)
        return Warp((values - mean) / variance**0.5, power, mean, variance**0.5)


def _minimise(cost: Callable, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """Golden sections of each convex cost. Their number is fixed, so no column affects another.

    Fingerprints hash the transformed values, so even another rounding here gives other draws.
    """
    shrink = (5**0.5 - 1) / 2
    best = high - shrink * (high - low)
    least = cost(best)
    for _ in range(44):
        rightwards = best - low < high - best
        probe = best + (1 - shrink) * (np.where(rightwards, high, low) - best)
        value = cost(probe)
        better = (value < least) | (np.isinf(least) & rightwards)
        loser = np.where(better, best, probe)
        low, high = np.where(better == rightwards, (loser, high), (low, loser))
        best, least = np.where(better, (probe, value), (best, least))
    return best

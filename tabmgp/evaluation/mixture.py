"""The guard's posterior: two parts the model's, and one part that of the data alone.

At most 2.5% of the mixture lies beyond an end of its 95% interval, so at most 7.5% of the data-only
law does. The interval therefore holds the data-only 85% one, whatever the model has done.
Shapes: L draws, Q quantities.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from tabmgp.evaluation import sets
from tabmgp.evaluation.sets import Marginals
from tabmgp.evaluation.variance_reduction import ControlVariateLaw

SHARE = 1 / 3  # of the data-only law
CLASH_LEVEL = 0.95  # of the intervals that are compared
CLASH_GAP, CLASH_RATIO = 2.0, 2.5  # between the centres, in data-only sds; of the widths


def clash(model: Marginals, data: Marginals, mixed: bool = True) -> dict[str, Any]:
    """Whether the two contradict each other, and the parameter for which they come nearest.

    An interval that is far too narrow counts only where it is not `mixed`, which would widen it.
    """
    floor = 1e-9 * (np.abs(data.median) + np.abs(model.median)) + 1e-300  # rounding is no width
    width = np.maximum(data.upper - data.lower, floor)
    gap = np.abs(model.median - data.median) / (width / 2 / sets.z_value(CLASH_LEVEL))
    ratio = np.maximum(model.upper - model.lower, floor) / width
    factor = ratio if mixed else np.maximum(ratio, 1 / ratio)
    over = np.maximum(gap / CLASH_GAP, factor / CLASH_RATIO)
    worst = over.argmax()
    return {
        "clash": bool(over[worst] > 1),
        "clash_parameter": int(worst),
        "clash_gap": float(gap[worst]),
        "clash_ratio": float(ratio[worst]),
    }


def excess(checks: dict[str, Any]) -> float:
    """How many times its limit a clash is."""
    return max(checks["clash_gap"] / CLASH_GAP, checks["clash_ratio"] / CLASH_RATIO)


def marginals(
    draws: np.ndarray,
    model: np.ndarray,
    twins: np.ndarray | None,
    cheap: np.ndarray | None,
    data_only: np.ndarray,
    level: float,
) -> Marginals:
    """The mean and the sd are those of `draws`, and the quantiles those of the two laws together.

    `model` are the model's draws, which its `twins` and `cheap` draws steady, as in steady.py.
    """
    plain = sets.marginals(draws, level, tail=True)
    ours = _Law(model if cheap is None or twins is not None else np.vstack([model, cheap]))
    if twins is not None and cheap is not None:
        ours.twin_law = ControlVariateLaw(model, twins, cheap, level)
    theirs = _Law(data_only)

    def cdf(at: np.ndarray) -> np.ndarray:
        return (1 - SHARE) * ours.cdf(at) + SHARE * theirs.cdf(at)

    def quantile(q: float) -> np.ndarray:
        low, high = np.sort([ours.quantile(q), theirs.quantile(q)], 0)
        high = np.where(cdf(low) >= q + 1e-9, low, high)  # on an atom
        for _ in range(32):
            middle = (low + high) / 2
            short = cdf(middle) < q
            low, high = np.where(short, middle, low), np.where(short, high, middle)
        return high

    def error(end: np.ndarray) -> np.ndarray:
        spread = np.hypot((1 - SHARE) * ours.cdf_error(end), SHARE * theirs.cdf_error(end))
        step = (upper - lower) / 16
        rise = cdf(end + step) - cdf(end - step)
        return np.divide(2 * step * spread, rise, out=0 * step, where=rise > 0)

    lower, median, upper = map(quantile, ((1 - level) / 2, 0.5, (1 + level) / 2))
    mc_error = np.maximum(error(lower), error(upper))
    return replace(plain, lower=lower, upper=upper, mc_error=mc_error, median=median)


class _Law:
    """That of some draws [L, Q], with the k-th at k / (L + 1); or their twins', where it serves."""

    def __init__(self, draws: np.ndarray) -> None:
        self.ordered = np.sort(np.ascontiguousarray(draws.T))
        self.heights = np.arange(1, len(draws) + 1) / (len(draws) + 1)
        self.twin_law: ControlVariateLaw | None = None

    def cdf(self, at: np.ndarray) -> np.ndarray:
        inside = sets.interpolated(at, self.ordered, self.heights)
        plain = np.where(at < self.ordered[:, 0], 0, np.where(at >= self.ordered[:, -1], 1, inside))
        return self._steadied(plain, self.twin_law and self.twin_law.cdf(at))

    def cdf_error(self, at: np.ndarray) -> np.ndarray:
        below = self.cdf(at).clip(self.heights[0], self.heights[-1])
        plain = np.sqrt(below * (1 - below) / len(self.heights))
        return self._steadied(plain, self.twin_law and self.twin_law.cdf_error(at))

    def quantile(self, q: float) -> np.ndarray:
        place = np.interp(q, self.heights, np.arange(len(self.heights)))
        below, above = self.ordered[:, int(place)], self.ordered[:, int(np.ceil(place))]
        plain = below + place % 1 * (above - below)
        return self._steadied(plain, self.twin_law and self.twin_law.quantile(q)[0])

    def _steadied(self, plain: np.ndarray, steady: Any) -> np.ndarray:
        return np.where(self.twin_law.usable, steady, plain) if self.twin_law else plain

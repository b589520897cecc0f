"""A smooth normal-score transform: it takes a sample of each quantity to a standard normal.

The transform is piecewise linear between a few of the sample's quantiles, so it can be inverted.
Shapes: M draws in the sample, L other draws, Q quantities, K knots.
"""

import numpy as np
from scipy.special import ndtr, ndtri

from tabmgp.evaluation import sets

KNOTS = 22  # evenly spaced in the score: enough to follow a skew, and few enough to be smooth
# The knots reach a little past an interval's ends, and no further: there the sample is too sparse
# to give a smooth transform.
PAST_THE_ENDS = 0.3  # in scores
LEAST_REACH = 2  # in scores, however low the level
DRAWS_BEYOND = 4  # at least so many draws lie outside the outermost knot
# Beyond its knots the transform goes on straight, by way of one more knot that is far away.
SLOPE_KNOTS = 6  # the slope is that across so many of the last gaps between knots
FAR = 1e3  # how far away, in multiples of those gaps
TIED = 1e-12  # quantiles are the same if they differ by less than this share of their size
OUTLIER = 6  # robust sds, at which scores are clipped


class NormalScores:
    """The transform that a sample [M, Q] gives, for intervals at that level."""

    def __init__(self, sample: np.ndarray, level: float) -> None:
        self.size = len(sample)
        ordered = np.sort(np.ascontiguousarray(sample.T))  # [Q, M]
        reach = max(sets.z_value(level) + PAST_THE_ENDS, LEAST_REACH)
        reach = min(reach, -ndtri(DRAWS_BEYOND / self.size))
        shares_below = ndtr(np.linspace(-reach, reach, KNOTS))
        ranks = np.unique((shares_below * self.size).astype(int))
        knots = ndtri((ranks + 1) / (self.size + 1))
        quantiles = ordered[:, ranks]
        # A quantity with tied quantiles has no inverse transform.
        self.is_continuous = (np.diff(quantiles) > TIED * np.abs(quantiles[:, 1:])).all(1)  # [Q]
        self._knots = _extended(knots)  # [K]: scores
        self._quantiles = _extended(quantiles)  # [Q, K]: each quantity's values at those scores

    def scores(self, draws: np.ndarray) -> np.ndarray:
        """Return the scores [L, Q] of draws [L, Q], clipped so that no spike tilts a regression."""
        columns = [
            np.interp(values, quantiles, self._knots)
            for values, quantiles in zip(draws.T, self._quantiles, strict=True)
        ]
        scores = np.stack(columns, 1)
        median = np.median(scores, 0)
        robust_sd = np.median(np.abs(scores - median), 0) / ndtri(0.75)  # from the MAD
        return scores.clip(median - OUTLIER * robust_sd, median + OUTLIER * robust_sd)

    def score(self, values: np.ndarray) -> np.ndarray:
        """Return the score [Q] of one value of each quantity, which is not clipped."""
        return sets.interpolated(values, self._quantiles, self._knots)

    def values(self, scores: np.ndarray) -> np.ndarray:
        """Return each quantity's value [Q] at its score [Q]. This is the inverse of `score`."""
        quantities = np.arange(len(scores))
        k = np.searchsorted(self._knots, scores).clip(1, len(self._knots) - 1)
        left = self._quantiles[quantities, k - 1]
        right = self._quantiles[quantities, k]
        return left + (right - left) * (scores - self._knots[k - 1]) / np.diff(self._knots)[k - 1]


def _extended(points: np.ndarray) -> np.ndarray:
    """Return rising points [..., K] with a far one added at each end, in line with the last few."""
    first = points[..., [0]]
    last = points[..., [-1]]
    before = first + FAR * (first - points[..., [SLOPE_KNOTS]])
    after = last + FAR * (last - points[..., [-1 - SLOPE_KNOTS]])
    return np.concatenate([before, points, after], axis=-1)

"""Widening the forecast of a new case until it would have held the rows that were left out.

Each left-out row gets a score, which says how far its own forecast had to be widened to hold it.
If a new case is exchangeable with n such rows, its score is at most their ⌈level·(n + 1)⌉-th
smallest with a chance of at least `level` (Vovk, Gammerman and Shafer, 2005). Scores from a
cross-validation are only nearly exchangeable with a new case's, so this is no guarantee.

Shapes: n left-out rows, m rows of any kind, K classes.
"""

from typing import NamedTuple

import numpy as np

ROUNDING = 1e-9  # relative; so that 0.95 · 20 is 19, and 0.9 + 0.05 reaches 0.95
LEAST_HALF_WIDTH = 1e-300  # a forecast of one point must give a score that is not NaN


class Intervals(NamedTuple):
    """Forecasts of a number, each [m]."""

    mean: np.ndarray
    sd: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    median: np.ndarray

    def scores(self, y: np.ndarray) -> np.ndarray:
        """Return the distance [m] of each y from its interval's midpoint, in half-widths."""
        half_width = np.maximum((self.upper - self.lower) / 2, LEAST_HALF_WIDTH)
        with np.errstate(over="ignore"):
            return np.abs(y - (self.lower + self.upper) / 2) / half_width

    def widened(self, factor: float) -> "Intervals":
        """Return the intervals stretched about their midpoints, and the sds with them."""
        added = (factor - 1) * (self.upper - self.lower) / 2
        return self._replace(
            sd=factor * self.sd, lower=self.lower - added, upper=self.upper + added
        )


def mass_above(probabilities: np.ndarray) -> np.ndarray:
    """Return, for each class, the total probability [m, K] of the classes that are more probable.

    That is the score of a row of that class (Romano, Sesia and Candès, 2020, without their
    randomisation). Classes that tie get one score, so their order does not matter.
    """
    is_more_probable = probabilities[:, None, :] > probabilities[:, :, None] * (1 + ROUNDING)
    return (probabilities[:, None, :] * is_more_probable).sum(2)


def label_sets(probabilities: np.ndarray, level: float, score: float) -> np.ndarray:
    """Return which classes [m, K] are in each set.

    The most probable classes enter until they reach the level, and so does any within `score`.
    """
    scores = mass_above(probabilities)
    return (scores < level * (1 - ROUNDING)) | (scores <= score * (1 + ROUNDING))


class Rows(NamedTuple):
    """How much each left-out row counts."""

    weight: np.ndarray  # [n], the sampling weights
    cases: np.ndarray  # [n], how many each row stands for

    @property
    def effective_size(self) -> float:
        """Kish's effective number of cases, which without sampling weights is their number."""
        return float((self.cases @ self.weight) ** 2 / (self.cases @ self.weight**2))

    def critical_score(self, scores: np.ndarray, level: float) -> float:
        """Return the ⌈level·(n + 1)⌉-th smallest score [n], or the largest if n is too small.

        With sampling weights it is the weighted quantile, and n is the effective size.
        """
        order = np.argsort(scores)
        shares = np.cumsum((self.cases * self.weight)[order])
        shares /= shares[-1]
        wanted = level * (1 + 1 / self.effective_size) * (1 - ROUNDING)
        place = min(int(np.searchsorted(shares, wanted)), len(scores) - 1)
        return float(scores[order[place]])


def fewest_cases(level: float) -> int:
    """Return the least n for which ⌈level·(n + 1)⌉ is at most n."""
    return int(np.ceil(level / (1 - level) * (1 - ROUNDING)))

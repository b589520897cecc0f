"""TabPFN's predictive for a continuous y: uniform within bins, half-normal in the outer two.

Shapes: B contexts, m queries, U distinct queries, K bins.
"""

from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri

HALF_NORMAL_MEDIAN = float(ndtri(0.75))  # an outer bin's width is the median of its tail


class Histograms:
    """The mass [B, U, K + 1] below each border, in float64. Histograms are numbered b·U + u."""

    def __init__(self, cumulative: Any) -> None:
        self.cumulative = cumulative
        self.bins = cumulative.shape[2] - 1

    @classmethod
    def of(cls, probabilities: np.ndarray) -> "Histograms":
        """Return the histograms that give the bins those probabilities [B, U, K]."""
        cumulative = np.zeros((*probabilities.shape[:2], probabilities.shape[2] + 1))
        np.cumsum(probabilities, 2, dtype=float, out=cumulative[..., 1:])
        return cls(cumulative)

    def below(self, which: np.ndarray, border: np.ndarray) -> np.ndarray:
        """Return the mass of those histograms below those borders. The two broadcast."""
        return self.cumulative.take(which * (self.bins + 1) + border)

    def weigh(self, values: np.ndarray) -> np.ndarray:
        """Return the expectation [B, U] of a value [K] for each bin."""
        return self._times(-np.diff(values, prepend=0, append=0))

    def _times(self, vector: np.ndarray) -> np.ndarray:
        return self.cumulative @ vector

    def search(self, which: np.ndarray, levels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the bin that holds each quantile, and the share of that bin's mass below it."""
        take = self.cumulative.take
        first = which * (self.bins + 1)
        wanted = levels * take(first + self.bins)
        place = first
        span = self.bins  # bisection: the bin is one of so many, from `place` on
        while span > 1:
            half = span // 2
            place = place + half * (take(place + half) < wanted)
            span -= half
        low = take(place)
        return place - first, (wanted - low) / (take(place + 1) - low)


class Bars:
    """y = shift + scale·z, where z has those probabilities on those bins."""

    def __init__(
        self,
        masses: np.ndarray | Histograms,  # probabilities [B, U, K]
        borders: np.ndarray,  # [K + 1]
        shift: np.ndarray,  # [B, m]
        scale: np.ndarray,  # [B, 1]
        which: np.ndarray | None = None,  # [B, m]: each query's histogram; its own by default
    ) -> None:
        self.histograms = masses if isinstance(masses, Histograms) else Histograms.of(masses)
        self.borders, self.shift, self.scale = borders, shift, scale
        self.which = np.arange(shift.size).reshape(shift.shape) if which is None else which

    def at(self, queries: np.ndarray) -> "Bars":
        """At those places [B, m'] among the queries. Repeats share their histogram."""
        shift, which = (np.take_along_axis(a, queries, 1) for a in (self.shift, self.which))
        return Bars(self.histograms, self.borders, shift, self.scale, which)

    def __getitem__(self, contexts: np.ndarray) -> "Bars":
        shift, scale, which = (a[contexts] for a in (self.shift, self.scale, self.which))
        return Bars(self.histograms, self.borders, shift, scale, which)

    def shifted(self, by: np.ndarray) -> "Bars":
        """The law of y + by [B, m]."""
        return Bars(self.histograms, self.borders, self.shift + by, self.scale, self.which)

    @property
    def probabilities(self) -> np.ndarray:
        """[B, m, K]. For comparisons: drawing does not need them."""
        return np.diff(self.histograms.below(self.which[..., None], np.arange(len(self.borders))))

    def mean(self) -> np.ndarray:
        """[B, m]"""
        b = self.borders
        centres = (b[1:] + b[:-1]) / 2
        reach = np.sqrt(2 / np.pi) / HALF_NORMAL_MEDIAN
        centres[0], centres[-1] = b[1] - reach * (b[1] - b[0]), b[-2] + reach * (b[-1] - b[-2])
        return self.shift + self.scale * self.histograms.weigh(centres).take(self.which)

    def ppf(self, levels: np.ndarray) -> np.ndarray:
        """The quantiles at levels [B, m], or at several sets of them [..., B, m]."""
        b = self.borders
        k, share = self.histograms.search(self.which, levels)
        share = share.clip(1e-16, 1 - 1e-16)
        z = b[k] + share * (b[k + 1] - b[k])
        low, high = k == 0, k == len(b) - 2
        z[low] = b[1] + (b[1] - b[0]) / HALF_NORMAL_MEDIAN * ndtri(share[low] / 2)
        z[high] = b[-2] - (b[-1] - b[-2]) / HALF_NORMAL_MEDIAN * ndtri((1 - share[high]) / 2)
        return self.shift + self.scale * z

    def cdf(self, y: np.ndarray) -> np.ndarray:
        """[B, m, G], at the points y [G]."""
        k, share = locate(self.borders, (y - self.shift[..., None]) / self.scale[..., None])
        low, high = (self.histograms.below(self.which[..., None], j) for j in (k, k + 1))
        return low + share * (high - low)


def locate(borders: np.ndarray, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The bin of each z, and the share of that bin's mass below z."""
    last = len(borders) - 2
    k = (np.searchsorted(borders, z) - 1).clip(0, last)
    share = (z - borders[k]) / (borders[k + 1] - borders[k])
    low, high = k == 0, k == last
    share[low] = 2 * ndtr((share[low] - 1) * HALF_NORMAL_MEDIAN)
    share[high] = 2 * ndtr(share[high] * HALF_NORMAL_MEDIAN) - 1
    return k, share

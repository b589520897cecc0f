"""TabPFN's predictive for a continuous y: uniform within bins, half-normal in the outer two.

Shapes: B contexts, m queries, U distinct queries, K bins.
"""

from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri

HALF_NORMAL_MEDIAN = float(ndtri(0.75))  # an outer bin's width is the median of its tail
HALF_NORMAL_MEAN = np.sqrt(2 / np.pi)
LEAST_SHARE = 1e-16  # of a bin's mass on each side of a quantile, so that none is infinite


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
        # By summation by parts, so that the cumulative masses need not be differenced.
        return self._times(-np.diff(values, prepend=0, append=0))

    def _times(self, vector: np.ndarray) -> np.ndarray:
        return self.cumulative @ vector

    def search(self, which: np.ndarray, levels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the bin that holds each quantile, and the share of that bin's mass below it."""
        take = self.cumulative.take
        first = which * (self.bins + 1)  # the flat index of each histogram's first border
        wanted = levels * take(first + self.bins)
        border = first
        span = self.bins  # bisection: the bin is one of so many, from `border` on
        while span > 1:
            half = span // 2
            border = border + half * (take(border + half) < wanted)
            span -= half
        low = take(border)
        return border - first, (wanted - low) / (take(border + 1) - low)


class Bars:
    """The law of y = shift + scale·z, where z has those probabilities on those bins."""

    def __init__(
        self,
        masses: np.ndarray | Histograms,  # probabilities [B, U, K]
        borders: np.ndarray,  # [K + 1]
        shift: np.ndarray,  # [B, m]
        scale: np.ndarray,  # [B, 1]
        which: np.ndarray | None = None,  # [B, m]: each query's histogram; its own by default
    ) -> None:
        if isinstance(masses, Histograms):
            self.histograms = masses
        else:
            self.histograms = Histograms.of(masses)
        if which is None:
            which = np.arange(shift.size).reshape(shift.shape)
        self.borders = borders
        self.shift = shift
        self.scale = scale
        self.which = which

    def at(self, queries: np.ndarray) -> "Bars":
        """Return the laws at those places [B, m'] among the queries. Repeats share a histogram."""
        shift = np.take_along_axis(self.shift, queries, 1)
        which = np.take_along_axis(self.which, queries, 1)
        return Bars(self.histograms, self.borders, shift, self.scale, which)

    def __getitem__(self, contexts: np.ndarray) -> "Bars":
        shift = self.shift[contexts]
        scale = self.scale[contexts]
        return Bars(self.histograms, self.borders, shift, scale, self.which[contexts])

    def shifted(self, by: np.ndarray) -> "Bars":
        """Return the law of y + by [B, m]."""
        return Bars(self.histograms, self.borders, self.shift + by, self.scale, self.which)

    @property
    def probabilities(self) -> np.ndarray:
        """The bins' probabilities [B, m, K]. Comparisons need them, and drawing does not."""
        every_border = np.arange(len(self.borders))
        return np.diff(self.histograms.below(self.which[..., None], every_border))

    def mean(self) -> np.ndarray:
        """Return the mean [B, m] of y."""
        borders = self.borders
        bin_means = (borders[1:] + borders[:-1]) / 2
        tail_mean = HALF_NORMAL_MEAN / HALF_NORMAL_MEDIAN  # in widths of its outer bin
        bin_means[0] = borders[1] - tail_mean * (borders[1] - borders[0])
        bin_means[-1] = borders[-2] + tail_mean * (borders[-1] - borders[-2])
        return self.shift + self.scale * self.histograms.weigh(bin_means).take(self.which)

    def ppf(self, levels: np.ndarray) -> np.ndarray:
        """Return the quantiles of y at levels [B, m], or at several sets of them [..., B, m]."""
        borders = self.borders
        k, share = self.histograms.search(self.which, levels)
        share = share.clip(LEAST_SHARE, 1 - LEAST_SHARE)
        z = borders[k] + share * (borders[k + 1] - borders[k])

        in_left_tail = k == 0
        left_sd = (borders[1] - borders[0]) / HALF_NORMAL_MEDIAN
        z[in_left_tail] = borders[1] + left_sd * ndtri(share[in_left_tail] / 2)
        in_right_tail = k == len(borders) - 2
        right_sd = (borders[-1] - borders[-2]) / HALF_NORMAL_MEDIAN
        z[in_right_tail] = borders[-2] - right_sd * ndtri((1 - share[in_right_tail]) / 2)
        return self.shift + self.scale * z

    def cdf(self, y: np.ndarray) -> np.ndarray:
        """Return the distribution functions [B, m, G] at the points y [G]."""
        k, share = locate(self.borders, (y - self.shift[..., None]) / self.scale[..., None])
        low = self.histograms.below(self.which[..., None], k)
        high = self.histograms.below(self.which[..., None], k + 1)
        return low + share * (high - low)


def locate(borders: np.ndarray, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the bin of each z, and the share of that bin's mass below z."""
    last = len(borders) - 2
    k = (np.searchsorted(borders, z) - 1).clip(0, last)
    share = (z - borders[k]) / (borders[k + 1] - borders[k])
    in_left_tail = k == 0
    share[in_left_tail] = 2 * ndtr((share[in_left_tail] - 1) * HALF_NORMAL_MEDIAN)
    in_right_tail = k == last
    share[in_right_tail] = 2 * ndtr(share[in_right_tail] * HALF_NORMAL_MEDIAN) - 1
    return k, share

"""TabPFN's predictive for a continuous y: uniform within bins, half-normal in the outer two."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtr, ndtri

_MEDIAN = float(ndtri(0.75))  # of a standard half-normal; an outer bin's width is its tail's median


@dataclass(frozen=True)
class Bars:
    """y = shift + scale·z, where z has those probabilities on those bins."""

    probabilities: np.ndarray  # [B, m, K]
    borders: np.ndarray  # [K + 1]
    shift: np.ndarray  # [B, m]
    scale: np.ndarray  # [B, 1]

    def at(self, queries: np.ndarray) -> "Bars":
        batch = np.arange(len(queries))[:, None]
        return replace(
            self, probabilities=self.probabilities[batch, queries], shift=self.shift[batch, queries]
        )

    def mean(self) -> np.ndarray:
        b = self.borders
        centres = (b[1:] + b[:-1]) / 2
        reach = np.sqrt(2 / np.pi) / _MEDIAN
        centres[0], centres[-1] = b[1] - reach * (b[1] - b[0]), b[-2] + reach * (b[-1] - b[-2])
        return self.shift + self.scale * (self.probabilities @ centres)

    def ppf(self, levels: np.ndarray) -> np.ndarray:
        b, last = self.borders, len(self.borders) - 2
        cumulative = np.cumsum(self.probabilities, 2, dtype=float)
        wanted = levels[..., None] * cumulative[..., -1:]
        k = (cumulative < wanted).sum(2, keepdims=True)
        above = (np.take_along_axis(cumulative, k, 2) - wanted)[..., 0]
        share = 1 - above / np.take_along_axis(self.probabilities, k, 2)[..., 0]
        k, share = k[..., 0], share.clip(1e-16, 1 - 1e-16)
        z = np.select(
            [k == 0, k == last],
            [
                b[1] + (b[1] - b[0]) / _MEDIAN * ndtri(share / 2),
                b[-2] - (b[-1] - b[-2]) / _MEDIAN * ndtri((1 - share) / 2),
            ],
            b[k] + share * (b[k + 1] - b[k]),
        )
        return self.shift + self.scale * z

    def cdf(self, y: np.ndarray) -> np.ndarray:
        """[B, m, G], at the points y [G]."""
        z = (y - self.shift[..., None]) / self.scale[..., None]
        k, share = _locate(self.borders, z)
        below = np.cumsum(self.probabilities, 2, dtype=float) - self.probabilities
        return np.take_along_axis(below, k, 2) + share * np.take_along_axis(
            self.probabilities, k, 2
        )


def _locate(b: np.ndarray, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The bin of each z, and the share of that bin's mass below z."""
    last = len(b) - 2
    k = (np.searchsorted(b, z) - 1).clip(0, last)
    share = (z - b[k]) / (b[k + 1] - b[k])
    low, high = k == 0, k == last
    share[low] = 2 * ndtr((share[low] - 1) * _MEDIAN)
    share[high] = 2 * ndtr(share[high] * _MEDIAN) - 1
    return k, share


def rebin(probabilities: np.ndarray, old: np.ndarray, new: np.ndarray) -> np.ndarray:
    """A member's probabilities [m, K] on its own borders, as probabilities on the ensemble's."""
    k, share = _locate(old, new[1:-1])
    cumulative = np.cumsum(probabilities, 1, dtype=float)
    at_borders = cumulative.take(k, 1) - (1 - share) * probabilities.take(k, 1)
    return np.diff(at_borders, prepend=0, append=cumulative[:, -1:]).clip(0)

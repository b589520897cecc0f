"""An ensemble's predictive for a continuous y, which is the equal mixture of its members'.

Shapes: B contexts, m queries, M members, G levels of the grid.
"""

from collections.abc import Sequence

import numpy as np
from scipy.special import ndtr

from tabmgp.data.dataset import Data
from tabmgp.engine.rule import Predictive, quantiles
from tabmgp.models.bars import Bars

# A law that has only a `ppf` is taken as masses at its quantiles on this grid. The grid is even in
# normal scores, 0.05 apart, so it is as fine in the tails as in the middle.
_SCORES = np.linspace(-4, 4, 161)
LEVELS = ndtr(_SCORES)  # [G]
MASSES = np.diff(ndtr((_SCORES[1:] + _SCORES[:-1]) / 2), prepend=0, append=1)  # [G]


def pooled(of_members: Sequence[Predictive], shape: tuple[int, ...], data: Data) -> Predictive:
    """Return the mixture of the members' predictives, each for queries of that shape [B, m].

    It is exact for one member, and for histograms on the same bins, as a network's are.
    """
    if len(of_members) == 1:
        return of_members[0]
    histograms = [each for each in of_members if isinstance(each, Bars)]
    if len(histograms) == len(of_members) and _share_their_bins(histograms):
        first = histograms[0]
        probabilities = np.zeros((*shape, len(first.borders) - 1))
        for each in histograms:
            probabilities += each.probabilities / len(histograms)
        return Bars(probabilities, first.borders, first.shift, first.scale)
    return _Points(np.concatenate([on_grid(each, shape, data) for each in of_members]))


def on_grid(predictive: Predictive, shape: tuple[int, ...], data: Data) -> np.ndarray:
    """Return the predictive's quantiles [G, B, m] at `LEVELS`."""
    return np.stack([quantiles(predictive, np.full(shape, level), data) for level in LEVELS])


def _share_their_bins(histograms: list[Bars]) -> bool:
    first = histograms[0]
    for other in histograms[1:]:
        for part in ("borders", "shift", "scale"):
            if not np.array_equal(getattr(other, part), getattr(first, part)):
                return False
    return True


class _Points:
    """The law that gives `MASSES` to each member's quantiles on the grid, which are [M·G, B, m]."""

    def __init__(self, points: np.ndarray) -> None:
        members = len(points) // len(MASSES)
        order = np.argsort(points, axis=0)
        self._points = np.take_along_axis(points, order, 0)
        self._cumulative = np.cumsum(np.tile(MASSES / members, members)[order], axis=0)

    def ppf(self, levels: np.ndarray) -> np.ndarray:
        """Return the quantiles at those levels [B, m]."""
        places = (self._cumulative[:-1] < levels).sum(0)
        return np.take_along_axis(self._points, places[None], 0)[0]

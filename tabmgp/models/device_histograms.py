"""Histograms that stay on a GPU. Any thread may ask them, and only the answers come back.

Shapes: H histograms of K bins, of which the busiest is asked for M quantiles.
"""

import numpy as np
import torch
from torch import Tensor

from tabmgp.models import transfer
from tabmgp.models.bars import Histograms


class DeviceHistograms(Histograms):
    """Each question costs the host one wait."""

    def __init__(self, cumulative: Tensor) -> None:
        super().__init__(cumulative)
        self._device = cumulative.device
        self._written = transfer.mark(self._device)

    def below(self, which: np.ndarray, border: np.ndarray) -> np.ndarray:
        with transfer.own_stream(self._device, after=self._written):
            places = transfer.to_device(which * (self.bins + 1) + border, self._device)
            return transfer.to_host(self.cumulative.take(places))

    def _times(self, vector: np.ndarray) -> np.ndarray:
        with transfer.own_stream(self._device, after=self._written):
            return transfer.to_host(self.cumulative @ transfer.to_device(vector, self._device))

    def search(self, which: np.ndarray, levels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        # One kernel serves all levels, if each histogram's stand in a row of their own.
        which, levels = np.broadcast_arrays(which, levels)
        column = _earlier_occurrences(which.ravel()).reshape(which.shape)
        count, queries, _ = self.cumulative.shape
        by_histogram = np.full((count * queries, column.max() + 1), 0.5)  # [H, M]
        by_histogram[which, column] = levels

        with transfer.own_stream(self._device, after=self._written):
            cumulative = self.cumulative.flatten(0, 1)  # [H, K + 1]
            wanted = transfer.to_device(by_histogram, self._device) * cumulative[:, -1:]
            above = torch.searchsorted(cumulative, wanted).clip(1, self.bins)
            bins = above - 1
            low = cumulative.gather(1, bins)
            shares = (wanted - low) / (cumulative.gather(1, above) - low)
            found = transfer.to_host(torch.stack([bins.double(), shares]))
        return found[0, which, column].astype(np.intp), found[1, which, column]


def _earlier_occurrences(values: np.ndarray) -> np.ndarray:
    """Return how often each entry has come before."""
    order = values.argsort(kind="stable")
    ascending = values[order]
    counts = np.empty_like(order)
    counts[order] = np.arange(len(values)) - ascending.searchsorted(ascending)
    return counts

"""From a regressor's logits to histograms on the ensemble's bins, without leaving the device."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import torch

from tabmgp.models.bars import Histograms, locate


class Rebinning(NamedTuple):
    """Where the ensemble's inner borders lie among the bins of a member that warps its target."""

    bins: np.ndarray  # [K - 1]
    shares: np.ndarray  # [K - 1]: of that bin's mass, below the border
    void: np.ndarray | None  # [K]: the member's bins that get no mass

    @classmethod
    def between(cls, own: np.ndarray, void: np.ndarray | None, common: np.ndarray) -> "Rebinning":
        """From the member's borders and the ensemble's, both [K + 1]."""
        return cls(*locate(own, common[1:-1]), void)


@torch.inference_mode()
def histograms(
    logits: torch.Tensor, temperature: float, rebinnings: Mapping[int, Rebinning]
) -> Histograms:
    """From logits [B, U, K], which are used up, and the rebinning of each context that has one."""
    if logits.is_mps:  # it has no float64
        logits = logits.cpu()
    shape, device = (*logits.shape[:2], logits.shape[2] + 1), logits.device
    if logits.is_cpu:  # NumPy asks for huge pages, which are several times quicker to fill
        cumulative = torch.from_numpy(np.empty(shape))
    else:
        cumulative = torch.empty(shape, dtype=torch.float64, device=device)
    cumulative[..., 0] = 0
    for i, (own, sums) in enumerate(zip(logits, cumulative, strict=True)):
        rebinning = rebinnings.get(i)
        if rebinning and rebinning.void is not None:
            own.masked_fill_(torch.tensor(rebinning.void.copy(), device=device), -torch.inf)
        sums[:, 1:] = (own if temperature == 1 else own / temperature).softmax(1)
        sums.cumsum_(1)
        if rebinning:
            _rebin(sums, rebinning)
    return Histograms(cumulative.numpy() if cumulative.is_cpu else cumulative)


def _rebin(cumulative: torch.Tensor, rebinning: Rebinning) -> None:
    """In place, on one context's [U, K + 1]."""
    bins, shares = (torch.from_numpy(a).to(cumulative.device) for a in rebinning[:2])
    bins = bins.expand(len(cumulative), -1)
    low, high = cumulative.gather(1, bins), cumulative[:, 1:].gather(1, bins)
    torch.lerp(low, high, shares, out=cumulative[:, 1:-1])

"""From a regressor's logits to histograms on the ensemble's bins, without leaving the device.

Shapes: B contexts, G of them in a group, U distinct queries, K bins.
"""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from tabmgp.models import transfer
from tabmgp.models.bars import Histograms
from tabmgp.models.device_histograms import DeviceHistograms
from tabmgp.models.pfn import borders
from tabmgp.models.pfn.targets import Warped


@torch.inference_mode()
def histograms(
    logits: Tensor, temperature: float, common: Tensor, warped: Sequence[Warped]
) -> Histograms:
    """Return the histograms of `logits` [B, U, K], which are used up.

    The result lies on the ensemble's borders `common` [K + 1], and on their device.
    """
    logits = logits.to(common.device)
    if temperature != 1:
        logits /= temperature

    rebinnings = []
    for group in warped:
        contexts = transfer.to_device(group.contexts, common.device)
        own = group.own_bins(common)
        void = torch.zeros_like(logits[:, 0], dtype=torch.bool).index_copy_(0, contexts, own.void)
        logits.masked_fill_(void[:, None], -torch.inf)
        rebinnings.append((contexts, own.borders))

    cumulative = _cumulative(logits)
    for contexts, own_borders in rebinnings:
        _rebin(cumulative, contexts, own_borders, common)
    if cumulative.is_cpu:
        return Histograms(cumulative.numpy())
    return DeviceHistograms(cumulative)


def _cumulative(logits: Tensor) -> Tensor:
    """Return the mass [B, U, K + 1] below each border, in float64."""
    shape = (*logits.shape[:2], logits.shape[2] + 1)
    if logits.is_cpu:  # NumPy asks for huge pages, which are several times quicker to fill
        cumulative = torch.from_numpy(np.empty(shape))
    else:
        cumulative = logits.new_empty(shape, dtype=torch.float64)
    cumulative[..., 0].zero_()
    cumulative[..., 1:] = torch.softmax(logits, 2, out=logits)
    return cumulative.cumsum_(2)


def _rebin(cumulative: Tensor, contexts: Tensor, own: Tensor, common: Tensor) -> None:
    """Move those contexts [G] from their `own` borders [G, K + 1] to the common ones, in place."""
    bins, shares = borders.locate(own, common[1:-1])
    on_own = cumulative.index_select(0, contexts)  # [G, U, K + 1]
    bins = bins[:, None].expand(-1, cumulative.shape[1], -1)
    below = on_own.gather(2, bins)
    below.lerp_(on_own[..., 1:].gather(2, bins), shares[:, None])
    cumulative[..., 1:-1].index_copy_(0, contexts, below)

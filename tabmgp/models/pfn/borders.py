"""The bins of members that transform y, on y's own scale. All of this runs on the device.

Shapes: G contexts, K bins.
"""

from typing import NamedTuple

import torch
from torch import Tensor

from tabmgp.models.bars import HALF_NORMAL_MEDIAN

# These are tabpfn's numbers, for the borders that a transform breaks.
FARTHEST = 1e3  # in sds of y
NARROWEST_TOP_BIN = 1e-6
WIDENING = 0.1  # an outer bin with no width gets this share of its border's size


class OwnBins(NamedTuple):
    """The bins on which some contexts' logits lie."""

    borders: Tensor  # [G, K + 1], in float64
    void: Tensor  # [G, K]: the bins that get no mass, because one of their borders is broken


def before_warp(common: Tensor, power: Tensor, mean: Tensor, sd: Tensor) -> OwnBins:
    """Undo each context's Yeo-Johnson transform [G, 1] at the ensemble's borders [K + 1]."""
    warped = common * sd + mean
    exponent = torch.where(warped >= 0, power, 2 - power)
    own = warped.sign() * torch.expm1(torch.log1p(exponent * warped.abs()) / exponent)

    # Beyond the transform's range a border is NaN. It moves in to the nearest one that is sound.
    is_sound = own.abs() <= FARTHEST
    lowest = torch.where(is_sound, own, torch.inf).amin(1, keepdim=True)
    highest = torch.where(is_sound, own, -torch.inf).amax(1, keepdim=True)
    own = torch.where(is_sound, own, torch.where(warped < mean, lowest, highest))

    # The outer bins must keep a width, which is the scale of their tails.
    bottom = torch.where(is_sound[:, 0], own[:, 0], own[:, 1] - 1)
    top = torch.where(is_sound[:, -1], own[:, -1], own[:, -2] + 1)
    own[:, 0] = torch.where(bottom == own[:, 1], bottom - WIDENING * bottom.abs(), bottom)
    own[:, -1] = torch.where(top - own[:, -2] < NARROWEST_TOP_BIN, top + WIDENING * top.abs(), top)
    return OwnBins(own, ~(is_sound[:, 1:] & is_sound[:, :-1]))


def locate(own: Tensor, points: Tensor) -> tuple[Tensor, Tensor]:
    """Return the bin [G, P] of each point [P] among the borders `own`, and the share below it.

    This is `bars.locate` for a batch of borders on a device.
    """
    last = own.shape[1] - 2
    points = points.expand(len(own), -1).contiguous()
    bins = (torch.searchsorted(own, points) - 1).clip(0, last)
    low = own.gather(1, bins)
    high = own[:, 1:].gather(1, bins)
    share = (points - low) / (high - low)

    # The outer bins are half-normal tails.
    in_bottom_tail = 2 * torch.special.ndtr((share - 1) * HALF_NORMAL_MEDIAN)
    in_top_tail = 2 * torch.special.ndtr(share * HALF_NORMAL_MEDIAN) - 1
    share = torch.where(bins == 0, in_bottom_tail, share)
    return bins, torch.where(bins == last, in_top_tail, share)

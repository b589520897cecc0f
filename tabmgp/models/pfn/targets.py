"""Half of a regressor's members see y after a power transform, and so predict on other bins.

Shapes: B contexts of N rows, G of them in a group, K bins.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import torch

from tabmgp.models import transfer
from tabmgp.models.pfn import borders, power
from tabmgp.models.pfn.borders import OwnBins
from tabmgp.models.pfn.ensemble import Ensemble


class Warped(NamedTuple):
    """Contexts whose y has been transformed."""

    contexts: np.ndarray  # [G]: their places in the batch
    y: np.ndarray  # [G, N]
    # From the ensemble's borders [K + 1] on a device, to these contexts' own bins there. It is
    # called once the network has been launched, so that it does not hold the device up.
    own_bins: Callable[[torch.Tensor], OwnBins]


def warp(ensemble: Ensemble, member: np.ndarray, y: np.ndarray, batched: bool) -> list[Warped]:
    """Transform the standardised y [B, N] of each context whose member [B] asks for it."""
    warps = np.array([one.warps_target for one in ensemble.members])
    is_known = np.array([batched and one.recipe is not None for one in ensemble.members])
    is_left = warps[member]

    groups = []
    contexts = np.flatnonzero(is_left & is_known[member])
    if len(contexts):
        together = _together(contexts, y[contexts])
        is_left[together.contexts] = False
        groups.append(together)
    if is_left.any():
        groups.append(_by_tabpfn(ensemble, np.flatnonzero(is_left), member, y))
    return [group for group in groups if len(group.contexts)]


def _together(contexts: np.ndarray, y: np.ndarray) -> Warped:
    """Transform all at once, and leave out any context for which rounding decides the result."""
    fitted = power.yeo_johnson(power.Columns.of(y), np.full(y.shape, 1 / y.shape[1]))
    is_sound = ~fitted.doubtful
    parameters = np.stack([fitted.power, fitted.mean, fitted.sd])[:, is_sound, None]

    def own_bins(common: torch.Tensor) -> OwnBins:
        return borders.before_warp(common, *transfer.to_device(parameters, common.device))

    return Warped(contexts[is_sound], fitted.values[is_sound], own_bins)


def _by_tabpfn(
    ensemble: Ensemble, contexts: np.ndarray, member: np.ndarray, y: np.ndarray
) -> Warped:
    """Transform one context at a time, by tabpfn's own steps."""
    values = []
    inverses = []
    for context in contexts:
        transformed, inverse = ensemble.warp(ensemble.members[member[context]], y[context])
        values.append(transformed)
        inverses.append(inverse)

    def own_bins(common: torch.Tensor) -> OwnBins:
        own = np.empty((len(contexts), len(common)))
        void = np.zeros((len(contexts), len(common) - 1), bool)
        for i, inverse in enumerate(inverses):
            own[i], empty_bins = ensemble.own_borders(inverse)
            if empty_bins is not None:
                void[i] = empty_bins
        return OwnBins(*(transfer.to_device(part, common.device) for part in (own, void)))

    return Warped(contexts, np.stack(values), own_bins)

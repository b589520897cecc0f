"""The transformer on one device, in calls that are sized to its memory.

Shapes: B contexts, G of them in a group, R context rows, Q queries, W columns.
"""

import contextlib
import functools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import torch

from tabmgp.engine.memory import Budget
from tabmgp.models import devices, transfer
from tabmgp.models.pfn.transformer import Transformer


class Tokens(NamedTuple):
    """Contexts of one shape, as the network takes them."""

    contexts: np.ndarray  # [G]: their places in the batch
    x: np.ndarray  # [G, R + Q, W]
    y: np.ndarray  # [G, R]
    counts: np.ndarray | None = None  # [G, R], where a row stands for several
    regular: bool = False  # no cell is missing, no column is constant and no row is merged

    def take(self, which: slice | np.ndarray) -> "Tokens":
        """Return some of these contexts."""
        counts = None if self.counts is None else self.counts[which]
        return Tokens(self.contexts[which], self.x[which], self.y[which], counts, self.regular)


class Network:
    """A checkpoint's weights on one device. Several threads may launch it at once."""

    def __init__(self, transformer: Transformer, device: torch.device, dtype: torch.dtype) -> None:
        self.device = device
        with transfer.for_every_stream(device):
            self.transformer = transformer.to(device, dtype)
        channels = len(transformer.weights["target_embedder.weight"])
        self.budget = Budget(devices.token_budget(device, channels, dtype))
        # glibc keeps freed blocks up to the largest that it has seen, if that is under 32 MB.
        # Without this it maps each large temporary afresh, which costs a CPU a fifth of its time.
        torch.empty(30 * 2**20, dtype=torch.uint8)

    @torch.inference_mode()
    def launch(self, groups: Sequence[Tokens]) -> torch.Tensor:
        """Return the logits [B, Q, outputs] on the device. The host does not wait for them."""
        if self.transformer.drops_constants:
            groups = [part for group in groups for part in _without_constants(group)]

        parts = []
        for group in groups:
            count, rows, width = group.x.shape
            tokens_a_row = -(-width // self.transformer.features_per_token) + 1  # and the target's
            call = functools.partial(self._call, group)
            parts += self.budget.in_parts(call, count, cost=rows * tokens_a_row)
        logits = torch.cat(parts)

        contexts = np.concatenate([group.contexts for group in groups])
        if (np.diff(contexts) > 0).all():
            return logits
        return logits.index_select(0, transfer.to_device(contexts.argsort(), self.device))

    def _call(self, group: Tokens, part: slice) -> torch.Tensor:
        tokens = group.take(part)
        x = self._to_device(tokens.x)
        y = self._to_device(tokens.y)
        counts = None if tokens.counts is None else self._to_device(tokens.counts)
        # A caller's autocast would take the input and output layers out of float32.
        with _without_autocast(self.device):
            return self.transformer(x, y, counts, tokens.regular)

    def _to_device(self, array: np.ndarray) -> torch.Tensor:
        return transfer.to_device(array.astype(np.float32, copy=False), self.device)


def _without_autocast(device: torch.device) -> contextlib.AbstractContextManager:
    if device.type in ("cpu", "cuda") and torch.is_autocast_enabled(device.type):
        return torch.autocast(device.type, enabled=False)
    return contextlib.nullcontext()


def _without_constants(group: Tokens) -> Iterator[Tokens]:
    """Yield the group without its constant columns, split up where its contexts' differ."""
    if group.regular:
        yield group
        return
    varies = (group.x != group.x[:, :1]).any(1)  # [G, W]
    varies[~varies.any(1), 0] = True  # the network needs one column
    for pattern in np.unique(varies, axis=0):
        alike = group.take((varies == pattern).all(1))
        yield alike._replace(x=alike.x[:, :, pattern])

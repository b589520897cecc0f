"""Splitting a batch of contexts into calls of another library's network that fit its device."""

from collections.abc import Callable, Sequence

import numpy as np
import torch

from tabmgp.engine import memory
from tabmgp.engine.rule import Context
from tabmgp.errors import TabMGPError

# The most table cells in one forward pass. On a CPU more are no quicker. Any other device takes
# one context at a time, since attention on Apple's MPS has been wrong on batches.
MOST_CELLS = {"cpu": 5_000, "cuda": 1_000_000}


class Calls:
    """Runs a function on a few contexts at a time, and on half as many if memory runs out."""

    def __init__(self, device: torch.device, tables_each: int = 1) -> None:
        self.device = device
        self.tables_each = tables_each  # that one context puts into a forward pass
        self.most_cells = MOST_CELLS.get(device.type, 0)

    def answers(
        self, call: Callable[[list[int]], Sequence[np.ndarray]], context: Context, queries: int
    ) -> np.ndarray:
        """Return the answers [B, ...] of all contexts, each with that many queries.

        `call` gets the numbers of some contexts that hold the same classes, and answers each.
        """
        rows = context.rows.shape[1] + queries
        cells_each = self.tables_each * rows * (len(context.data.features) + 1)
        found: dict[int, np.ndarray] = {}
        for waiting in _with_the_same_classes(context):
            while waiting:
                chosen = waiting[: max(1, self.most_cells // cells_each)]
                try:
                    found.update(zip(chosen, call(chosen), strict=True))
                except (RuntimeError, MemoryError) as error:
                    if not memory.is_exhausted(error):
                        raise
                    if len(chosen) == 1:
                        raise TabMGPError(
                            f"one context of {rows} rows does not fit in the memory of "
                            f"{self.device}; lower rollout.steps or use another device"
                        ) from error
                    self.most_cells = len(chosen) // 2 * cells_each
                else:
                    waiting = waiting[len(chosen) :]
        return np.stack([found[number] for number in range(len(context.rows))])


def _with_the_same_classes(context: Context) -> list[list[int]]:
    """Group the contexts' numbers. Both libraries need the same classes throughout a call."""
    if not context.data.classes:
        return [list(range(len(context.y)))]
    groups: dict[bytes, list[int]] = {}
    for number, y in enumerate(context.y):
        groups.setdefault(np.unique(y).tobytes(), []).append(number)
    return list(groups.values())

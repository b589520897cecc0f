"""Splitting a batch of contexts into calls of another library's network that fit its device."""

import functools
from collections.abc import Callable

import numpy as np
import torch

from tabmgp.engine.memory import Budget
from tabmgp.engine.rule import Context

# The most table cells in one forward pass. On a CPU more are no quicker. Any other device takes
# one context at a time, since attention on Apple's MPS has been wrong on batches.
MOST_CELLS = {"cpu": 5_000, "cuda": 1_000_000}

# It gets the numbers of some contexts that hold the same classes, and answers each of them.
Call = Callable[[list[int]], list[np.ndarray]]


class Calls:
    """Runs a function on a few contexts at a time, and on half as many if memory runs out."""

    def __init__(self, device: torch.device, tables_each: int = 1) -> None:
        self.tables_each = tables_each  # that one context puts into a forward pass
        self.budget = Budget(MOST_CELLS.get(device.type, 0))

    def answers(self, call: Call, context: Context, queries: int) -> np.ndarray:
        """Return the answers [B, ...] of all contexts, each with that many queries."""
        rows = context.rows.shape[1] + queries
        cells_each = self.tables_each * rows * (len(context.data.features) + 1)
        found: dict[int, np.ndarray] = {}
        for numbers in _with_the_same_classes(context):
            work = functools.partial(_by_number, call, numbers)
            for answers in self.budget.in_parts(work, len(numbers), cells_each):
                found.update(answers)
        return np.stack([found[number] for number in range(len(context.rows))])


def _by_number(call: Call, numbers: list[int], part: slice) -> dict[int, np.ndarray]:
    chosen = numbers[part]
    return dict(zip(chosen, call(chosen), strict=True))


def _with_the_same_classes(context: Context) -> list[list[int]]:
    """Group the contexts' numbers. Both libraries need the same classes throughout a call."""
    if not context.data.classes:
        return [list(range(len(context.y)))]
    groups: dict[bytes, list[int]] = {}
    for number, y in enumerate(context.y):
        groups.setdefault(np.unique(y).tobytes(), []).append(number)
    return list(groups.values())

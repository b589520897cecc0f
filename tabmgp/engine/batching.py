"""Planning the rollouts that are missing: which go together, and how much work they are.

These are pure functions. `done` maps each draw that is missing to the steps that it has already.
"""

import math
from collections import Counter
from collections.abc import Mapping

from tabmgp.engine.settings import Settings

HOST_ROWS = 50_000  # rollouts × observed rows in one batch, which bounds the host's memory


def batch_size(draws: int, n: int, threads: int, most: int) -> int:
    """Return the size, up to `most`, that gives every thread the same number of equal batches."""
    most = max(1, min(most, HOST_ROWS // n))
    rounds = math.ceil(draws / (most * threads))
    return math.ceil(draws / (rounds * threads))


def batches(done: Mapping[int, int], size: int) -> list[range]:
    """Return runs of up to `size` consecutive draws that have come equally far."""
    runs: list[range] = []
    for draw, steps in done.items():
        last = runs[-1] if runs else None
        if last and last.stop == draw and done[last.start] == steps and len(last) < size:
            runs[-1] = range(last.start, draw + 1)
        else:
            runs.append(range(draw, draw + 1))
    return runs


def shared_steps(settings: Settings, n: int) -> int:
    """Return the steps that all rollouts take from the first pass, which is run only once."""
    if not settings.few_passes:
        return 0
    _, stop = next(settings.schedule.blocks(n, settings.steps))
    return stop


def rows_due(settings: Settings, n: int, done: Mapping[int, int]) -> int:
    """Return the rows that will pass through the rule for those draws, after the first pass."""
    shared = shared_steps(settings, n)
    beginnings = Counter(max(steps, shared) for steps in done.values())
    return sum(
        count * settings.schedule.rows(n, settings.steps, steps)
        for steps, count in beginnings.items()
    )


def rows_in_reserve(settings: Settings, n: int, missing: int) -> int:
    """Return the rows of the further rollouts that adaptive stopping may yet ask for."""
    if settings.full:
        return 0
    each = settings.schedule.rows(n, settings.steps, shared_steps(settings, n))
    return (settings.model_draws - missing) * each

"""Thousands of draws that cost no pass of the model. They steady the ends of the intervals."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from tabmgp.data.dataset import Data
from tabmgp.engine.martingale import Rollouts, tail_weights
from tabmgp.engine.time_estimate import TimeEstimate
from tabmgp.functionals.base import Functional
from tabmgp.streams import Streams

CELLS = 400_000  # datasets × rows that are fitted at once
THREADS = 4  # each of which holds that many
LARGE = 10**6  # rows × parameters², beyond which a fit is not cheap


class Datasets(NamedTuple):
    """A batch as a functional fits it."""

    rows: np.ndarray  # [B, N]
    y: np.ndarray  # [B, N]
    weights: np.ndarray | None  # [B, N]


def finished(
    rollouts: Rollouts, data: Data, streams: Streams, draws: range, tail: bool
) -> Datasets:
    """The observed rows and the imagined ones, weighted by the tail if there is one."""
    rows, y = rollouts.after(data)
    return Datasets(rows, y, tail_weights(streams, draws, rows.shape[1]) if tail else None)


def count(functional: Functional, draws: int) -> int:
    """How many cheap draws go with that many full ones."""
    each = functional.surrogates_per_draw
    if functional.sample.data.n * len(functional.parameters) ** 2 > LARGE:
        each = min(each, 10)
    return each * min(draws, 100) + 4 * max(draws - 100, 0)


def chunks(draws: int, rows: int) -> Iterator[range]:
    """Runs of draws that fit in memory together."""
    size, passed = max(2, CELLS // rows), TimeEstimate(f"{draws} fits", draws)
    for first in range(0, draws, size):
        yield (run := range(first, min(first + size, draws)))
        passed(len(run))

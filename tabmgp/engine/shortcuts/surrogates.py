"""Surrogate draws: thousands of draws that cost no pass of the model.

They keep the intervals' ends from moving with the seed. This file says how many there are, and
how any large number of datasets is fitted in chunks. Shapes: B datasets of N rows.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from tabmgp.data.dataset import Data
from tabmgp.engine.martingale import Rollouts, tail_weights
from tabmgp.engine.time_estimate import TimeEstimate
from tabmgp.functionals.base import Functional
from tabmgp.streams import Streams

CELLS = 400_000  # datasets × rows that are fitted at once
THREADS = 4  # the most threads that fit, each of which holds that many cells
LARGE = 10**6  # rows × parameters², beyond which a fit is slow

# The surrogates that go with each full draw are the functional's to say, but for these limits.
MOST_IF_LARGE = 10
USUAL_DRAWS = 100
BEYOND_USUAL = 4  # for each full draw beyond the usual number


class Datasets(NamedTuple):
    """A batch of finished rollouts, as a functional fits it."""

    rows: np.ndarray  # [B, N]
    y: np.ndarray  # [B, N]
    weights: np.ndarray | None  # [B, N]: the tail's


def finished(
    rollouts: Rollouts, data: Data, streams: Streams, draws: range, tail: bool
) -> Datasets:
    """Return the observed rows and the imagined ones, with the tail's weights if there is one."""
    rows, y = rollouts.after(data)
    if not tail:
        return Datasets(rows, y, None)
    return Datasets(rows, y, tail_weights(streams, draws, rows.shape[1]))


def count(functional: Functional, draws: int) -> int:
    """Return how many surrogate draws go with that many full ones."""
    per_draw = functional.surrogates_per_draw
    if functional.sample.data.n * len(functional.parameters) ** 2 > LARGE:
        per_draw = min(per_draw, MOST_IF_LARGE)
    usual = min(draws, USUAL_DRAWS)
    return per_draw * usual + BEYOND_USUAL * (draws - usual)


def chunks(draws: int, rows: int) -> Iterator[range]:
    """Yield consecutive ranges of draws, whose datasets of that many rows fit in memory together.

    The time that the caller takes over each goes into an estimate for the rest.
    """
    size = max(2, CELLS // rows)
    estimate = TimeEstimate(f"{draws} fits", draws)
    for start in range(0, draws, size):
        chunk = range(start, min(start + size, draws))
        yield chunk
        estimate(len(chunk))

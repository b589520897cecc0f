"""Whether a user's statistic uses the weights that it is given.

The data-only draws and a rollout's tail move only the weights, so a statistic that ignores them
gets an interval that is too narrow, or has no width at all. To find out, some rows are repeated
many times, in two ways. If a row's copies share its weight, the weighted data are what they were,
and the statistic must stay. If each copy has the whole weight, it should move.

Shapes: n rows, N rows with their copies, P values of the statistic.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

MOST_COPIES = 2000  # as many rows as a long rollout adds, so that any statistic can afford them
COPIES_OF_A_ROW = 20
RANDOM_PROBES = 4
ROUNDING = 1e-9  # of a value's size
# Of the move with whole weights, what may remain with shared ones. A quantile that interpolates
# between rows, or a factor n / (n - 1), leaves a little.
ALLOWED_MOVE = 0.3


class WeightUse(NamedTuple):
    """What was found for each value of the statistic, as masks [P]."""

    ignored: np.ndarray  # it moves with the rows, and never with their weights
    partly: np.ndarray  # it moves with the weights, but with rows of no new weight too
    fixed: np.ndarray  # it moves with neither, as a maximum does


def probe(statistic: Callable[[np.ndarray, np.ndarray], np.ndarray], y: np.ndarray) -> WeightUse:
    """Try `statistic(rows [N], weights [N])`, which gives [P], on the rows of the response [n]."""
    n = len(y)
    plain = statistic(np.arange(n), np.ones(n))
    copies = min(2 * n, MOST_COPIES)  # more than the rows, so that even a median moves
    shared = []
    whole = []
    for repeated in _rows_to_repeat(y, count=max(2, copies // COPIES_OF_A_ROW)):
        rows = np.concatenate([np.arange(n), np.resize(repeated, copies)])
        shared.append(statistic(rows, 1 / np.bincount(rows)[rows]))
        whole.append(statistic(rows, np.ones(len(rows))))

    by_rows = _size(np.array(shared) - plain)
    by_weights = _size(np.array(whole) - shared)
    rounding = ROUNDING * _size(np.array(whole))
    moves_with_rows = by_rows > rounding
    moves_with_weights = by_weights > rounding
    return WeightUse(
        ignored=moves_with_rows & ~moves_with_weights,
        partly=moves_with_weights & (by_rows > ALLOWED_MOVE * by_weights),
        fixed=~moves_with_rows & ~moves_with_weights,
    )


def _rows_to_repeat(y: np.ndarray, count: int) -> Iterator[np.ndarray]:
    """Yield the rows with the lowest response, those with the highest, and some at random."""
    rising = np.argsort(y, kind="stable")
    yield rising[:count]
    yield rising[-count:]
    rng = np.random.default_rng(0)
    for _ in range(RANDOM_PROBES):
        yield rng.choice(len(y), count, replace=False)


def _size(values: np.ndarray) -> np.ndarray:
    """Return the mean size [P] of the values [probes, P]."""
    return np.abs(values).mean(axis=0)

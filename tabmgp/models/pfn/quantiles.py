"""scikit-learn's QuantileTransformer with uniform output, for many contexts at once.

It takes a column's quantiles at evenly spaced knots, and interpolates between them. A value that
equals several knots gets the middle of their ranks. The last bit of a quantile decides such a tie,
so the quantiles are computed by NumPy's own formula.

Shapes: B contexts of N rows, n observed rows, d columns, L levels in all columns, G knots a column.
"""

import numpy as np

from tabmgp.functionals.base import totals
from tabmgp.models.pfn.levels import Levels


def ranks(levels: Levels, row_counts: np.ndarray, knots: int) -> np.ndarray:
    """Return each cell's rank in [0, 1] as [B, d, n]. Each row's count [B, n] is at least 1."""
    quantiles, floor = _quantiles(levels, row_counts, knots)
    level_count = len(levels.values)

    # For each level [B, L], count the knots below it, in its own and all earlier columns.
    from_level_up = totals(floor, level_count)
    below = (from_level_up.cumsum(1) - from_level_up).astype(np.intp)
    tied = totals(floor, level_count, quantiles == levels.values[floor])

    before = np.take_along_axis(quantiles, below - 1, axis=1)
    after = np.take_along_axis(quantiles, below, axis=1)
    with np.errstate(divide="ignore", invalid="ignore"):  # only where there is a tie
        between_knots = (levels.values - after) / (after - before)
    position = below + np.where(tied > 0, (tied - 1) / 2, between_knots)

    rank = (position - knots * levels.column) / (knots - 1)
    rank[:, levels.first + levels.sizes - 1] = 1
    rank[:, levels.first] = 0
    return rank.take(levels.of_cells, axis=1)


def ranks_of_new(levels: Levels, row_counts: np.ndarray, knots: int, new: np.ndarray) -> np.ndarray:
    """Return the ranks [B, d, m] of further values [d, m], which no context holds."""
    quantiles, _ = _quantiles(levels, row_counts, knots)
    quantiles = quantiles.reshape(len(row_counts), -1, knots)
    references = np.linspace(0, 1, knots)
    found = np.empty((len(row_counts), *new.shape))
    for context, column in np.ndindex(found.shape[:2]):
        own = quantiles[context, column]
        values = new[column]
        # Among tied knots, interpolating from the two sides gives the first and the last.
        from_below = np.interp(values, own, references)
        from_above = -np.interp(-values, -own[::-1], -references[::-1])
        rank = (from_below + from_above) / 2
        rank[values >= own[-1]] = 1
        rank[values <= own[0]] = 0
        found[context, column] = rank
    return found


def _quantiles(levels: Levels, row_counts: np.ndarray, knots: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the quantiles [B, d·G], and the highest level [B, d·G] that is not above each."""
    batch = len(row_counts)
    length = int(row_counts[0].sum())
    every_level = np.tile(np.arange(len(levels.values), dtype=np.int32), batch)
    every_cell = every_level.repeat(levels.counts(row_counts).ravel())
    ascending = every_cell.reshape(batch, -1, length)  # [B, d, N]: each context's columns, sorted

    percent = np.linspace(0, 1, knots) * 100  # scikit-learn asks for percentiles
    position = (length - 1) * (percent / 100)
    index = position.astype(np.intp)
    share = position - index
    lower = ascending.take(index, axis=2)
    upper = ascending.take(np.minimum(index + 1, length - 1), axis=2)

    low = levels.values[lower]
    high = levels.values[upper]
    gap = high - low
    quantiles = np.where(share < 0.5, low + gap * share, high - gap * (1 - share))
    floor = np.where(quantiles >= high, upper, lower)
    return quantiles.reshape(batch, -1), floor.reshape(batch, -1)

"""The distinct values of a table's columns, which are all that a context of its rows can hold.

Shapes: B contexts, n observed rows, d columns, L levels in all columns together.
"""

import numpy as np


class Levels:
    """Each column's distinct values in ascending order, numbered one column after another."""

    def __init__(self, columns: np.ndarray) -> None:
        """Find the levels of `columns` [d, n], which has no missing cell."""
        order = np.argsort(columns, axis=1)
        ascending = np.take_along_axis(columns, order, axis=1)
        is_new = np.ones(columns.shape, bool)
        is_new[:, 1:] = ascending[:, 1:] != ascending[:, :-1]

        self.values = ascending[is_new]  # [L]
        self.column = np.nonzero(is_new)[0]  # [L]: the column that each level belongs to
        self.sizes = is_new.sum(1)  # [d]: how many levels each column has
        self.first = self.sizes.cumsum() - self.sizes  # [d]: each column's lowest level
        self.of_cells = np.empty(columns.shape, np.intp)  # [d, n]: the level of each cell
        numbers = is_new.cumsum().reshape(columns.shape) - 1
        np.put_along_axis(self.of_cells, order, numbers, axis=1)

        self._rows_by_level = order.ravel()
        self._level_starts = np.flatnonzero(is_new)

    def counts(self, row_counts: np.ndarray) -> np.ndarray:
        """Return how often each level stands in each context [B, L], given each row's [B, n]."""
        by_level = row_counts.take(self._rows_by_level, axis=1)
        return np.add.reduceat(by_level, self._level_starts, axis=1)

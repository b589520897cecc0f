"""The two ways in which TabPFN v2's members encode categorical columns.

Shapes: B contexts of N rows, n observed rows, c categorical columns, L levels in all of them.
"""

import functools

import numpy as np

from tabmgp.models.pfn.levels import Levels

# tabpfn treats a column as categorical only if its levels are all "very common".
LEAST_COUNT = 10  # of its rarest level
ROWS_A_LEVEL = 10  # the context has more than so many rows for each level


def one_hot(columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return an indicator [indicators, n] of each level, and the column that each is of.

    A binary column gets only one.
    """
    levels = Levels(columns)
    indicators = columns[levels.column] == levels.values[:, None]
    redundant = levels.first[levels.sizes == 2]
    kept = np.delete(indicators, redundant, axis=0).astype(float)
    return kept, np.delete(levels.column, redundant)


def are_common(levels: Levels, row_counts: np.ndarray) -> np.ndarray:
    """Return whether each column's levels are all common [B, c], given row counts [B, n]."""
    length = row_counts[0].sum()
    rarest = np.minimum.reduceat(levels.counts(row_counts), levels.first, axis=1)
    return (rarest >= LEAST_COUNT) & (levels.sizes < length // ROWS_A_LEVEL)


def shuffled(levels: Levels, common: np.ndarray, seeds: np.ndarray) -> np.ndarray:
    """Return the columns [B, c, n], with the codes of the common ones [B, c] shuffled.

    The codes depend only on the member's seed [B] and on which columns are common. So they are
    drawn once for each such case, and remembered from step to step.
    """
    sizes_if_common = levels.sizes * common
    cases, case_of = np.unique(np.c_[seeds, sizes_if_common], axis=0, return_inverse=True)
    codes = np.zeros((len(cases), len(levels.values)))
    is_recoded = cases[:, 1:][:, levels.column] > 0
    codes[is_recoded] = np.concatenate([_codes(*case) for case in cases.tolist()])
    codes = np.where(is_recoded, codes, levels.values)
    return codes[case_of.ravel()].take(levels.of_cells, axis=1)


@functools.lru_cache(maxsize=4096)
def _codes(seed: int, *sizes: int) -> np.ndarray:
    """Return a permutation of each of those sizes, one after another, as tabpfn draws them."""
    rng = np.random.default_rng(seed)
    return np.concatenate([rng.permutation(size) for size in sizes])

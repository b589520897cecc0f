"""The notice for a table that holds several copies of its rows, as stacked imputations do.

A layout [copies, rows] gives the place in the table of each copy of each row.
"""

import re
from collections.abc import Iterator

import numpy as np
import pandas as pd

from tabmgp.data.tables import cells, columns, roles

MOST_COPIES = 200
FEWEST_ROWS = 10  # of one copy
MANY_VALUES = 10  # a column with fewer may well repeat itself by design
AGREEING = 0.5  # the least share of rows in which a column is the same in all copies
NEARLY_ALL = 0.95
_NUMBER_OF_A_COPY = re.compile(
    r"""
    _?imputation.* | _mult_             # as SAS and SPSS name it
    | [.X]{0,2} imp (_?(no|num|id))?    # as mice does, and as R respells that
    | _mi_m | _mj                       # as Stata does
    | implicate                         # as the Survey of Consumer Finances does
    """,
    re.IGNORECASE | re.VERBOSE,
)
_WITH_FRACTION = r"-?\d*[.,]\d*[1-9]\d*"  # 2.5, but not 2.0


def notices(table: pd.DataFrame, target: str) -> list[str]:
    """Return a notice if the untyped table has copies, by a column's name or by its contents."""
    table = table.loc[:, ~table.columns.duplicated()]
    stack = _by_name(table) or _by_contents(table, target)
    if stack is None:
        return []
    copies, counter = stack
    numbered = f", numbered by {counter!r}" if counter else ""
    return [
        f"The table looks like {copies} copies of the same rows{numbered}, as stacked imputations "
        "are. Each copy was taken for new data, so the intervals may be far too narrow. If they "
        "are imputations, name the column that numbers them as imputation=; if they are repeated "
        "measures, name the subjects' column as cluster=."
    ]


def _by_name(table: pd.DataFrame) -> tuple[int, str] | None:
    """Return the number of copies and their column, if a tool's name for it has equal groups."""
    for name in filter(_NUMBER_OF_A_COPY.fullmatch, table):
        sizes = columns.as_text(table[name]).value_counts()
        are_numbers = all(map(cells.is_whole, sizes.index))
        completed = sizes.drop(["0", "0.0"], errors="ignore")  # 0 is the table with its gaps
        is_even = len(completed) > 1 and completed.min() >= NEARLY_ALL * completed.max()
        if are_numbers and is_even:
            return len(completed), name
    return None


def _by_contents(table: pd.DataFrame, target: str) -> tuple[int, str | None] | None:
    """Return the number of copies and any column that numbers them, if the cells mostly repeat."""
    target_codes = _codes(table[target])
    for layout in _layouts(len(table)):
        if not _target_repeats(target_codes[layout]):
            continue
        counter = None
        others = {}
        for name, column in table.items():
            laid_out = _codes(column)[layout]
            may_number = not _has_fractions(column)
            if may_number and _numbers_the_copies(laid_out):
                counter = counter or str(name)
            elif not (may_number and _numbers_the_rows(laid_out)):
                others[str(name)] = laid_out
        if _are_copies(others):
            return len(layout), counter
    return None


def _has_fractions(column: pd.Series) -> bool:
    """Say whether it has numbers such as 2.5, and so is a measurement and no numbering."""
    return bool(columns.as_text(column.head(100)).str.fullmatch(_WITH_FRACTION).any())


def _codes(column: pd.Series) -> np.ndarray:
    """Return a number [n] for each distinct cell, from 0."""
    if column.dtype == object:
        column = column.astype(str)  # a cell may be a list
    return pd.factorize(column, use_na_sentinel=False)[0]


def _layouts(rows: int) -> Iterator[np.ndarray]:
    """Yield the layouts that are worth a look, those with the most copies first."""
    places = np.arange(rows)
    for copies in range(min(MOST_COPIES, rows // FEWEST_ROWS), 1, -1):
        if rows % copies:
            continue
        yield places.reshape(copies, -1)  # one copy after another
        yield places.reshape(-1, copies).T  # each row's copies together


def _target_repeats(target: np.ndarray) -> bool:
    """Say whether the target [copies, rows] repeats more than repeated measures of it would."""
    if _agreement(target) < AGREEING:
        return False
    return _has_many_values(target) or _agreement(target) >= NEARLY_ALL


def _numbers_the_copies(column: np.ndarray) -> bool:
    """Say whether the column [copies, rows] has one value in each copy, and no two the same."""
    is_constant_within = (column == column[:, :1]).all()
    return bool(is_constant_within) and len(np.unique(column[:, 0])) == len(column)


def _numbers_the_rows(column: np.ndarray) -> bool:
    return len(np.unique(column)) == column.size


def _are_copies(laid_out: dict[str, np.ndarray]) -> bool:
    """Say whether all columns [copies, rows] mostly repeat, and one cannot do so by design."""
    if any(_agreement(column) < AGREEING for column in laid_out.values()):
        return False
    measured = [column for name, column in laid_out.items() if not roles.names_subjects(name)]
    return any(map(_has_many_values, measured))


def _agreement(column: np.ndarray) -> float:
    """Return the share of rows whose value is the same in all copies."""
    return float((column == column[0]).all(axis=0).mean())


def _has_many_values(column: np.ndarray) -> bool:
    """Say whether the first copy varies so much that neither chance nor sorting repeats it."""
    first = column[0]
    sizes = np.bincount(first)
    changes = (first[1:] != first[:-1]).mean()
    is_spread = np.count_nonzero(sizes) >= MANY_VALUES and sizes.max() < len(first) / 2
    return bool(is_spread and changes > 0.5)

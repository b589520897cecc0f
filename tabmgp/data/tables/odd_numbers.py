"""Notices of numbers that may not mean what they say: codes for missing, and mixed units.

No value is changed, since only the user can know.
"""

import re

import numpy as np
import pandas as pd

from tabmgp.data.tables import cells

RECURRING = 3  # rows, from which a value is taken to be no accident
FEWEST_VALUES = 5  # distinct ones, from which a group of numbers is taken for measurements
# How far a code must lie beyond all other values, in multiples of their range.
GAP_IF_RECURRING = 0.5
GAP_IF_RARE = 2.0
GAP_IF_ONLY_NEGATIVE = 2  # in the column's own units, for a code where all else is 0 or more
LONGEST_SCALE = 5  # of the ratings beside which 9 is a code
PERCENT_GAP = 3.0  # the least ratio of the smallest percent to the largest fraction

_CODE = re.compile(
    r"""
    -? ( 9+[6-9] | 99+\.9+ | 8{3,} | 7{3,} )        # 99, 998, 9997, 999.9, 888 or 777
    | - ( [1789] | 66+ | 77 | 88 )                  # these are codes only when negative
    | -3276[78] | 32767 | 65535 | -?214748364[78]   # the ends of the integer types
    | -?1e\+(20|3\d)                                # huge values that programs fill gaps with
    | 9\.96921\d*e\+36                              # netCDF's fill value
    """,
    re.VERBOSE,
)
_CURRENCY = re.compile("[$€£¥₹]")


def missing_codes(column: pd.Series) -> list[str]:
    """Return a notice if the numbers hold one such as -999 that lies far from all the others."""
    counts = column.value_counts().sort_index()
    codes = _codes_below(counts) + _codes_above(counts)
    if not codes:
        return []
    rows = counts[codes].sum()
    others = counts.index.drop(codes)
    listed = " and ".join(f"{code:.15g}" for code in codes)
    return [
        f"Column {column.name!r} has {listed} in {rows} of its rows, and its other values run from "
        f"{others.min():g} to {others.max():g}. That looks like a code for missing, but it was "
        "fitted as a number; if it is one, empty those cells."
    ]


def is_code(value: float) -> bool:
    """Say whether a number is one that people or programs write for a missing value."""
    return bool(_CODE.fullmatch(f"{value:.15g}"))


def _run_of_codes(values: np.ndarray) -> int:
    """Return how many of the first values look like codes, leaving at least two others."""
    length = 0
    while length < len(values) - 2 and is_code(values[length]):
        length += 1
    return length


def _codes_below(counts: pd.Series) -> list[float]:
    """Return the codes at the low end. `counts` has the rows of each value, in rising order."""
    values = counts.index.to_numpy()
    # A code at the other end must not widen the range against which these are judged.
    values = values[: len(values) - len(_codes_above(counts[values >= 0]))]
    for length in range(_run_of_codes(values), 0, -1):
        codes = values[:length]
        others = values[length:]
        if codes[-1] >= 0:
            continue
        rows = counts[codes].sum()
        gap = others[0] - codes[-1]
        if codes[0] == -1 and len(others) < FEWEST_VALUES:
            continue  # as in the contrasts -1, 0 and 1
        if _is_far(gap, others, rows):
            return codes.tolist()
        # A -9 among incomes is not far by their range, but is a code if nothing else is negative.
        are_the_only_negatives = others[0] >= 0 and len(others) >= FEWEST_VALUES
        if are_the_only_negatives and gap > GAP_IF_ONLY_NEGATIVE and rows >= RECURRING:
            return codes.tolist()
    return []


def _codes_above(counts: pd.Series) -> list[float]:
    """Return the codes at the high end. `counts` has the rows of each value, in rising order."""
    values = counts.index.to_numpy()
    # Codes at the low end must not widen the range. A -1 stays, since it may be a true value.
    low_codes = _run_of_codes(values[values < -1])
    values = values[low_codes:]
    for length in range(_run_of_codes(values[::-1]), 0, -1):
        others = values[:-length]
        codes = values[-length:]
        if codes[0] > 0 and _is_far(codes[0] - others[-1], others, counts[codes].sum()):
            return codes.tolist()

    # Beside a short scale of ratings, 8 and 9 are codes though they are not far from it.
    rating = values[values < 8]
    codes = values[values >= 8]
    is_rating = len(rating) > 1 and rating[0] in (0, 1) and (np.diff(rating) == 1).all()
    is_short = is_rating and rating[-1] <= LONGEST_SCALE
    if is_short and codes.tolist() in ([9], [8, 9]) and counts[9.0] >= RECURRING:
        return codes.tolist()
    return []


def _is_far(gap: float, others: np.ndarray, rows: int) -> bool:
    """Say whether a code in so many rows is far from the `others`, which are in rising order."""
    least = GAP_IF_RECURRING if rows >= RECURRING else GAP_IF_RARE
    return gap > least * (others[-1] - others[0])


def percents_beside_fractions(column: pd.Series, written: pd.Series) -> list[str]:
    """Return a notice if the numbers fall into two groups, one of them 100 times the other.

    Where the cells as `written` have percent signs, `mixed_unit_symbols` tells of that.
    """
    fractions = column[(column > 0) & (column <= 1)]
    percents = column[column > 1]
    if min(fractions.nunique(), percents.nunique()) < FEWEST_VALUES:
        return []
    if column.min() < 0 or column.max() > 100 or percents.min() < PERCENT_GAP * fractions.max():
        return []
    rescaled = 100 * fractions
    are_alike = (
        percents.min() <= rescaled.median() <= percents.max()
        and rescaled.min() <= percents.median() <= rescaled.max()
    )
    if not are_alike or any("%" in str(cell) for cell in written):
        return []
    return [
        f"Column {column.name!r} has {len(fractions)} values from {fractions.min():g} to "
        f"{fractions.max():g} and {len(percents)} from {percents.min():g} to {percents.max():g}, "
        "with none between. If those are fractions and percents, write them all in one way."
    ]


def mixed_unit_symbols(name: object, values: dict[str, float]) -> list[str]:
    """Return notices of cells whose % or currency symbols show that their units differ.

    `values` has the number that each distinct cell was read as.
    """
    return _mixed_percents(name, values) + _mixed_currencies(name, list(values))


def _mixed_percents(name: object, values: dict[str, float]) -> list[str]:
    percents = [cell for cell in values if "%" in cells.narrow(cell)]
    if not percents:
        return []
    # A bare 15 beside 12% has only lost its sign, and 0 is the same in both units.
    smallest = min((abs(values[cell]) for cell in percents if values[cell]), default=0)
    largest_fraction = max(1, smallest / 10)  # 1.5 is one too, beside 120% and 180%
    bare = values.keys() - set(percents)
    fractions = [
        cell for cell in values if cell in bare and 0 < abs(values[cell]) <= largest_fraction
    ]
    if not fractions:
        return []
    percent = percents[0]
    fraction = fractions[0]
    return [
        f"Column {name!r} has percents such as {percent!r} beside {fraction!r}, which may be a "
        f"fraction. They were read as {values[percent]:g} and {values[fraction]:g}; write them all "
        "in one way."
    ]


def _mixed_currencies(name: object, written: list[str]) -> list[str]:
    signs = sorted(set(_CURRENCY.findall("".join(written))))
    if len(signs) < 2:
        return []
    return [
        f"Column {name!r} has amounts in {' and '.join(signs)}. The signs were dropped and nothing "
        "was converted; write them all in one currency."
    ]

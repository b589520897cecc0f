"""A formula's operators, row by row, on columns that may hold labels."""

import operator
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd

from tabmgp.data.tables import labels
from tabmgp.errors import TabMGPError

_COMPARISONS = {
    "Eq": operator.eq, "NotEq": operator.ne, "Lt": operator.lt, "LtE": operator.le,
    "Gt": operator.gt, "GtE": operator.ge,
}  # fmt: skip
_MEMBERSHIPS = ("In", "NotIn")


class Vector(list):
    """What R's c() and a:b give. Arithmetic acts on each element, unlike on Python's list."""


def has_levels(value: Any) -> bool:
    """Return whether the value is a categorical column."""
    return isinstance(getattr(value, "dtype", None), pd.CategoricalDtype)


def is_true_or_false(column: pd.Series) -> bool:
    """Return whether a categorical column's levels are just true and false."""
    return {str(level).lower() for level in column.cat.categories} <= {"true", "false"}


def is_logical(value: Any) -> bool:
    """Return whether the value is the result of a test, such as x > 3."""
    return isinstance(value, np.ndarray | np.generic | pd.Series) and value.dtype == bool


def numbers(value: Any) -> Any:
    """Return a value for arithmetic: true is 1 and false is 0, and other labels are refused."""
    if isinstance(value, Vector):
        return np.array(value, float)
    if is_logical(value):
        return value.astype(float)
    if not has_levels(value):
        return value
    if is_true_or_false(value):
        return (value.astype(str).str.lower() == "true").astype(float)
    levels = value.cat.categories.tolist()
    if any(isinstance(level, str) for level in levels):
        raise TabMGPError(
            f"column {value.name!r} holds labels such as {levels[-1]!r}, so a formula cannot "
            f"compute with it; test for one with == {levels[-1]!r}, or recode it as numbers and "
            "list it as numeric"
        )
    return value.astype(float)


def apply(function: Any, arguments: tuple, options: dict[str, Any]) -> Any:
    """Call a function. A level that it is given must exist, and arithmetic must get numbers."""
    owner = getattr(function, "__self__", None)
    if has_levels(owner) and function.__name__ == "isin":
        return _among(owner, *arguments, **options)
    if isinstance(function, np.ufunc):
        if len(arguments) > function.nin:  # numpy would write its result there
            raise TypeError(f"{function.__name__} takes {function.nin} argument")
        arguments = tuple(map(numbers, arguments))
    return function(*arguments, **options)


def compare(signs: str, *values: Any) -> Any:
    """Evaluate a comparison or a chain of them. `signs` has the names of their ast classes."""
    return both(*map(_compare, signs.split(), values, values[1:]))


def compare_as_r(signs: str, *values: Any) -> Any:
    """As `compare`, but comparing NaN gives NaN, as R gives NA, where Python gives false."""
    tests = []
    for sign, left, right in zip(signs.split(), values, values[1:], strict=False):
        test = _compare(sign, left, right)
        if sign not in _MEMBERSHIPS:
            test = _unknown_where(test, _is_nan(left) | _is_nan(right))
        tests.append(test)
    return both(*tests)


def _compare(sign: str, left: Any, right: Any) -> Any:
    if sign in _MEMBERSHIPS:
        return _among(left, right) == (sign == "In")
    if sign not in ("Eq", "NotEq"):
        return _COMPARISONS[sign](numbers(left), numbers(right))
    left = _unpacked(left)
    right = _unpacked(right)
    if np.isscalar(left):
        left, right = right, left
    if np.isscalar(right) and not np.isscalar(left):
        return _among(left, [right]) == (sign == "Eq")
    if np.ndim(left) == np.ndim(right) == 1 and len(left) != len(right):
        raise TabMGPError(
            "== and != compare with one value, and R would take several in turn, row by row; "
            "write a test for any of several as g %in% c('a', 'b')"
        )
    plain = (side.astype(object) if has_levels(side) else side for side in (left, right))
    return _COMPARISONS[sign](*plain)


def _unpacked(value: Any) -> Any:
    """Return a vector as an array, or as its one element. Anything else stays as it is."""
    if not isinstance(value, Vector):
        return value
    if len(value) == 1:
        return value[0]
    return np.array(value)


def _among(column: Any, values: Any) -> Any:
    """R's %in% says for each row whether its value is one of `values`."""
    is_one_value = np.isscalar(column)
    values = _listed(values)
    column = pd.Series(column)
    has_words = any(isinstance(value, str) for value in values)
    if is_logical(column) or (has_levels(column) and is_true_or_false(column) and not has_words):
        column = numbers(column)
    if has_levels(column):
        levels = column.cat.categories.tolist()
        values = [labels.find(value, levels, column.name) for value in values]
    elif column.dtype == float:
        values = [_as_float(value) for value in values]
    found = column.isin(values)
    if is_one_value:
        return found.iloc[0]
    return found


def _listed(values: Any) -> list:
    if np.isscalar(values):
        return [values]
    if isinstance(values, np.ndarray):
        return values.tolist()
    return list(values)


def _as_float(value: Any) -> float:
    if value in ("TRUE", "FALSE"):  # R compares a test with these words too
        return float(value == "TRUE")
    return float(value)


def _is_nan(value: Any) -> Any:
    return np.asarray(pd.isna(_unpacked(value)))


def _unknown_where(test: Any, is_unknown: Any) -> Any:
    """Return the test itself, or as 1 and 0 with NaN for R's NA if any result `is_unknown`."""
    if not np.any(is_unknown):
        return test
    return numbers(test) + np.where(is_unknown, np.nan, 0.0)


def truth(value: Any) -> Any:
    """R's as.logical() is true for each number but 0, and unknown for NaN."""
    value = numbers(value)
    return _unknown_where(value != 0, _is_nan(value))


def negate(value: Any) -> Any:
    """R's ! is true for 0, and unknown for NaN."""
    value = numbers(value)
    return _unknown_where(value == 0, _is_nan(value))


def both(*values: Any) -> Any:
    """R's & is false if any value is, whether or not the others are known."""
    values = tuple(map(numbers, values))
    none_is_false = reduce(np.logical_and, (value != 0 for value in values))
    any_is_unknown = reduce(np.logical_or, map(_is_nan, values))
    return _unknown_where(none_is_false, np.asarray(none_is_false) & any_is_unknown)


def either(*values: Any) -> Any:
    """R's | is true if any value is, whether or not the others are known."""
    return negate(both(*map(negate, values)))


def subscript(index: Any) -> Any:
    """Return the `index` of x[index], unless R and Python would take other elements for it."""
    is_number = np.asarray(index).dtype.kind in "iuf"
    if is_number and not np.array_equal(index, 0):  # x[0] can only be Python's
        raise TabMGPError(
            "R counts the places in [ ] from 1, and Python from 0; write the value in another "
            "way, such as quantile(x, 0.25) or min(x), or compute the term as a column"
        )
    return index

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


def has_levels(value: Any) -> bool:
    """Whether it is a categorical column."""
    return isinstance(getattr(value, "dtype", None), pd.CategoricalDtype)


def numbers(value: Any) -> Any:
    """A value for arithmetic: true is 1 and false is 0, and other labels are refused."""
    if not has_levels(value):
        is_logical = isinstance(value, np.ndarray | pd.Series) and value.dtype == bool
        return value.astype(float) if is_logical else value
    levels = value.cat.categories.tolist()
    if {str(level).lower() for level in levels} <= {"true", "false"}:
        return (value.astype(str).str.lower() == "true").astype(float)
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
    """A comparison or a chain of them; `signs` has the names of their ast classes."""
    return both(*map(_compare, signs.split(), values, values[1:]))


def _compare(sign: str, left: Any, right: Any) -> Any:
    if sign in ("In", "NotIn"):
        return _among(left, right) == (sign == "In")
    if sign not in ("Eq", "NotEq"):
        return _COMPARISONS[sign](numbers(left), numbers(right))
    if np.isscalar(left):
        left, right = right, left
    if np.isscalar(right) and not np.isscalar(left):
        return _among(left, [right]) == (sign == "Eq")
    plain = (side.astype(object) if has_levels(side) else side for side in (left, right))
    return _COMPARISONS[sign](*plain)


def _among(column: Any, values: Any) -> pd.Series:
    column, values = pd.Series(column), [values] if np.isscalar(values) else list(values)
    if has_levels(column):
        levels = column.cat.categories.tolist()
        values = [labels.find(value, levels, column.name) for value in values]
    elif column.dtype == float:
        values = [float(value) for value in values]
    return column.isin(values)


def both(*values: Any) -> Any:
    """R's &."""
    return reduce(np.logical_and, (numbers(value) != 0 for value in values))


def either(*values: Any) -> Any:
    """R's |."""
    return reduce(np.logical_or, (numbers(value) != 0 for value in values))


def negate(value: Any) -> Any:
    """R's !."""
    return numbers(value) == 0

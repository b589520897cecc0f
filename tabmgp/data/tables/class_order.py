"""Whether a response's classes are in an order that the table or the user stated.

An ordered type, numbers and value labels state one, and so do a formula's cut() and a list of
levels. Plain words are sorted by the alphabet, which states nothing.
"""

import ast
import itertools
import re

import pandas as pd
from pandas.api import types

from tabmgp.data.formula.formula import Formula
from tabmgp.data.tables import cells, columns, names

_LEVELS_BY_POSITION = {"ordered", "factor"}  # calls whose second argument lists the levels
_KEEP_THE_ORDER = {"ordered", "factor", "as_ordered", "as_factor", "C", "I"}  # without such a list
_DECLARED = re.compile(r"((as\.)?(ordered|factor)|C)\((?P<column>[\w.]+|`[^`]+`)(,.*)?\)")


def marked(
    response: pd.Series, table: pd.DataFrame, target: str, formula: Formula | None
) -> pd.Series:
    """Return the response, with an ordered type just if it has classes in a stated order.

    `target` is the column of the untyped `table` from which the response was read or computed.
    """
    if response.dtype == float:
        return response
    column = names.column(table, target)
    left = None
    if formula:
        left = formula.left(list(dict.fromkeys(table)))
    if left is None:
        is_stated = _has_order(column)
    else:
        is_stated = _computes_an_order(ast.parse(left.code, mode="eval").body, column)
    if is_stated:
        return response.cat.as_ordered()
    return response.cat.as_unordered()


def are_rising_numbers(classes: list) -> bool:
    """Say whether the classes are numbers, each greater than the one before."""
    if not all(isinstance(label, int | float) for label in classes):
        return False
    return all(lower < upper for lower, upper in itertools.pairwise(classes))


def title(target: str) -> str:
    """Return the target's name for readers, which is y for ordered(y, c('low', 'high'))."""
    declared = _DECLARED.fullmatch(target)
    if declared is None:
        return target
    return declared["column"].strip("`")


def refusal(target: str, classes: list) -> str:
    """Return the message for classes that are asked for an order and have none."""
    listed = ", ".join(map(str, classes))
    name = "y"
    if title(target).isidentifier():
        name = title(target)
    return (
        f"the classes of {target!r} ({listed}) have no stated order, and the alphabet's is not "
        f"used; list them from lowest to highest in the formula, as in ordered({name}, "
        "c('low', 'high')) ~ x, or give the column an ordered type or numbers"
    )


def _has_order(column: pd.Series) -> bool:
    """Say whether a table's column is read into classes whose order means something."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        return bool(column.dtype.ordered) or are_rising_numbers(column.cat.categories.tolist())
    if types.is_bool_dtype(column) or columns.is_typed(column):  # numbers may have value labels
        return True
    words = columns.distinct_values(columns.as_text(column))
    return all(map(cells.is_number, words))


def _computes_an_order(node: ast.expr, column: pd.Series) -> bool:
    """Say whether this part of a formula's left side gives its values a stated order."""
    if isinstance(node, ast.Name):
        return _has_order(column)
    if not isinstance(node, ast.Call) or not isinstance(node.func, ast.Name):
        return isinstance(node, ast.BinOp | ast.Compare)  # which give numbers

    function = node.func.id
    lists_levels = any(keyword.arg == "levels" for keyword in node.keywords)
    if function in _LEVELS_BY_POSITION and len(node.args) > 1:
        lists_levels = True
    if lists_levels or function == "cut":
        return True
    if function in _KEEP_THE_ORDER and node.args:
        return _computes_an_order(node.args[0], column)
    return False

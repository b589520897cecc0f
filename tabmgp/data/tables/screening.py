"""Giving each chosen column its type, and leaving out those that can be no features.

A column that the user asked for is never left out: it is used, or else it is refused.
"""

import pandas as pd

from tabmgp.data.tables import columns, names, roles
from tabmgp.data.tables.record import Record
from tabmgp.data.tables.selection import Choices
from tabmgp.errors import TabMGPError

MOST_GROUPS = 12  # more labels than this, one for each row of counts, only name the rows
_HOW_TO_KEEP = "list it in the features or the formula to keep it"


class _Dates(TabMGPError):
    """A column holds dates, which is no fault if nobody asked for it."""


def typed(
    table: pd.DataFrame,
    notation: columns.Notation,
    choices: Choices,
    record: Record,
    one_copy: pd.Index,
) -> pd.DataFrame:
    """Return the target and the features, each as floats or categories.

    Whether a column can be a feature is judged on the rows `one_copy`, since in a stack of
    imputations even an identifier repeats.
    """
    target = _with_type(table, choices.target, notation, choices, record.notices)
    if not target.count():
        raise TabMGPError(f"column {choices.target!r} is empty; choose another")

    kept = {}
    for name in choices.chosen:
        if name == choices.target:
            kept[name] = target
            continue
        notices: list[str] = []  # they are of no interest if the column is left out
        try:
            column = _with_type(table, name, notation, choices, notices)
        except TabMGPError as error:
            if not _leave_out_unreadable(table, name, error, choices, target, record):
                raise
            continue
        if not _leave_out_unfit(column.loc[one_copy], name, choices, target.loc[one_copy], record):
            record.notices += notices
            kept[name] = column
    return pd.DataFrame(kept)


def _with_type(
    table: pd.DataFrame, name: str, notation: columns.Notation, choices: Choices, notices: list[str]
) -> pd.Series:
    """Return a column with the type that the user declared, or else with the one inferred."""
    column = names.column(table, name)
    if name in choices.categorical:
        return columns.categorical(column, notation, notices)
    if name in choices.factors and name not in choices.numeric:
        return columns.categorical(column, notation, notices, or_numbers=True)
    if roles.holds_dates(column):
        raise _Dates(
            f"column {name!r} holds dates; turn them into numbers, such as days, or list it as "
            "categorical"
        )
    if name in choices.numeric:
        return columns.numeric(column, notation, notices)
    return columns.infer(column, notation, notices)


def _leave_out_unreadable(
    table: pd.DataFrame,
    name: str,
    error: TabMGPError,
    choices: Choices,
    target: pd.Series,
    record: Record,
) -> bool:
    """Leave out a column that gave an error, if the fit can do without it. Say whether it went."""
    if name in choices.asked:
        return False
    if isinstance(error, _Dates):
        record.leave_out(name, "dates", f"Column {name!r} holds dates and was left out.")
        return True
    if roles.names_subjects(name):
        notice = f"Column {name!r} looks like an identifier and was left out."
        record.leave_out(name, "an identifier", notice)
        return True
    if name in choices.needed:
        text = columns.as_text(names.column(table, name))
        if not _is_mostly_empty(text, target):
            return False
    record.leave_out(name, "unreadable", f"Column {name!r} was left out: {error}.")
    return True


def _leave_out_unfit(
    column: pd.Series, name: str, choices: Choices, target: pd.Series, record: Record
) -> bool:
    """Leave out a typed column that is empty or looks like no feature. Say whether it went."""
    if not column.count():
        if name in choices.asked:
            raise TabMGPError(f"column {name!r} is empty; choose another")
        record.leave_out(name, "empty", f"Column {name!r} is empty and was left out.")
        return True
    is_only_feature = len(choices.chosen) <= 2
    if name in choices.asked or is_only_feature:
        return False

    is_term = name in choices.needed
    if is_term and _is_mostly_empty(column, target):
        filled = f"{column.count()} of {len(column)} rows have a value"
        notice = f"Column {name!r} is mostly empty ({filled}) and was left out; {_HOW_TO_KEEP}."
        record.leave_out(name, "mostly empty", notice)
        return True

    if choices.has_counts and not _may_name_counted_rows(column, is_term):
        return False
    reason = roles.unfit(column, is_term)
    if reason is None:
        return False
    notice = f"Column {name!r} looks like {reason} and was left out; {_HOW_TO_KEEP}."
    record.leave_out(name, reason, notice)
    return True


def _is_mostly_empty(column: pd.Series, target: pd.Series) -> bool:
    """Say whether the column has a value in under half of the rows that have a target."""
    return column[target.notna()].count() < target.count() / 2


def _may_name_counted_rows(column: pd.Series, is_term: bool) -> bool:
    """Say whether a column of a table of counts may only name its rows, as places' names do.

    Such a table may also have one row for each of a few groups, and those are to be compared.
    """
    if roles.names_subjects(column.name):
        return True
    distinct = column.nunique()
    if column.dtype == float or distinct <= MOST_GROUPS:
        return False
    # A term that has two rows for some labels, as in a cross-table, is kept.
    return not is_term or distinct == column.count()

"""Which of a table's columns are used, by the user's choices and by what they hold."""

from dataclasses import dataclass

import pandas as pd

from tabmgp.config import SetupConfig
from tabmgp.data.formula.formula import Formula
from tabmgp.data.tables import columns, limits, names, roles
from tabmgp.data.tables.record import Record
from tabmgp.data.tables.sampling import Sampling
from tabmgp.errors import TabMGPError, unknown

MOST_GROUPS = 12  # more labels than this, one for each row of counts, only name the rows


@dataclass(frozen=True)
class Choices:
    """The user's arguments, as the table's own column names."""

    target: str
    chosen: list[str]  # the target, and all that may become a feature
    counted: bool  # a row stands for many, so a few labels that all differ are no identifiers
    needed: set[str]  # the functional uses these, so a gap in one costs the row
    asked: set[str]  # named by the user, so never left out on a guess
    terms: set[str]  # named in the formula
    categorical: set[str]
    factors: set[str]  # declared by the formula's C()
    numeric: set[str]
    operands: set[str]  # on the formula's left beside the target, and no features


def choose(
    config: SetupConfig,
    formula: Formula | None,
    known: list[str],
    record: Record,
    sampled: Sampling,
) -> Choices:
    """Check the arguments against each other and against the `known` columns."""
    target = names.find(config.target, known)
    features, categorical, numeric, ignored = (
        names.find_all(getattr(config, key), known)
        for key in ("features", "categorical", "numeric", "ignore")
    )
    offered = features if config.features is not None else known
    candidates = [name for name in offered if name not in (*ignored, *sampled.used)]
    needed, terms, factors, responses = candidates, [], [], [target]
    if formula:
        left = formula.left(known)
        responses = names.find_all(left.columns, known) if left else responses
        if target not in responses:
            raise TabMGPError(
                f"the formula's left side is not the target {target!r}; make them agree"
            )
        if len(responses) > 1:
            candidates = [name for name in candidates if name not in responses or name in features]
        right = formula.right(known, dot=[name for name in candidates if name != target])
        names.find_all([name for factor in right.removed for name in factor.columns], known)
        for factor in (factor for factor in right.expressions if factor.cure):
            # In relevel(g, b) a level lacks its quotation marks.
            if strays := [name for name in factor.columns[1:] if not names.matches(name, known)]:
                raise formula.fault(unknown("column", strays[0], known), factor.cure)
        needed, terms = names.find_all(right.variables, known), names.find_all(right.named, known)
        factors = right.declared + (left.declared if left else [])
        if lags := [f.lags for f in right.expressions if f.lags and target in f.columns]:
            raise TabMGPError(f"a term uses the target {target!r}, and {lags[0]}")
        # The response takes the place of one of its columns, and the others may be features.
        target = next((n for n in responses if n not in features + terms + ignored), target)
    if target in features + terms + ignored:
        raise TabMGPError(f"{target!r} is the target; take it out of the features and the ignored")
    if target in sampled.named:
        raise TabMGPError(f"{target!r} is the target; name another column for the sampling")
    if idle := [name for name in features if name in sampled.used and name not in terms]:
        raise TabMGPError(
            f"column {idle[0]!r} describes the sampling, and is no feature; take it out of the "
            "features, or name it in a formula"
        )
    if config.task == "regression" and len(responses) == 1:
        numeric.append(target)
    elif config.task == "classification" and len(responses) == 1:
        factors.append(target)
    if clash := set(ignored) & {*features, *terms} or set(categorical) & set(numeric):
        raise TabMGPError(f"column {min(clash)!r} is named in two ways that conflict; keep one")

    operands = set(responses) - {target, *features, *terms}
    needed, terms = [*needed, *responses], [*terms, *(n for n in responses if n != target)]
    chosen = list(dict.fromkeys([*candidates, *terms, target]))
    asked = {target, *features, *terms, *categorical, *numeric}
    for name in known:
        if name not in (*chosen, *sampled.used):
            record.leave_out(name, "ignored" if name in ignored else "not among the features")
    if formula and len(chosen) > limits.COLUMNS:
        wanted = asked | set(needed)
        record.left_out |= {name: "too many columns" for name in chosen if name not in wanted}
        record.notices.append(
            f"The table has over {limits.COLUMNS} columns, so the predictive rule sees only those "
            "that are named; list others in the features."
        )
        chosen = [name for name in chosen if name in wanted]
    limits.check_columns(len(chosen))
    sets = map(set, (needed, asked, terms, categorical, factors, numeric, operands))
    return Choices(target, chosen, sampled.has_counts, *sets)


def typed(
    table: pd.DataFrame, notation: columns.Notation, choices: Choices, record: Record
) -> pd.DataFrame:
    """The target and the features, each as floats or categories."""
    target = _typed(table, choices.target, notation, choices, record.notices)
    if not target.count():
        raise TabMGPError(f"column {choices.target!r} is empty; choose another")
    kept = {}
    for name in choices.chosen:
        if name == choices.target:
            kept[name] = target
        elif (column := _feature(table, name, notation, choices, target, record)) is not None:
            kept[name] = column
    return pd.DataFrame(kept)


def _typed(
    table: pd.DataFrame, name: str, notation: columns.Notation, choices: Choices, notices: list[str]
) -> pd.Series:
    column = names.column(table, name)
    if name in choices.categorical or (name in choices.factors - choices.numeric):
        return columns.categorical(column, notation, notices, name not in choices.categorical)
    if roles.holds_dates(column):
        raise _Dates(
            f"column {name!r} holds dates; turn them into numbers, such as days, or list it as "
            "categorical"
        )
    if name in choices.numeric:
        return columns.numeric(column, notation, notices)
    return columns.infer(column, notation, notices)


class _Dates(TabMGPError):
    """No fault in a column that nobody asked for."""


def _feature(
    table: pd.DataFrame,
    name: str,
    notation: columns.Notation,
    choices: Choices,
    target: pd.Series,
    record: Record,
) -> pd.Series | None:
    """The typed column, or None if it is left out."""
    notices: list[str] = []  # of no interest if it is left out
    is_asked, is_needed = name in choices.asked, name in choices.needed

    def is_sparse(column: pd.Series) -> bool:
        return column[target.notna()].count() < target.count() / 2

    try:
        column = _typed(table, name, notation, choices, notices)
    except TabMGPError as error:
        if is_asked:
            raise
        if isinstance(error, _Dates):
            record.leave_out(name, "dates", f"Column {name!r} holds dates and was left out.")
        elif roles.names_subjects(name):
            notice = f"Column {name!r} looks like an identifier and was left out."
            record.leave_out(name, "an identifier", notice)
        elif not is_needed or is_sparse(columns.as_text(names.column(table, name))):
            record.leave_out(name, "unreadable", f"Column {name!r} was left out: {error}.")
        else:
            raise
        return None

    may_go = not is_asked and len(choices.chosen) > 2
    by_looks = not choices.counted or _names_counted_rows(column, is_needed)
    keep = "was left out; list it in the features or the formula to keep it."
    if not column.count():
        if is_asked:
            raise TabMGPError(f"column {name!r} is empty; choose another")
        record.leave_out(name, "empty", f"Column {name!r} is empty and was left out.")
    elif may_go and is_needed and is_sparse(column):
        filled = f"{column.count()} of {len(column)} rows have a value"
        record.leave_out(
            name, "mostly empty", f"Column {name!r} is mostly empty ({filled}) and {keep}"
        )
    elif may_go and by_looks and (reason := roles.unfit(column, is_needed)):
        record.leave_out(name, reason, f"Column {name!r} looks like {reason} and {keep}")
    else:
        record.notices += notices
        return column
    return None


def _names_counted_rows(column: pd.Series, is_term: bool) -> bool:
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

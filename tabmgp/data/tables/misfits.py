"""Notices of a table that may not be what the fit takes it for: independent rows, seen in full.

Its rows may be counts, its target may be a censored time, or its classes may have an order.
"""

import re

import pandas as pd

from tabmgp.data.formula.formula import Formula
from tabmgp.data.tables import cells, columns, roles
from tabmgp.notices import Kind, Notice

# A table that is larger than this is not taken for a cross-table.
CROSS_TABLE_ROWS = 5000
CROSS_TABLE_COLUMNS = 12
LEAST_FILLED = 0.05  # the share of a cross-table's cells that must have a row
FEWEST_DURATIONS = 8  # distinct values, from which a column may hold times
MOST_OUTCOMES = 3  # of a column that tells events from censoring; the third is a competing risk
ROWS_FOR_CENSORING = 200  # in which a label such as "censored" is looked for

# Words in columns' names. The first are enough by themselves, and the second only in a cross-table.
_FREQUENCIES = {"freq", "frequencies", "fweight", "fw"}
_COUNTS = {"frequency", "count", "counts", "n", "num", "number", "total", "cases", "weight", "wt"}
_DURATION = re.compile(
    r"""
    \w*time\w* | t | duration | dur | tenure | spell | days | weeks? | months | years
    | surv\w* | follow\w* | fu | tte    # survival, follow-up, time to event
    | stop | exit                       # the end of an interval at risk
    | [dpr]fs | os                      # disease-, progression-, relapse-free and overall survival
    """,
    re.VERBOSE,
)
_EVENT = re.compile(
    r"""
    status | fustat | events? | e | delta | observed
    | dead | deaths? | died | fail(ed|ure)? | relapsed? | recur\w* | arrest(ed)? | churn(ed)?
    """,
    re.VERBOSE,
)
# A status of one of these is no event.
_NO_EVENT = {"marital", "smoking", "smoker", "employment", "job", "work", "social", "insurance"}
_CENSORING = re.compile(r"censor | cnsr | (?<![a-z]) cens (?![a-z])", re.VERBOSE)  # not "census"
_RANK = re.compile(
    r"""
    \b (
        low(er)? | medium | mid(dle)? | high(er)? | small | large | none | some | very
      | mild | moderate | marked | severe
      | poor | bad | fair | good | excellent | worse | same | better
      | never | rarely | sometimes | often | always
      | (dis)?agree | (dis|un)?satisfied | (un)?likely | neutral
      | i{1,3} | iv    # Roman numerals
    ) \b
    | \d
    """,
    re.VERBOSE,
)
_ORDERED_RESPONSE = re.compile(r"\b(ordered|cut)\b")  # R's functions that return ordered classes


def notices(
    table: pd.DataFrame, target: str, terms: set[str], is_counted: bool, formula: Formula | None
) -> list[str]:
    """Return notices of censored times and of counts that the user did not declare.

    `table` is untyped. Every column of it counts, whether or not it is a feature.
    """
    table = table.loc[:, ~table.columns.duplicated()]
    exposures: set[str] = set()  # a time that stands in an offset is already dealt with
    if formula:
        for offset in formula.right(list(table)).offsets:
            exposures.update(offset.columns)
    exposures.discard(target)

    doubts = _censoring(table.drop(columns=list(exposures), errors="ignore"), target)
    if not is_counted:
        doubts += _undeclared_counts(table, target, terms)
    return doubts


def _undeclared_counts(table: pd.DataFrame, target: str, terms: set[str]) -> list[str]:
    """Return a notice of whole numbers named like Freq, or beside the cells of a cross-table."""
    candidates = [name for name in table if name != target and name not in terms]
    suspects = [name for name in candidates if _is_named(name, _FREQUENCIES)]
    suspects += _beside_cross_table(table, target, candidates)
    for name in suspects:
        if _holds_counts(table[name]):
            return [
                f"Column {name!r} looks like a count of each row, but every row was counted once. "
                f"If a row stands for that many, add frequency={name!r} (from the shell, "
                "setup.frequency)."
            ]
    return []


def _is_named(name: str, vocabulary: set[str]) -> bool:
    """Say whether the name has words, and only words of the vocabulary."""
    words = set(roles.name_words(name))
    return bool(words) and words <= vocabulary


def _beside_cross_table(table: pd.DataFrame, target: str, candidates: list[str]) -> list[str]:
    """Return the candidates beside which the target and other factors form a cross-table."""
    rows, width = table.shape
    if rows > CROSS_TABLE_ROWS or width > CROSS_TABLE_COLUMNS:
        return []
    text = table.astype(str)
    distinct = text.nunique(dropna=False).astype(float)  # an integer product might overflow
    is_factor = distinct <= rows / 2  # by column: its values come twice or more, on average
    # A one-way table has just the target and a count, so each of the target's values comes once.
    may_be_one_way = width == 2
    if not is_factor[target] and not may_be_one_way:
        return []

    factors = [name for name in table if name == target or is_factor[name]]
    suspects = []
    for name in candidates:
        margins = [factor for factor in factors if factor != name]
        if text.duplicated(margins).any():  # a cross-table has at most one row for each cell
            continue
        filled = rows / distinct[margins].prod()
        # One row for every combination of two or more factors is evidence enough, if the candidate
        # is no factor itself. In a sparser table, its name must speak of counts too.
        has_every_cell = filled == 1 and len(margins) > 1
        is_count_by_layout = has_every_cell and not is_factor[name]
        is_count_by_name = filled > LEAST_FILLED and _is_named(name, _FREQUENCIES | _COUNTS)
        if is_count_by_layout or is_count_by_name:
            suspects.append(name)
    return suspects


def _holds_counts(column: pd.Series) -> bool:
    """Say whether the column has only whole numbers, some over 1, and does not number the rows."""
    values = columns.as_text(column).dropna().unique()
    if len(values) == 0 or not all(map(cells.is_whole, values)):
        return False
    numbers = [float(value) for value in values]
    all_differ = len(numbers) == len(column)
    are_consecutive = max(numbers) - min(numbers) + 1 == len(numbers)
    return max(numbers) > 1 and not (all_differ and are_consecutive)


def _censoring(table: pd.DataFrame, target: str) -> list[str]:
    """Return a notice if the target and another column look like a time and its event."""
    others = [name for name in table if name != target]
    if _is_duration(table[target]):
        for event in others:
            if _is_event(table[event]):
                return [
                    f"{target!r} looks like a time and {event!r} like its censoring. Censored "
                    "times are not served: each was fitted as if the event had come then, which "
                    "biases the result. Model whether it came by a fixed time, or its rate, with "
                    f"offset(log({target})) and functional=poisson."
                ]
    if _is_event(table[target]):
        for time in others:
            if _is_duration(table[time]):
                return [
                    f"{target!r} looks like an event and {time!r} like the time for which it was "
                    "awaited. Censored times are not served: a row that was watched briefly counts "
                    f"as any other. If so, fit its rate, with offset(log({time})) and "
                    "functional=poisson."
                ]
    return []


def _is_duration(column: pd.Series) -> bool:
    """Say whether the column is named as a time, and has many numbers, none of them negative."""
    words = roles.name_words(column.name)
    first_and_last = words[:1] + words[-1:]
    if not any(map(_DURATION.fullmatch, first_and_last)):
        return False
    values = columns.distinct_values(columns.as_text(column))
    if len(values) < FEWEST_DURATIONS:
        return False
    return all(cells.is_number(value) and not value.startswith("-") for value in values)


def _is_event(column: pd.Series) -> bool:
    """Say whether the column tells, by its name or its labels, whether an event was seen."""
    name_and_labels = " ".join(map(str, [column.name, *column.head(ROWS_FOR_CENSORING)]))
    speaks_of_censoring = bool(_CENSORING.search(name_and_labels.lower()))
    words = roles.name_words(column.name)
    ends_as_event = bool(words) and bool(_EVENT.fullmatch(words[-1]))
    is_named_as_event = ends_as_event and not _NO_EVENT & set(words)
    if not (speaks_of_censoring or is_named_as_event):
        return False
    outcomes = columns.distinct_values(columns.as_text(column))
    return 2 <= len(outcomes) <= MOST_OUTCOMES


def order_ignored(response: pd.Series, formula: Formula | None, is_ordered: bool) -> list[str]:
    """Return a notice if three or more classes seem to have an order.

    `is_ordered` is true if the type of their column says so.
    """
    if response.dtype == float:
        return []
    classes = response.cat.categories
    if len(classes) < 3:
        return []

    if formula and _ORDERED_RESPONSE.search(formula.response or ""):
        is_ordered = True
    ranks = [label for label in classes if _RANK.search(str(label).lower().replace("_", " "))]
    if not is_ordered and len(ranks) <= len(classes) / 2:
        return []
    text = (
        f"The classes of {response.name!r} may have an order. A logistic fit does not use it, but "
        "sets each class against the first; functional=ordinal uses it."
    )
    return [Notice(Kind.UNUSED_ORDER, text)]

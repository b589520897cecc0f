"""The rows that have all that the functional needs, and notices of what is lost with the others.

`gaps` is a frame with the columns that the functional needs, which is True where a cell is missing.
"""

from typing import NamedTuple

import pandas as pd

from tabmgp.data.tables import names
from tabmgp.data.tables.record import Record
from tabmgp.data.tables.sampling import FEWEST_ROWS
from tabmgp.data.tables.selection import Choices
from tabmgp.errors import TabMGPError
from tabmgp.notices import Kind, Notice

MOST_GROUPS = 12  # a column with more values than this is not taken to mark groups
FALSE_ALARMS = 0.01  # the chance of a notice for a column, if rows are lost at random
SMALLEST_GROUP = 3  # rows, under which a group's loss is not told of


class _LostGroups(NamedTuple):
    """Some values of a column have a gap in every one of their rows."""

    values: list
    lacking: list[str]  # the columns that those rows lack most often


def complete(frame: pd.DataFrame, choices: Choices, record: Record) -> pd.DataFrame:
    """Return the rows that have all that the functional needs. The rule can do without other cells.

    A column that is constant is left out, and then its gaps cost no rows.
    """
    constant = _constant_columns(frame, choices)
    while True:
        varying = frame.drop(columns=constant)
        gaps = varying[[name for name in varying if name in choices.needed]].isna()
        kept = varying[~gaps.any(axis=1)].copy()
        if len(kept) < FEWEST_ROWS:
            break
        newly_constant = _constant_columns(kept, choices)
        if not newly_constant:
            break
        with_gaps = [name for name in newly_constant if name in gaps and gaps[name].any()]
        if with_gaps:
            constant.append(with_gaps[0])  # the others may vary in the rows that come back
        else:
            constant += newly_constant

    if len(kept) < len(frame):
        _note_lost_rows(gaps, choices.target, record)
    _note_lost_groups(frame, gaps, constant, choices, record)
    for name in kept.select_dtypes("category"):
        kept[name] = kept[name].cat.remove_unused_categories()
    return kept


def _constant_columns(frame: pd.DataFrame, choices: Choices) -> list[str]:
    """Return the columns that do not vary, but for the target and those that a formula names."""
    optional = [name for name in frame if name != choices.target and name not in choices.terms]
    return [name for name in optional if frame[name].nunique() < 2]


def _note_lost_rows(gaps: pd.DataFrame, target: str, record: Record) -> None:
    """Note how many rows have gaps, loudly if most do. A table with too few others is refused."""
    rows = len(gaps)
    lost = int(gaps.any(axis=1).sum())
    gaps_by_column = gaps.sum()
    listed = ", ".join(f"{name!r}: {count}" for name, count in gaps_by_column.items() if count)
    if rows - lost < FEWEST_ROWS:
        raise TabMGPError(f"too few rows are complete (missing: {listed}); drop such a column")

    record.rows_left_out = f"{lost} with missing values ({listed})"
    notice = f"{lost} of {rows} rows were left out for missing values ({listed})."
    if lost > rows / 2:
        worst = gaps_by_column.idxmax()
        cure = "Check the target's cells"
        if worst != target:
            cure = f"Take {worst!r} out of the formula or the features, or fill its gaps,"
        notice = Notice(
            Kind.WARNING,
            f"{notice} The result describes only the other {rows - lost}, which may differ "
            f"from the rest. {cure} to keep more.",
        )
    record.notices.append(notice)


def _note_lost_groups(
    frame: pd.DataFrame, gaps: pd.DataFrame, constant: list[str], choices: Choices, record: Record
) -> None:
    """Note each group whose rows all have gaps, and the columns that were left out as `constant`.

    The two go together, since the loss of a group may be what made a column constant.
    """
    in_question = [name for name in frame if name in choices.needed or name in constant]
    lost = _lost_groups(frame[in_question], gaps)
    for name in constant:
        if name not in lost:
            record.leave_out(name, "constant", f"Column {name!r} is constant and was left out.")

    constant_first = sorted(lost, key=lambda name: name not in constant)
    already_told = []
    for name in constant_first:
        values, lacking = lost[name]
        cause = f"row with {name!r} = {_either_of(values)} lacks {names.listed(lacking)}"
        cure = "fill those gaps"
        if choices.target not in lacking:
            cure += ", or leave out what has them"
        if name == choices.target and frame[name].nunique() - len(values) < 2:
            raise TabMGPError(f"every {cause}, which leaves the target constant; {cure}")

        notice = f"Every {cause}, so that whole group was left out. To keep it, {cure}."
        if name in constant:
            reason = f"constant in the rows that have {names.listed(lacking)}"
            notice = Notice(Kind.WARNING, f"{notice} {name!r} was then constant, and went too.")
            record.leave_out(name, reason, notice)
        elif lacking not in already_told:
            record.notices.append(notice)
        already_told.append(lacking)


def _lost_groups(frame: pd.DataFrame, gaps: pd.DataFrame) -> dict[str, _LostGroups]:
    """Return the lost groups of each column that has few values, or has only one left."""
    is_lost = gaps.any(axis=1)
    if not is_lost.any():
        return {}

    lost = {}
    for name, column in frame.items():
        sizes = column.value_counts()
        values_left = set(column[~is_lost].dropna())
        if len(values_left) < 2:
            is_worth_telling = sizes > 0
        elif len(sizes) <= MOST_GROUPS:
            # A small group may be lost by chance. The bound on that chance is Bonferroni's.
            chance = is_lost.mean() ** sizes
            is_worth_telling = (chance < FALSE_ALARMS / MOST_GROUPS) & (sizes >= SMALLEST_GROUP)
        else:
            continue
        values = [value for value in sizes.index[is_worth_telling] if value not in values_left]
        if values:
            gaps_by_column = gaps[column.isin(values)].sum()
            lacking = gaps_by_column.index[gaps_by_column == gaps_by_column.max()]
            lost[str(name)] = _LostGroups(values, list(lacking))
    return lost


def _either_of(values: list) -> str:
    """Return the first few of a column's values as text, joined by "or"."""
    texts = []
    for value in values[:MOST_GROUPS]:
        if isinstance(value, float):
            texts.append(f"{value:g}")
        else:
            texts.append(repr(value))
    return " or ".join(texts)

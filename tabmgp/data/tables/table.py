"""From a user's table and choices to a sample."""

from dataclasses import replace
from typing import Any

import pandas as pd

from tabmgp.config import SetupConfig
from tabmgp.data.dataset import Data, Sample
from tabmgp.data.formula import design, fitted
from tabmgp.data.formula.formula import Formula
from tabmgp.data.tables import labels, limits, names, reading, roles, sampling, selection, shapes
from tabmgp.data.tables.description import describe
from tabmgp.data.tables.record import Record
from tabmgp.errors import TabMGPError

MAX_CLASSES = 10
LOUD = "WARNING"  # starts a notice that must not be missed


def load(config: SetupConfig, frame: Any = None) -> tuple[Sample, list[str]]:
    """The sample of a pandas or polars `frame`, or else of the config's file, and notices.

    The first notice is a block of lines that says what was used. The others tell of all that was
    inferred or left out.
    """
    formula = Formula(config.formula) if config.formula else None
    if config.target is None and formula and formula.responses:
        config = replace(config, target=formula.responses[0])
    if frame is None and config.path is None:
        raise TabMGPError("setup=csv needs a file; add setup.path=FILE")
    counts = list(formula.counts([]).values()) if formula else []
    if config.target is None and counts and counts[0].columns:
        config = replace(config, target=counts[0].columns[0])
    if config.target is None:
        raise TabMGPError("no target is named; add setup.target=COLUMN")

    record = Record()
    sheet = reading.read(config, record.notices) if frame is None else reading.from_memory(frame)
    record.notices += sheet.unused_options(config)
    limits.check_rows(len(sheet.frame))
    uses_all = config.features is None and (formula is None or formula.has_dot)
    table = names.tidied(sheet.frame, uses_all, record)
    record.rows = len(table)
    notation, known = sheet.notation(config.decimal), list(dict.fromkeys(table))
    sampled = sampling.Sampling.read(config, formula, table, notation, record.notices)
    table = table[sampled.counting(record.notices)]
    if counts:
        config = _of_counts(config, sampled, known)
    choices = selection.choose(config, formula, known, record, sampled)

    typed = selection.typed(table, notation, choices, record)
    typed, target = _complete(typed, choices, record), choices.target
    index = _labels(sheet.frame.index, typed.index, frame is None)
    if "cluster" not in sampled.names:
        record.notices += _clusters(table.loc[typed.index], choices.target)
    record.notices += shapes.notices(table, target, choices.terms, sampled.has_counts, formula)
    is_ordered = getattr(names.column(table, target).dtype, "ordered", False)
    typed, units = sampled.expanded(typed, target)
    if formula:
        typed, target = _left_side(typed, choices, formula)
    typed[target] = _response(typed[target], "classification" if counts else config.task)
    record.notices += shapes.order_ignored(typed[target], formula, is_ordered)
    record.notices += _lone_levels(typed, choices)

    data, left_out = (
        Data.from_frame(typed, target),
        [choices.target, *choices.operands, *record.left_out],
    )
    sample = design.build(data, formula, record.notices, [*left_out, *sampled.used], units)
    index = index if units.copy_of is None else index[units.copy_of]
    sample = replace(sample, index=index, left_out=record.left_out)
    sample = sampling.with_units(sample, units, record.notices)
    notices = sorted(record.notices, key=lambda notice: not notice.startswith(LOUD))
    return sample, [describe(sample, formula, record), *notices]


def _of_counts(config: SetupConfig, sampled: sampling.Sampling, known: list[str]) -> SetupConfig:
    """Until cbind's counts are written out as 0 and 1, one of its columns is a numeric target."""
    if config.task == "regression":
        raise TabMGPError("cbind(hits, misses) counts two classes; use functional=logistic")
    if names.find(config.target, known) not in sampled.used:
        raise TabMGPError(f"the target {config.target!r} is not in cbind(); leave the target out")
    return replace(config, task="regression")


def _labels(given: pd.Index, kept: pd.Index, is_file: bool) -> pd.Index:
    """The kept rows' labels in a frame, or their numbers from 0 among a file's rows."""
    renumbered = not given.is_unique or given.nlevels > 1  # by `names.tidied`
    places = kept.to_numpy() if renumbered else given.get_indexer(kept)
    return pd.Index(places) if is_file else given[places]


def _complete(frame: pd.DataFrame, choices: selection.Choices, record: Record) -> pd.DataFrame:
    """Rows that have all that the functional needs. The rule can do without other cells.

    A column that is constant is left out, and then its gaps cost no rows.
    """

    def needed() -> list[str]:
        return [name for name in frame if name in choices.needed]

    def constant(rows: pd.DataFrame) -> list[str]:
        optional = [name for name in rows if name != choices.target and name not in choices.terms]
        return [name for name in optional if rows[name].nunique() < 2]

    whole, gone, dropped = frame, constant(frame), list[str]()
    while True:
        frame, dropped = frame.drop(columns=gone), dropped + gone
        gaps = frame[needed()].isna()
        kept = frame[~gaps.any(axis=1)].copy()
        if len(kept) < 3 or not (gone := constant(kept)):
            break
        if costly := [name for name in gone if name in gaps and gaps[name].any()]:
            gone = costly[:1]  # the others may vary in the rows that come back

    if len(kept) < len(frame):
        _note_lost_rows(gaps, choices.target, record)
    _note_lost_groups(whole, gaps, dropped, choices, record)
    for name in kept.select_dtypes("category"):
        kept[name] = kept[name].cat.remove_unused_categories()
    return kept


def _note_lost_groups(
    whole: pd.DataFrame,
    gaps: pd.DataFrame,
    constant: list[str],
    choices: selection.Choices,
    record: Record,
) -> None:
    """And the columns that were left out as `constant`, which the gaps may have made them."""
    groups = shapes.lost_groups(
        whole[[n for n in whole if n in (*choices.needed, *constant)]], gaps
    )
    for name in (name for name in constant if name not in groups):
        record.leave_out(name, "constant", f"Column {name!r} is constant and was left out.")
    told = []
    for name, (values, lacking) in sorted(groups.items(), key=lambda item: item[0] not in constant):
        shown = " or ".join(
            f"{v:g}" if isinstance(v, float) else repr(v) for v in values[: shapes.FEW_VALUES]
        )
        cause = f"row with {name!r} = {shown} lacks {names.listed(lacking)}"
        cure = "fill those gaps" + ", or leave out what has them" * (choices.target not in lacking)
        if name == choices.target and whole[name].nunique() - len(values) < 2:
            raise TabMGPError(f"every {cause}, which leaves the target constant; {cure}")
        notice = f"Every {cause}, so that whole group was left out. To keep it, {cure}."
        if name in constant:
            reason = f"constant in the rows that have {names.listed(lacking)}"
            record.leave_out(
                name, reason, f"{LOUD}: {notice} {name!r} was then constant, and went too."
            )
        elif lacking not in told:
            record.notices.append(notice)
        told.append(lacking)


def _note_lost_rows(gaps: pd.DataFrame, target: str, record: Record) -> None:
    rows, lost, counts = len(gaps), int(gaps.any(axis=1).sum()), gaps.sum()
    listed = ", ".join(f"{name!r}: {count}" for name, count in counts.items() if count)
    if rows - lost < 3:
        raise TabMGPError(f"too few rows are complete (missing: {listed}); drop such a column")
    record.rows_left_out = f"{lost} with missing values ({listed})"
    notice = f"{lost} of {rows} rows were left out for missing values ({listed})."
    if lost > rows / 2:
        worst = counts.idxmax()
        cure = "Check the target's cells"
        if worst != target:
            cure = f"Take {worst!r} out of the formula or the features, or fill its gaps,"
        notice = (
            f"{LOUD}: {notice} The result describes only the other {rows - lost}, which may differ "
            f"from the rest. {cure} to keep more."
        )
    record.notices.append(notice)


def _left_side(
    frame: pd.DataFrame, choices: selection.Choices, formula: Formula
) -> tuple[pd.DataFrame, str]:
    """The frame with the response that the formula computes, if it does, and its name."""
    target = choices.target
    left = formula.left([target, *choices.terms])
    if left is None or left.is_column:
        return frame, target
    values = fitted.response_of(formula, left, frame)
    if values.dtype != float and values.cat.categories.dtype == float:
        values = values.cat.rename_categories(lambda v: int(v) if v.is_integer() else v)
    frame = frame.drop(columns=[target, *choices.operands])
    frame[left.shown] = values.array
    return frame, left.shown


def _response(column: pd.Series, task: str | None) -> pd.Series:
    name, distinct = column.name, column.nunique()
    if distinct < 2:
        raise TabMGPError(f"the target {name!r} is constant; choose a column that varies")
    if column.dtype == float:
        if task == "regression" or (task is None and distinct > 2):
            return column
        column = labels.of_numbers(column)
    elif task == "regression":
        raise TabMGPError(f"the target {name!r} has classes, but the task is regression; keep one")
    if distinct > MAX_CLASSES:
        raise TabMGPError(
            f"the target {name!r} has {distinct} classes; merge them into at most {MAX_CLASSES}, "
            "or set the task to regression if it is a quantity"
        )
    counts = column.value_counts()
    if counts.iloc[-1] < 2:
        raise TabMGPError(
            f"the class {counts.index.tolist()[-1]!r} of {name!r} has only one row; merge it with "
            "another class or remove the row"
        )
    return column


def _lone_levels(frame: pd.DataFrame, choices: selection.Choices) -> list[str]:
    notices = []
    for name, column in frame.items():
        has_levels = column.dtype != float or name in choices.factors
        is_term = name in choices.needed and name != choices.target
        if has_levels and is_term and (counts := column.value_counts()).iloc[-1] == 1:
            notices.append(
                f"The level {counts.index.tolist()[-1]!r} of {name!r} has only one row, so its "
                "interval will be too narrow; consider merging it with another."
            )
    return notices


def _clusters(table: pd.DataFrame, target: str) -> list[str]:
    """Every column counts, since rows depend on each other whether or not it is used."""
    return [
        f"Column {name!r} looks like a subject's or site's identifier, and it repeats ({count} "
        f"values in {len(table)} rows). If rows that share a value are related, they are not "
        f"independent and the intervals are too narrow; add cluster={name!r} (from the shell, "
        "setup.cluster)."
        for name, column in table.items()
        if name != target and (count := roles.clusters(column))
    ]

"""From a user's table and choices to a sample."""

from dataclasses import replace
from typing import Any

import pandas as pd

from tabmgp.config import SetupConfig
from tabmgp.data.dataset import Data, Sample
from tabmgp.data.formula import design
from tabmgp.data.formula.formula import Formula
from tabmgp.data.tables import (
    clusters,
    level_order,
    limits,
    names,
    odd_numbers,
    reading,
    response,
    sampling,
    selection,
    shapes,
    stacked,
)
from tabmgp.data.tables.description import describe
from tabmgp.data.tables.record import Record
from tabmgp.errors import TabMGPError

LOUD = "WARNING"  # starts a notice that must not be missed


def load(config: SetupConfig, frame: Any = None) -> tuple[Sample, list[str]]:
    """Return the sample of a pandas or polars `frame`, or else of the config's file, and notices.

    The first notice is a block of lines that says what was used. The others tell of all that was
    inferred or left out.
    """
    formula = Formula(config.formula) if config.formula else None
    if frame is None and config.path is None:
        raise TabMGPError("setup=csv needs a file; add setup.path=FILE")
    config = _with_target(config, formula)

    # The table as it is written.
    record = Record()
    sheet = _sheet(config, frame, record.notices)
    record.notices += sheet.unused_options(config)
    limits.check_rows(len(sheet.frame))
    uses_all = config.features is None and (formula is None or formula.has_dot)
    table = names.tidied(sheet.frame, uses_all, record)
    record.rows = len(table)
    notation = sheet.notation(config.decimal)
    known = list(dict.fromkeys(table))

    # The rows and columns in use, each column with its type.
    sampled = sampling.Sampling.read(config, formula, table, notation, record.notices)
    table = table[sampled.counting(record.notices)]
    task = config.task
    if "hits" in sampled.names:
        config = _of_counts(config, sampled, known)
        task = "classification"
    choices = selection.choose(config, formula, known, record, sampled)
    typed = selection.typed(table, notation, choices, record)
    typed = _complete(typed, choices, record)
    index = _labels(sheet.frame.index, typed.index, frame is None)
    record.notices += _doubts(table, typed, choices, sampled, formula)

    # The response, with counts written out.
    target = choices.target
    is_ordered = getattr(names.column(table, target).dtype, "ordered", False)
    typed, units = sampled.expanded(typed, target)
    if units.copy_of is not None:
        index = index[units.copy_of]
    if formula:
        typed, target = response.computed(typed, choices, formula)
    typed[target] = response.typed(typed[target], task, sampled, record.notices)
    record.notices += shapes.order_ignored(typed[target], formula, is_ordered)
    record.notices += _lone_levels(typed, choices)

    # The design, and what the predictive rule sees.
    left_out = [choices.target, *choices.operands, *record.left_out, *sampled.used]
    sample = design.build(Data.from_frame(typed, target), formula, record.notices, left_out, units)
    sample = replace(sample, index=index, left_out=record.left_out)
    sample = level_order.sorted_for_the_rule(sample, table, formula)
    sample = sampling.with_units(sample, units, typed.index, record.notices)
    notices = sorted(record.notices, key=lambda notice: not notice.startswith(LOUD))
    return sample, [describe(sample, formula, record), *notices]


def _with_target(config: SetupConfig, formula: Formula | None) -> SetupConfig:
    """Return the config with a target: by default, the first column on the formula's left."""
    if config.target is not None:
        return config
    if formula and formula.responses:
        return replace(config, target=formula.responses[0])
    hits = formula.counts([]).get("hits") if formula else None
    if hits and hits.columns:
        return replace(config, target=hits.columns[0])
    raise TabMGPError("no target is named; add setup.target=COLUMN")


def _sheet(config: SetupConfig, frame: Any, notices: list[str]) -> reading.Sheet:
    if frame is None:
        return reading.read(config, notices)
    return reading.from_memory(frame)


def _doubts(
    table: pd.DataFrame,
    typed: pd.DataFrame,
    choices: selection.Choices,
    sampled: sampling.Sampling,
    formula: Formula | None,
) -> list[str]:
    """Return notices of a table that may not be what the fit takes it for.

    `table` is as it was written, and `typed` has the rows and columns that are in use.
    """
    target = choices.target
    fitted = [name for name in typed if name in choices.needed or name == target]
    factors = [name for name in fitted if typed[name].dtype != float or name in choices.factors]
    numbers = [name for name in fitted if name not in factors]

    notices = stacked.notices(table, target)
    if not notices and "cluster" not in sampled.names:  # ids repeat in a stack, but are no clusters
        quantities = set(numbers) & (choices.terms | choices.numeric)
        compared = set(factors) & choices.asked
        notices += clusters.undeclared(table.loc[typed.index], target, compared, quantities)
    notices += shapes.notices(table, target, choices.terms, sampled.has_counts, formula)
    for name in numbers:
        notices += odd_numbers.missing_codes(typed[name])
        notices += odd_numbers.percents_beside_fractions(typed[name], table[name])
    return notices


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

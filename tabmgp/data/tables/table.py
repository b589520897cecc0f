"""From a user's table and choices to a sample. Start here: `load` calls the other modules in turn.

Each step may add notices, of what it inferred or left out, to one `Record`.
"""

from dataclasses import replace
from typing import Any

import pandas as pd

from tabmgp.config import SetupConfig
from tabmgp.data.dataset import Data, Sample
from tabmgp.data.formula import design
from tabmgp.data.formula.formula import Formula
from tabmgp.data.tables import (
    class_order,
    clusters,
    complete_cases,
    imputations,
    level_order,
    limits,
    misfits,
    names,
    odd_numbers,
    reading,
    response,
    sampling,
    screening,
    selection,
    stacked,
)
from tabmgp.data.tables.description import describe
from tabmgp.data.tables.record import Record
from tabmgp.errors import TabMGPError
from tabmgp.notices import Kind, Notice, is_urgent


def load(config: SetupConfig, frame: Any = None) -> tuple[Sample, list[str]]:
    """Return the sample of a pandas or polars `frame`, or else of the config's file, and notices.

    The first notice is a block of lines that says what was used. The others tell of all that was
    inferred or left out.
    """
    formula = Formula(config.formula) if config.formula else None
    if frame is None and config.path is None:
        raise TabMGPError("setup=csv needs a file; add setup.path=FILE")
    config = _with_target(config, formula)
    is_ordinal = config.task == "ordinal"
    if is_ordinal:
        config = replace(config, task="classification")

    # The table as it is written.
    record = Record()
    if frame is None:
        sheet = reading.read(config, record.notices)
    else:
        sheet = reading.from_memory(frame)
    record.notices += sheet.unused_options(config)
    limits.check_rows(len(sheet.frame))
    uses_all = config.features is None and (formula is None or formula.has_dot)
    table = names.tidied(sheet.frame, uses_all, record)
    record.rows = len(table)
    if config.imputation is not None:
        table = imputations.completed(table, config.imputation, record)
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
    if "imputation" in sampled.names:
        choices = imputations.without_bookkeeping(choices, record)
    typed = screening.typed(table, notation, choices, record, sampled.first_copy(table.index))
    if "imputation" in sampled.names:
        record.notices += imputations.about_gaps(typed, choices.needed)
    typed = complete_cases.complete(typed, choices, record)
    index = _row_labels(sheet.frame.index, typed.index, is_file=frame is None)
    record.notices += _doubts(table, typed, choices, sampled, formula)

    # The response, with counts written out.
    target = choices.target
    is_ordered = getattr(names.column(table, target).dtype, "ordered", False)
    typed, sampling_design = sampled.expanded(typed, target)
    if sampling_design.copy_of is not None:
        index = index[sampling_design.copy_of]
    if formula:
        typed, target = response.computed(typed, choices, formula)
    typed[target] = response.typed(typed[target], task, sampled, record.notices, is_ordinal)
    typed[target] = class_order.marked(typed[target], table, choices.target, formula)
    if not is_ordinal:
        record.notices += misfits.order_ignored(typed[target], formula, is_ordered)
    record.notices += _lone_levels(
        typed[typed.index.isin(sampled.first_copy(typed.index))], choices
    )

    # The design, and what the predictive rule sees.
    left_out = [choices.target, *choices.operands, *record.left_out, *sampled.used]
    data = Data.from_frame(typed, target)
    sample = design.build(data, formula, record.notices, left_out, sampling_design, is_ordinal)
    sample = replace(sample, index=index, left_out=record.left_out)
    sample = level_order.sorted_for_the_rule(sample, table, formula)
    if "imputation" in sampled.names:
        imputations.check_each_has_rows(sampling_design, sampled.copies)
    sample = sampling.with_sampling_design(sample, sampling_design, typed.index, record.notices)

    description = Notice(Kind.DESCRIPTION, describe(sample, formula, record, is_ordinal))
    urgent_first = sorted(record.notices, key=lambda notice: not is_urgent(notice))
    return sample, [description, *urgent_first]


def _with_target(config: SetupConfig, formula: Formula | None) -> SetupConfig:
    """Return the config with a target: by default, the first column on the formula's left."""
    if config.target is not None:
        return config
    if formula and formula.responses:
        return replace(config, target=formula.responses[0])
    if formula:
        hits = formula.counts([]).get("hits")
        if hits and hits.columns:
            return replace(config, target=hits.columns[0])
    raise TabMGPError("no target is named; add setup.target=COLUMN")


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
    table = table.loc[sampled.first_copy(table.index)]
    typed = typed.loc[sampled.first_copy(typed.index)]
    target = choices.target
    fitted = [name for name in typed if name in choices.needed or name == target]
    factors = [name for name in fitted if typed[name].dtype != float or name in choices.factors]
    numbers = [name for name in fitted if name not in factors]

    notices = []
    if "imputation" not in sampled.names:
        notices = stacked.notices(table, target)
    if not notices and "cluster" not in sampled.names:  # ids repeat in a stack, but are no clusters
        quantities = set(numbers) & (choices.terms | choices.numeric)
        compared = set(factors) & choices.asked
        notices += clusters.undeclared(table.loc[typed.index], target, compared, quantities)
    notices += misfits.notices(table, target, choices.terms, sampled.has_counts, formula)
    for name in numbers:
        notices += odd_numbers.missing_codes(typed[name])
        notices += odd_numbers.percents_beside_fractions(typed[name], table[name])
    return notices


def _of_counts(config: SetupConfig, sampled: sampling.Sampling, known: list[str]) -> SetupConfig:
    """Return the config for reading cbind(hits, misses).

    Until its counts are written out as 0 and 1, one of its columns is a numeric target.
    """
    if config.task == "regression":
        raise TabMGPError("cbind(hits, misses) counts two classes; use functional=logistic")
    if names.find(config.target, known) not in sampled.used:
        raise TabMGPError(f"the target {config.target!r} is not in cbind(); leave the target out")
    return replace(config, task="regression")


def _row_labels(given: pd.Index, kept: pd.Index, is_file: bool) -> pd.Index:
    """Return the kept rows' labels in a frame, or their numbers from 0 among a file's rows."""
    if given.is_unique and given.nlevels == 1:
        positions = given.get_indexer(kept)
    else:
        positions = kept.to_numpy()  # `names.tidied` has numbered the rows afresh
    if is_file:
        return pd.Index(positions)
    return given[positions]


def _lone_levels(frame: pd.DataFrame, choices: selection.Choices) -> list[str]:
    """Return a notice for each categorical term whose rarest level has only one row."""
    notices = []
    for name, column in frame.items():
        has_levels = column.dtype != float or name in choices.factors
        is_term = name in choices.needed and name != choices.target
        if not (has_levels and is_term):
            continue
        sizes = column.value_counts()  # falling
        if sizes.iloc[-1] == 1:
            notices.append(
                f"The level {sizes.index.tolist()[-1]!r} of {name!r} has only one row, so its "
                "interval will be too narrow; consider merging it with another."
            )
    return notices

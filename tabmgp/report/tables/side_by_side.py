"""The estimates of one fit, with a row for each term and a column for each method."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from tabmgp.evaluation.sets import Marginals
from tabmgp.report import wording
from tabmgp.report.figures import grouping
from tabmgp.report.figures.opening import MOST_FITS, plural
from tabmgp.report.outcome import Outcome
from tabmgp.report.publication.estimates import Interval
from tabmgp.report.tables import effects, frames, summaries
from tabmgp.report.tables.table import Table, Text

REFERENCE = "Data alone (reference)"  # the heading of the column that nobody asked for
_NOTE = "Each estimate is the posterior median, with its interval in brackets."
_REFERENCE_NOTE = (
    "The last column is added for reference. It is what the data say without the model, as "
    "method=jackknife gives it."
)
_EFFECTS_NOTE = (
    "A number has its slope for one unit, and a category its difference from the baseline. Both "
    "are averaged over the table's rows."
)
_ENDS = ["median", "lower", "upper"]


class Estimates(NamedTuple):
    """One table, with the numbers that it shows."""

    fit: int  # counted from 1, as in the names of its figures
    kind: str  # `coefficients` or `effects`, likewise
    cells: list[Outcome]
    table: Table
    numbers: pd.DataFrame


class _Column(NamedTuple):
    """One method's medians and intervals."""

    heading: str
    ids: dict[str, Any]  # the first columns of its rows in the CSV file
    values: pd.DataFrame  # the `_ENDS`, by term; NaN where the data do not determine them


def of_fits(outcomes: list[Outcome]) -> list[Estimates]:
    """Return the coefficients of the first few fits, each followed by its average effects."""
    made = []
    for fit, cells in enumerate(grouping.by_fit(outcomes)[:MOST_FITS], 1):
        made.append(_coefficients(fit, cells))
        answers = cells[0].answers
        if answers and len(answers.effects):
            made.append(_effects(fit, cells))
    return made


def frame(all_estimates: list[Estimates]) -> pd.DataFrame:
    """Return estimates.csv, which has a row for each interval of those tables."""
    numbers = pd.concat([estimates.numbers for estimates in all_estimates], ignore_index=True)
    return frames.arranged(numbers, frames.IDS, ["quantity", "term", *_ENDS])


def _coefficients(fit: int, outcomes: list[Outcome]) -> Estimates:
    """Return the parameters, or their ratios if they are the logarithms of such."""
    first = outcomes[0]
    columns = []
    for outcome in outcomes:
        columns.append(_column(outcome, outcomes, _as_reported(outcome, outcome.done[0].marginals)))
    notes = [_NOTE]
    if first.first and first.class_note and wording.is_ordinal(first.first):
        notes.append(first.class_note)
    for outcome in outcomes:
        if outcome.data_only is not None:
            ids = outcome.ids | outcome.entry.labels | {"method": "data alone", "model": "none"}
            columns.append(_Column(REFERENCE, ids, _as_reported(outcome, outcome.data_only)))
            notes.append(_REFERENCE_NOTE)
            break

    titles = {name: first.parameter_titles[name] for name in columns[0].values.index}
    quantity = "estimates"
    is_ratio = False
    if first.answers:
        for name in titles.keys() & first.answers.terms.keys():
            titles[name] = first.answers.terms[name].label
        if first.answers.ratio_scale and len(first.answers.ratios):
            quantity = plural(first.answers.ratio_scale.name)
            is_ratio = True

    table, numbers = _set(outcomes, quantity, titles, columns, is_ratio, notes)
    truth = first.done[0].truth
    if truth:
        table.header.insert(1, "Truth")
        rounded = {"sd": first.done[0].marginals.sd, "truth": np.array(truth)}
        texts = summaries.summary_rows(first.parameters, rounded)
        for row, (*_, text) in zip(table.blocks[0], texts, strict=True):
            row.insert(1, text)
    return Estimates(fit, "coefficients", outcomes, table, numbers)


def _as_reported(outcome: Outcome, marginals: Marginals) -> pd.DataFrame:
    """Return the medians and ends of the cell's parameters, or of those that have ratios."""
    values = pd.DataFrame({name: getattr(marginals, name) for name in _ENDS}, outcome.parameters)
    answers = outcome.answers
    if answers is None:
        return values
    values.loc[answers.mixed] = np.nan
    if answers.ratio_scale and len(answers.ratios):
        with np.errstate(over="ignore"):  # a flagged fit may have huge coefficients
            return np.exp(answers.ratio_scale.log_base * values.loc[answers.ratios.index])
    return values


def _effects(fit: int, outcomes: list[Outcome]) -> Estimates:
    """Return the average marginal effects. The first cell must have some."""
    columns = []
    for outcome in outcomes:
        if outcome.answers and len(outcome.answers.effects):
            columns.append(_column(outcome, outcomes, outcome.answers.effects[_ENDS]))
    answers = outcomes[0].answers
    assert answers
    quantity = f"average change in {answers.response}"
    titles = effects.effect_titles(answers)
    table, numbers = _set(outcomes, quantity, titles, columns, False, [_EFFECTS_NOTE])
    return Estimates(fit, "effects", outcomes, table, numbers)


def _column(outcome: Outcome, of_fit: list[Outcome], values: pd.DataFrame) -> _Column:
    """Return the cell's column, whose heading tells it from the fit's other cells."""
    shared = grouping.shared_variant(of_fit)
    own_words = [words for words in outcome.variant() if words not in shared]
    heading = Text(", ".join([outcome.title, *own_words]), outcome.name)
    return _Column(heading, outcome.ids | outcome.entry.labels, values)


def _set(
    outcomes: list[Outcome],
    quantity: str,
    titles: dict[Any, str],
    columns: list[_Column],
    is_ratio: bool,
    notes: list[str],
) -> tuple[Table, pd.DataFrame]:
    """Return the table of those columns and its numbers. `titles` names each row by its key."""
    rows = []
    records = []
    for key, title in titles.items():
        row = [title]
        for column in columns:
            interval = Interval(*column.values.loc[key])
            row.append(_in_words(interval, is_ratio))
            records.append(column.ids | {"quantity": quantity, "term": title} | interval._asdict())
        rows.append(row)

    subject = ", ".join([outcomes[0].setup_title, *grouping.shared_variant(outcomes)])
    level = wording.percent(outcomes[0].level)
    title = f"{subject}: {quantity}, with {level} intervals"
    header = ["Term", *(column.heading for column in columns)]
    return Table("estimates", title, header, [rows], notes=notes), pd.DataFrame(records)


def _in_words(interval: Interval, is_ratio: bool) -> str:
    if interval.is_empty:
        return "not estimable"
    median, lower, upper = interval.texts(is_ratio)
    return f"{median} ({lower} to {upper})"

"""The paper's tables: methods across, setups down, and its published values beside ours.

`paper_latex.py` sets our values alone, as the paper prints them.
"""

import dataclasses
import re
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from tabmgp.evaluation import coverage
from tabmgp.report import published
from tabmgp.report.outcome import Outcome
from tabmgp.report.tables import frames, summaries
from tabmgp.report.tables.table import Bold, CaveatNote, Published, Table, Text, number, rate

LEGEND = (
    "Bold is the smallest size among the methods whose rate reaches the level, or else the highest "
    "rate. Wilson is a 95% interval for the rate. Rows named paper hold its published values."
)
RUNS = "runs"  # the name of a block's row of counts and seconds
RUNS_NOTE = "Runs are the repetitions done/flagged/failed, and the median seconds for one."
_TITLES = {  # of the paper's tables, by their files' names
    "linear": "Regression",
    "logistic": "Classification",
    "semi_synthetic": "Semi-synthetic setups",
}
_LONGEST_NAME = 40  # characters of a user's title that go into a file's name

Column = tuple[str, str]  # a method and its model


class JointGroup(NamedTuple):
    """The cells that go into one table of joint sets."""

    name: str  # of the table's files
    title: str
    layout: str  # `main` or `alternatives`, as in paper/columns.csv
    outcomes: list[Outcome]


def paper_tables(outcomes: list[Outcome]) -> Iterator[Table]:
    """Yield the tables that the cells with a truth go into."""
    for group in joint_groups(outcomes):
        yield _joint_table(group)
    main = [outcome for outcome in _in_layout(outcomes, "main") if outcome.is_scored]
    if main:
        yield _marginal_table(main)


def without_runs(table: Table) -> Table:
    """Return one of the `paper_tables` without its counts and seconds, which have no heading."""
    blocks = []
    for block in table.blocks:
        blocks.append([row for row in block if row[1] != RUNS])
    notes = [note for note in table.notes if note != RUNS_NOTE]
    return dataclasses.replace(table, blocks=blocks, notes=notes)


def joint_groups(outcomes: list[Outcome]) -> Iterator[JointGroup]:
    """Yield the cells of each table of joint sets: the paper's first, then any of a user's."""
    by_table: dict[str, list[Outcome]] = {name: [] for name in _TITLES}
    for outcome in outcomes:
        if outcome.entry.truth or outcome.entry.skipped:
            by_table.setdefault(_table_of(outcome), []).append(outcome)

    own_tables = 0
    for table, cells in by_table.items():
        if table in _TITLES:
            name = table
            title = _TITLES[table]
        else:
            own_tables += 1
            name = f"setups{own_tables}_" + re.sub(r"\W", "_", table)[:_LONGEST_NAME]
            title = table

        main = _in_layout(cells, "main")
        if main:
            yield JointGroup(name, title, "main", main)
        alternatives = _in_layout(cells, "alternatives")
        if any("main" not in outcome.entry.look.tables for outcome in alternatives):
            title = f"{title}: alternative constructions"
            yield JointGroup(f"{name}_alternatives", title, "alternatives", alternatives)


def _table_of(outcome: Outcome) -> str:
    if outcome.entry.look.setup_table:
        return outcome.entry.look.setup_table
    if outcome.entry.task == "regression":
        return "linear"
    return "logistic"


def _in_layout(outcomes: list[Outcome], layout: str) -> list[Outcome]:
    return [outcome for outcome in outcomes if layout in outcome.entry.look.tables]


def _joint_table(group: JointGroup) -> Table:
    outcomes = group.outcomes
    table = _pivot(
        group.name,
        group.title,
        outcomes,
        rows_of=lambda outcome: [frames.joint_row(outcome)],
        first_heading="Setup",
        size_key="size",
    )
    reasons = [outcome.entry.skipped for outcome in outcomes if outcome.entry.skipped]
    table.notes = [
        *summaries.joint_set_notes(outcomes),
        RUNS_NOTE,
        LEGEND,
        *published.notes(outcomes),
        *(CaveatNote(f"n/a: {reason}.") for reason in dict.fromkeys(reasons)),
    ]
    return table


def _marginal_table(outcomes: list[Outcome]) -> Table:
    table = _pivot(
        "marginal_intervals",
        "Marginal intervals",
        outcomes,
        rows_of=frames.marginal_rows,
        first_heading="Setup, parameter",
        size_key="width",
    )
    level = summaries.level_words(outcomes)
    table.notes = [
        f"Coverage and median width of each equal-tailed interval, at {level}.",
        LEGEND,
        *published.notes(outcomes),
    ]
    return table


def _pivot(
    name: str,
    title: str,
    outcomes: list[Outcome],
    rows_of: Callable[[Outcome], list[dict]],
    first_heading: str,
    size_key: str,
) -> Table:
    """Return a table with methods across, and a block for each setup or each of its parameters.

    `rows_of` gives a cell's rows of joint.csv or marginal.csv, in which `size_key` is a column.
    """
    columns = _column_titles(outcomes)
    # These three are by a block's name in the CSV file.
    grid: dict[str, dict[Column, dict]] = {}
    headings = {}
    levels = {}
    for outcome in outcomes:
        own_columns = [column for column in columns if _belongs_in(column, outcome)]
        for row in rows_of(outcome):
            key, heading = _block_names(outcome, row.get("parameter"))
            named = row | {"cell": outcome.name}
            headings[key] = heading
            levels[key] = outcome.level
            grid.setdefault(key, {}).update(dict.fromkeys(own_columns, named))

    blocks = []
    for key, by_column in grid.items():
        cells = [by_column.get(column, {}) for column in columns]
        blocks.append(_block(headings[key], levels[key], cells, size_key))
    header = [first_heading, ""] + ["Rate", size_key.capitalize()] * len(columns)
    groups = list(columns.values())
    return Table(name, title, header, blocks, left=2, groups=groups, keys=list(grid))


def _column_titles(outcomes: list[Outcome]) -> dict[Column, str]:
    """Return the columns in order. A skipped cell has no model, and joins its method's columns."""
    methods_run = {outcome.entry.method for outcome in outcomes if not outcome.entry.skipped}
    titles = {}
    for outcome in sorted(outcomes, key=lambda outcome: (outcome.entry.look.place, outcome.title)):
        entry = outcome.entry
        if entry.skipped and entry.method in methods_run:
            continue
        titles[entry.method, entry.model] = outcome.title
    return titles


def _belongs_in(column: Column, outcome: Outcome) -> bool:
    method, model = column
    if outcome.entry.skipped:
        return method == outcome.entry.method
    return method == outcome.entry.method and model == outcome.entry.model


def _block_names(outcome: Outcome, parameter: str | None) -> tuple[str, str]:
    """Return a block's name in the CSV file, and its name for people."""
    typed = [outcome.entry.setup, *outcome.overrides()]
    in_words = [outcome.setup_title, *outcome.variant()]
    if parameter is not None:
        typed.append(parameter)
        in_words.append(outcome.parameter_titles[parameter])
    return ", ".join(typed), ", ".join(in_words)


def _block(heading: str, level: float, cells: list[dict], size_key: str) -> list[list[str]]:
    """Return up to four rows: our values, Wilson's intervals, the paper's values and the runs.

    `cells` has an item for each method, which is empty where the sweep has no such cell.
    """
    rates = [cell.get("rate", np.nan) for cell in cells]
    sizes = [cell.get(size_key, np.nan) for cell in cells]
    best = coverage.best(rates, sizes, level)

    ours = [heading, "ours"]
    wilson = ["", "Wilson"]
    paper = ["", "paper"]
    runs = ["", RUNS]
    for i, cell in enumerate(cells):
        rate_text = rate(rates[i]) or _in_place_of_rate(cell)
        size_text = number(sizes[i])
        name = cell.get("cell", "")
        if i == best:
            ours += [Bold(rate_text, name), Bold(size_text)]
        else:
            ours += [Text(rate_text, name), size_text]
        ends = [rate(cell.get(key, np.nan)) for key in ("rate_low", "rate_high")]
        wilson += ["-".join(end for end in ends if end), ""]
        paper.append(rate(cell.get("paper_rate", np.nan)))
        paper.append(Published(rate(cell.get(f"paper_{size_key}", np.nan)), name))
        runs += _runs(cell)
    return [row for row in (ours, wilson, paper, runs) if any(row[2:])]


def _is_skipped(cell: dict) -> bool:
    return cell.get("status", "").startswith("skipped")


def _in_place_of_rate(cell: dict) -> str:
    if not cell:
        return ""
    if _is_skipped(cell):
        return "n/a"
    return "none"


def _runs(cell: dict) -> list[str]:
    """Return the counts of repetitions and their seconds, which only a row of joint.csv has."""
    if "status" not in cell or _is_skipped(cell):
        return ["", ""]
    counts = f"{cell['reps']}/{cell['flagged']}/{cell['failed']}"
    if cell["missing"]:
        counts += f", {cell['missing']} MISSING"
    seconds = ""
    if cell["reps"]:
        seconds = f"{number(cell['seconds'], digits=2)} s"
    return [counts, seconds]

"""The paper's tables: methods across, setups down, and its published values beside ours."""

import re
from collections.abc import Callable, Iterator

import numpy as np

from tabmgp.evaluation import coverage
from tabmgp.report import published
from tabmgp.report.gather import Outcome
from tabmgp.report.tables import frames, summaries
from tabmgp.report.tables.table import Bold, Table, number, rate

LEGEND = (
    "Bold is the smallest size among the methods whose rate reaches the level, or else the highest "
    "rate. Wilson is a 95% interval for the rate. Rows named paper hold its published values."
)
_TITLES = {  # of the paper's tables, by their files' names
    "linear": "Regression",
    "logistic": "Classification",
    "semi_synthetic": "Semi-synthetic setups",
}


def joint_groups(outcomes: list[Outcome]) -> Iterator[tuple[str, str, str, list[Outcome]]]:
    """The name, title, layout and cells of each table of joint sets."""
    by_table: dict[str, list[Outcome]] = {name: [] for name in _TITLES}
    for outcome in (o for o in outcomes if o.entry.truth or o.entry.skipped):
        of_task = "linear" if outcome.entry.task == "regression" else "logistic"
        by_table.setdefault(outcome.entry.look.setup_table or of_task, []).append(outcome)
    for place, (table, group) in enumerate(by_table.items(), 1 - len(_TITLES)):
        title = _TITLES.get(table, table)
        name = table if table in _TITLES else f"setups{place}_" + re.sub(r"\W", "_", table)[:40]
        if chosen := [o for o in group if "main" in o.entry.look.tables]:
            yield name, title, "main", chosen
        chosen = [o for o in group if "alternatives" in o.entry.look.tables]
        if any("main" not in o.entry.look.tables for o in chosen):
            longer = f"{title}: alternative constructions"
            yield f"{name}_alternatives", longer, "alternatives", chosen


def paper_tables(outcomes: list[Outcome]) -> Iterator[Table]:
    """Those that the cells with a truth go into."""
    for name, title, _, group in joint_groups(outcomes):
        yield _joint(name, title, group)
    if chosen := [
        o for o in outcomes if o.entry.truth and o.done and "main" in o.entry.look.tables
    ]:
        yield _marginal(chosen)


def _columns(outcomes: list[Outcome]) -> dict[tuple[str, str], str]:
    """Titles by method and model. A skipped cell has no model, and joins its method's columns."""
    ran = {o.entry.method for o in outcomes if not o.entry.skipped}
    return {
        (o.entry.method, o.entry.model): o.title
        for o in sorted(outcomes, key=lambda o: (o.entry.look.place, o.title))
        if not (o.entry.skipped and o.entry.method in ran)
    }


def _pivot(
    name: str, title: str, outcomes: list[Outcome], rows_of: Callable[[Outcome], list], size: str
) -> Table:
    """Methods across, and a block for each setup, or each of its parameters."""
    columns = _columns(outcomes)
    grid: dict[str, dict[tuple[str, str], dict]] = {}
    headings: dict[str, tuple[str, float]] = {}  # each block's name for people, and its level
    for outcome in outcomes:
        entry = outcome.entry
        own = [
            (method, model)
            for method, model in columns
            if method == entry.method and (entry.skipped or model == entry.model)
        ]
        for row in rows_of(outcome):
            keys, words = [entry.setup, *outcome.overrides()], [outcome.setup_title]
            words += outcome.variant()
            if "parameter" in row:
                keys.append(row["parameter"])
                words.append(outcome.parameter_titles[row["parameter"]])
            key = ", ".join(keys)
            headings[key] = ", ".join(words), outcome.level
            grid.setdefault(key, {}).update(dict.fromkeys(own, row))
    blocks = [
        _block(*headings[key], [cells.get(column, {}) for column in columns], size)
        for key, cells in grid.items()
    ]
    first = "Setup" if size == "size" else "Setup, parameter"
    header = [first, ""] + ["Rate", size.capitalize()] * len(columns)
    return Table(name, title, header, blocks, 2, list(columns.values()), keys=list(grid))


def _block(name: str, level: float, cells: list[dict], size: str) -> list[list[str]]:
    rates, sizes = ([cell.get(key, np.nan) for cell in cells] for key in ("rate", size))
    best = coverage.best(rates, sizes, level)
    ours, wilson, paper, runs = [name, "ours"], ["", "Wilson"], ["", "paper"], ["", "runs"]
    for i, cell in enumerate(cells):
        style = Bold if i == best else str
        skipped = cell.get("status", "").startswith("skipped")
        absent = "n/a" if skipped else "none" if cell else ""
        ours += [style(rate(rates[i]) or absent), style(number(sizes[i]))]
        ends = [rate(cell.get(key, np.nan)) for key in ("rate_low", "rate_high")]
        wilson += ["-".join(filter(None, ends)), ""]
        paper += [rate(cell.get(key, np.nan)) for key in ("paper_rate", f"paper_{size}")]
        runs += _runs(cell) if "status" in cell and not skipped else ["", ""]
    return [row for row in (ours, wilson, paper, runs) if any(row[2:])]


def _runs(row: dict) -> list[str]:
    counts = f"{row['reps']}/{row['flagged']}/{row['failed']}"
    seconds = f"{number(row['seconds'], 2)} s" if row["reps"] else ""
    return [counts + (f", {row['missing']} MISSING" if row["missing"] else ""), seconds]


def _joint(name: str, title: str, outcomes: list[Outcome]) -> Table:
    table = _pivot(name, title, outcomes, lambda outcome: [frames.joint_row(outcome)], "size")
    table.notes = [
        *summaries.joint_set_notes(outcomes),
        "Runs are the repetitions done/flagged/failed, and the median seconds for one.",
        LEGEND,
        *published.notes(outcomes),
        *dict.fromkeys(f"n/a: {o.entry.skipped}." for o in outcomes if o.entry.skipped),
    ]
    return table


def _marginal(outcomes: list[Outcome]) -> Table:
    name, title = "marginal_intervals", "Marginal intervals"
    table = _pivot(name, title, outcomes, frames.marginal_rows, "width")
    level = summaries.level_words(outcomes)
    about = f"Coverage and median width of each equal-tailed interval, at {level}."
    table.notes = [about, LEGEND, *published.notes(outcomes)]
    return table

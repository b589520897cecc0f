"""The paper's tables: methods across, setups down, and its published values beside ours."""

from collections.abc import Callable, Iterator

import numpy as np

from tabmgp.evaluation import coverage
from tabmgp.report import frames
from tabmgp.report.gather import Outcome
from tabmgp.report.table import Bold, Table, number, rate

LEGEND = (
    "Bold is the smallest size among the methods whose rate reaches the level, or else the highest "
    "rate. Wilson is a 95% interval for the rate. The paper's rows are its published values; its "
    "TabMGP is TabPFN's."
)


def paper_tables(outcomes: list[Outcome]) -> Iterator[Table]:
    def kind(outcome: Outcome) -> str:
        of_task = "linear" if outcome.entry.task == "regression" else "logistic"
        return outcome.entry.look.setup_table or of_task

    titles = {
        "linear": "Regression",
        "logistic": "Classification",
        "semi_synthetic": "Semi-synthetic setups",
    }
    scored = [o for o in outcomes if o.entry.truth or o.entry.skipped]
    for name, title in titles.items():
        of_kind = [o for o in scored if kind(o) == name]
        if chosen := [o for o in of_kind if "main" in o.entry.look.tables]:
            yield _joint(name, title, chosen)
        if any("main" not in o.entry.look.tables for o in of_kind):
            chosen = [o for o in of_kind if "alternatives" in o.entry.look.tables]
            yield _joint(f"{name}_alternatives", f"{title}: alternative constructions", chosen)
    if chosen := [o for o in scored if o.done and "main" in o.entry.look.tables]:
        yield _marginal(chosen)


def _pivot(
    outcomes: list[Outcome], rows_of: Callable[[Outcome], list[dict]], size: str, runs: bool
) -> tuple[list[str], list[list[list[str]]]]:
    """Methods across, and a block for each setup, or each of its parameters."""
    ordered = sorted(outcomes, key=lambda o: (o.entry.look.place, o.title))
    titles = list(dict.fromkeys(o.title for o in ordered if not o.entry.skipped))
    titles += [
        t
        for t in dict.fromkeys(o.title for o in ordered)
        if not any(k.startswith(t) for k in titles)
    ]
    grid: dict[str, dict[str, dict]] = {}
    for outcome in outcomes:
        title = next(
            t for t in [outcome.title, *titles] if t in titles and t.startswith(outcome.title)
        )
        for row in rows_of(outcome):
            name = ", ".join(
                filter(None, [outcome.entry.setup, outcome.variant, row.get("parameter")])
            )
            grid.setdefault(name, {})[title] = row | {"level": outcome.level}

    blocks = []
    for name, by_title in grid.items():
        cells = [by_title.get(title, {}) for title in titles]
        rates, sizes = ([cell.get(key, np.nan) for cell in cells] for key in ("rate", size))
        best = coverage.best(rates, sizes, next(iter(by_title.values()))["level"])
        block = [[name, "ours"], ["", "Wilson"], ["", "paper"], ["", "runs"]]
        for i, cell in enumerate(cells):
            style = Bold if i == best else str
            absent = (
                "n/a" if cell.get("status", "").startswith("skipped") else "none" if cell else ""
            )
            block[0] += [style(rate(rates[i]) or absent), style(number(sizes[i]))]
            block[1] += [
                "-".join(
                    filter(None, (rate(cell.get(k, np.nan)) for k in ("rate_low", "rate_high")))
                ),
                "",
            ]
            block[2] += [
                rate(cell.get("paper_rate", np.nan)),
                rate(cell.get(f"paper_{size}", np.nan)),
            ]
            block[3] += _runs(cell) if runs and cell and absent != "n/a" else ["", ""]
        blocks.append([row for row in block if any(row[2:])])
    return titles, blocks


def _runs(row: dict) -> list[str]:
    counts = f"{row['reps']}/{row['flagged']}/{row['failed']}"
    seconds = f"{number(row['seconds'], 2)} s" if row["reps"] else ""
    return [counts + (f", {row['missing']} MISSING" if row["missing"] else ""), seconds]


def _joint(name: str, title: str, outcomes: list[Outcome]) -> Table:
    titles, blocks = _pivot(outcomes, lambda o: [frames.joint_row(o)], "size", runs=True)
    notes = [
        "Rate is the joint set's coverage; size is the median trace of the posterior covariance. "
        "Runs are the repetitions done/flagged/failed, and the median seconds for one.",
        LEGEND,
        *dict.fromkeys(f"n/a: {o.entry.skipped}." for o in outcomes if o.entry.skipped),
    ]
    return Table(
        name, title, ["Setup", ""] + ["Rate", "Size"] * len(titles), blocks, 2, titles, notes
    )


def _marginal(outcomes: list[Outcome]) -> Table:
    titles, blocks = _pivot(outcomes, frames.marginal_rows, "width", runs=False)
    header = ["Setup, parameter", ""] + ["Rate", "Width"] * len(titles)
    notes = ["Coverage and median width of each equal-tailed interval.", LEGEND]
    return Table("marginal_intervals", "Marginal intervals", header, blocks, 2, titles, notes)

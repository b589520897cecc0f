"""Tables for people: the paper's layouts, and the summaries of a run."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from tabmgp.evaluation import coverage, verdict
from tabmgp.methods import METHODS
from tabmgp.report import frames
from tabmgp.report.gather import Outcome

MAIN = ["tabmgp", "bb", "copula", "bayes", "asymptotic", "conjugate", "custom"]
ALTERNATIVE = ["tabmgp", "bayes", "bayes_diffuse", "copula", "copula_tabpfn"]
LEGEND = (
    "Bold is the smallest size among the methods whose rate reaches the level, or else the highest "
    "rate. Wilson is a 95% interval for the rate. The paper's rows are its published values; its "
    "TabMGP is TabPFN's."
)


class Bold(str):
    pass


@dataclass
class Table:
    name: str
    title: str
    header: list[str]
    blocks: list[list[list[str]]]  # rows that belong together; a block's first is its main one
    left: int = 1  # how many leading columns are names
    groups: list[str] = field(default_factory=list)  # a heading over each pair of further columns
    notes: list[str] = field(default_factory=list)

    @property
    def flat_header(self) -> list[str]:
        above = [""] * self.left + [group for group in self.groups for _ in range(2)]
        above += [""] * (len(self.header) - len(above))
        return [f"{a} {b}".strip() for a, b in zip(above, self.header, strict=True)]


def number(value: float, digits: int = 3) -> str:
    if pd.isna(value):
        return ""
    return f"{value:.0f}" if 10 ** (digits - 1) <= abs(value) < 1e9 else f"{value:#.{digits}g}"


def rate(value: float) -> str:
    return "" if pd.isna(value) else f"{value:.2f}"


def paper_tables(outcomes: list[Outcome]) -> Iterator[Table]:
    def kind(outcome: Outcome) -> str:
        if outcome.entry.config["setup"]["kind"] == "semi":
            return "semi_synthetic"
        return "linear" if outcome.entry.task == "regression" else "logistic"

    titles = {
        "linear": "Regression",
        "logistic": "Classification",
        "semi_synthetic": "Semi-synthetic setups",
    }
    scored = [o for o in outcomes if o.entry.truth or o.entry.skipped]
    for name, title in titles.items():
        of_kind = [o for o in scored if kind(o) == name]
        if chosen := [o for o in of_kind if o.entry.method in MAIN]:
            yield _joint(name, title, chosen)
        if any(o.entry.method not in MAIN for o in of_kind):
            chosen = [o for o in of_kind if o.entry.method in ALTERNATIVE]
            yield _joint(f"{name}_alternatives", f"{title}: alternative constructions", chosen)
    if chosen := [o for o in scored if o.done and o.entry.method in MAIN]:
        yield _marginal(chosen)


def _pivot(
    outcomes: list[Outcome], rows_of: Callable[[Outcome], list[dict]], size: str, runs: bool
) -> tuple[list[str], list[list[list[str]]]]:
    """Methods across, and a block for each setup, or each of its parameters."""
    ordered = sorted(outcomes, key=lambda o: (list(METHODS).index(o.entry.method), o.title))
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


def summary(outcome: Outcome) -> Table:
    """Of the first repetition."""
    first, truth = outcome.done[0], outcome.entry.truth
    m = first.marginals
    columns = {
        "estimate": first.estimate,
        "mean": m.mean,
        "sd": m.sd,
        "lower": m.lower,
        "upper": m.upper,
    }
    if truth:
        columns["θ*"] = np.array(truth)
    title = f"{outcome.name}: posterior with {100 * outcome.level:g}% intervals"
    if len(outcome.entry.keys) > 1:
        title += f", repetition {first.rep}"
    return Table(
        "posterior", title, ["parameter", *columns], [summary_rows(outcome.parameters, columns)]
    )


def summary_rows(parameters: list[str], columns: dict[str, np.ndarray]) -> list[list[str]]:
    """Each row to the third digit of its sd."""
    rows = []
    for j, name in enumerate(parameters):
        places = 2 - int(np.floor(np.log10(columns["sd"][j]))) if columns["sd"][j] > 0 else 99
        form = f".{max(places, 0)}f" if places <= 8 else ".6g"
        rows.append([name, *(format(values[j], form) for values in columns.values())])
    return rows


def overview(outcomes: list[Outcome]) -> Table:
    """A row for each cell: how far it is, what it found, and its verdicts."""
    rows = []
    for outcome in outcomes:
        row = frames.joint_row(outcome)
        alarms = [
            f"{outcome.alarms[name]} {name}" for name in verdict.ALARMS if outcome.alarms[name]
        ]
        alarms += [f"{row['flagged']} flagged"] * bool(row["flagged"])
        words = ", ".join(alarms) or (verdict.word(outcome.done[0].checks) if outcome.done else "")
        counts = [row["reps"] + len(outcome.acid), row["failed"], row["missing"]]
        paper = f"{rate(row['paper_rate'])} / {rate(row['paper_size'])}".strip(" /")
        words = "skipped" if outcome.entry.skipped else words
        rows.append(
            [outcome.name, words, *map(str, counts), rate(row["rate"]), number(row["size"]), paper]
        )
    header = ["cell", "verdicts", "done", "failed", "missing", "rate", "size", "paper"]
    return Table("overview", "Cells", header, [rows], left=2)


def of_fidelity(frame: pd.DataFrame) -> Table:
    rows = []
    for row in frame.to_dict("records"):
        labels = [f"{key}={row[key]}" for key in list(row)[3 : list(row).index("sd_ratio")]]
        rows.append(
            [
                ", ".join([row["setup"], f"{row['method']} ({row['model']})", *labels]),
                *(
                    f"{row[key]:.3f} ± {row[key + '_error']:.3f}"
                    for key in ("sd_ratio", "mean_shift")
                ),
                "yes" if row["within"] else "NO",
                number(row["speed_up"]),
            ]
        )
    note = (
        "Against rollout=exact on the same random streams, ± one Monte Carlo standard error. The "
        "shift is the root mean square of the means' differences, in sds. Within: 5% in sd and "
        "0.1 sd in mean, with two standard errors allowed for."
    )
    header = ["cell", "sd ratio", "mean shift", "within", "times faster"]
    return Table("fidelity", "Fidelity of the fast rollout", header, [rows], notes=[note])

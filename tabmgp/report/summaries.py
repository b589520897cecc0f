"""The tables that sum up a run: its posterior, its cells, and the fast path's fidelity."""

import numpy as np
import pandas as pd

from tabmgp.evaluation import verdict
from tabmgp.report import frames
from tabmgp.report.gather import Outcome
from tabmgp.report.table import Table, number, rate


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

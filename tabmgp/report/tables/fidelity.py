"""Fast rollouts against the exact ones of the same sweep."""

import numpy as np
import pandas as pd

from tabmgp.evaluation import fidelity
from tabmgp.report import wording
from tabmgp.report.gather import Outcome
from tabmgp.report.tables import frames
from tabmgp.report.tables.table import Table, number, with_error

COLUMNS = [
    "sd_ratio", "sd_ratio_error", "mean_shift", "mean_shift_error", "within", "speed_up",
    "width_ratio", "width_ratio_error",
]  # fmt: skip


def compare(outcomes: list[Outcome]) -> tuple[Table, pd.DataFrame] | None:
    """A row for each fast cell, over the repetitions that it and its exact cell have both done."""
    rows, numbers = [], []
    for fast in outcomes:
        if (exact := fast.exact) and (reps := [rep for rep in fast.draws if rep in exact.draws]):
            found = fidelity.compare(*(np.stack([o.draws[r] for r in reps]) for o in (fast, exact)))
            within = abs(found["sd_ratio"] - 1) <= 0.05 + 2 * found["sd_ratio_error"]
            within &= found["mean_shift"] <= 0.1 + 2 * found["mean_shift_error"]
            faster = frames.joint_row(exact)["seconds"] / frames.joint_row(fast)["seconds"]
            found |= {"within": within, "speed_up": faster}
            numbers.append(fast.ids | fast.entry.labels | found)
            shown = (with_error(found, key) for key in ("sd_ratio", "width_ratio", "mean_shift"))
            rows.append([fast.name, *shown, "yes" if within else "NO", number(faster)])
    note = (
        "Against the exact rollout on the same random streams, ± one Monte Carlo standard error. "
        f"Widths are those of the draws' {wording.percent(fidelity.LEVEL)} intervals. The shift is "
        "the root mean square of the means' differences, in sds. Within: 5% in sd and 0.1 sd in "
        "mean, with two standard errors allowed for."
    )
    header = ["cell", "sd ratio", "width ratio", "mean shift", "within", "times faster"]
    table = Table("fidelity", "Fidelity of the fast rollout", header, [rows], notes=[note])
    return (table, frames.arranged(numbers, frames.IDS, COLUMNS)) if rows else None

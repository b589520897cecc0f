"""Fast rollouts against the exact ones of the same sweep."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from tabmgp.evaluation import fidelity
from tabmgp.report import frames, wording
from tabmgp.report.gather import Outcome
from tabmgp.report.table import Table, number

COLUMNS = [
    "sd_ratio", "sd_ratio_error", "mean_shift", "mean_shift_error", "within", "speed_up",
    "width_ratio", "width_ratio_error",
]  # fmt: skip


@dataclass(frozen=True)
class Comparison:
    """A fast cell, and how it stands to its exact one."""

    fast: Outcome
    numbers: dict[str, float]  # by the names in COLUMNS


def compare(outcomes: list[Outcome]) -> list[Comparison]:
    """One for each fast cell, over the repetitions that it and its exact cell have both done."""
    comparisons = []
    for fast in outcomes:
        if (exact := fast.exact) and (reps := [rep for rep in fast.draws if rep in exact.draws]):
            found = fidelity.compare(*(np.stack([o.draws[r] for r in reps]) for o in (fast, exact)))
            within = abs(found["sd_ratio"] - 1) <= 0.05 + 2 * found["sd_ratio_error"]
            within &= found["mean_shift"] <= 0.1 + 2 * found["mean_shift_error"]
            faster = frames.joint_row(exact)["seconds"] / frames.joint_row(fast)["seconds"]
            comparisons.append(Comparison(fast, found | {"within": within, "speed_up": faster}))
    return comparisons


def frame(comparisons: list[Comparison]) -> pd.DataFrame:
    """fidelity.csv"""
    rows = [c.fast.ids | c.fast.entry.labels | c.numbers for c in comparisons]
    return frames.arranged(rows, frames.IDS, COLUMNS)


def table(comparisons: list[Comparison]) -> Table:
    """The same for people."""
    rows = [
        [
            c.fast.name,
            *(
                f"{c.numbers[key]:.3f} ± {c.numbers[key + '_error']:.3f}"
                for key in ("sd_ratio", "width_ratio", "mean_shift")
            ),
            "yes" if c.numbers["within"] else "NO",
            number(c.numbers["speed_up"]),
        ]
        for c in comparisons
    ]
    note = (
        "Against the exact rollout on the same random streams, ± one Monte Carlo standard error. "
        f"Widths are those of the draws' {wording.percent(fidelity.LEVEL)} intervals. The shift is "
        "the root mean square of the means' differences, in sds. Within: 5% in sd and 0.1 sd in "
        "mean, with two standard errors allowed for."
    )
    header = ["cell", "sd ratio", "width ratio", "mean shift", "within", "times faster"]
    return Table("fidelity", "Fidelity of the fast rollout", header, [rows], notes=[note])

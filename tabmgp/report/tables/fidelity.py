"""Fast rollouts against the exact ones of the same sweep."""

import numpy as np
import pandas as pd

from tabmgp.evaluation import fidelity
from tabmgp.report import wording
from tabmgp.report.outcome import Outcome
from tabmgp.report.tables import frames
from tabmgp.report.tables.table import Table, Text, number, with_error

COLUMNS = [
    "sd_ratio", "sd_ratio_error", "mean_shift", "mean_shift_error", "within", "speed_up",
    "width_ratio", "width_ratio_error",
]  # fmt: skip
# How close a fast rollout must come to the exact one. `_NOTE` tells the reader these three.
SD_TOLERANCE = 0.05  # as a share of the sd
MEAN_TOLERANCE = 0.1  # in sds
ERRORS_ALLOWED = 2  # Monte Carlo standard errors
_NOTE = (
    "Against the exact rollout on the same random streams, ± one Monte Carlo standard error. "
    f"Widths are those of the draws' {wording.percent(fidelity.LEVEL)} intervals. The shift is "
    "the root mean square of the means' differences, in sds. Within: 5% in sd and 0.1 sd in "
    "mean, with two standard errors allowed for."
)


def compare(outcomes: list[Outcome]) -> tuple[Table, pd.DataFrame] | None:
    """Return a row for each fast cell that shares a repetition with its exact cell, if any does."""
    rows = []
    numbers = []
    for fast in outcomes:
        measures = _measures(fast)
        if measures is None:
            continue
        numbers.append(fast.ids | fast.entry.labels | measures)
        rows.append(
            [
                Text(fast.name, fast.name),
                with_error(measures, "sd_ratio"),
                with_error(measures, "width_ratio"),
                with_error(measures, "mean_shift"),
                "yes" if measures["within"] else "NO",
                number(measures["speed_up"]),
            ]
        )
    if not rows:
        return None
    header = ["cell", "sd ratio", "width ratio", "mean shift", "within", "times faster"]
    table = Table("fidelity", "Fidelity of the fast rollout", header, [rows], notes=[_NOTE])
    return table, frames.arranged(numbers, frames.IDS, COLUMNS)


def _measures(fast: Outcome) -> dict[str, float] | None:
    """Return the `COLUMNS`, over the repetitions that the cell and its exact one have both done."""
    exact = fast.exact
    if exact is None:
        return None
    shared = [rep for rep in fast.draws if rep in exact.draws]
    if not shared:
        return None
    fast_draws = np.stack([fast.draws[rep] for rep in shared])  # [repetitions, L, P]
    exact_draws = np.stack([exact.draws[rep] for rep in shared])
    measures = fidelity.compare(fast_draws, exact_draws)

    sd_limit = SD_TOLERANCE + ERRORS_ALLOWED * measures["sd_ratio_error"]
    mean_limit = MEAN_TOLERANCE + ERRORS_ALLOWED * measures["mean_shift_error"]
    sd_is_close = abs(measures["sd_ratio"] - 1) <= sd_limit
    mean_is_close = measures["mean_shift"] <= mean_limit
    measures["within"] = sd_is_close and mean_is_close
    measures["speed_up"] = frames.joint_row(exact)["seconds"] / frames.joint_row(fast)["seconds"]
    return measures

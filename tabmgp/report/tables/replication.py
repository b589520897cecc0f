"""Which of our rates and sizes agree with the paper's, within the Monte Carlo error of both."""

import numpy as np
import pandas as pd

from tabmgp.report import published
from tabmgp.report.gather import Outcome, showing
from tabmgp.report.tables import frames
from tabmgp.report.tables.table import Table, number, rate

FEWEST = 10  # repetitions: the error of a median of fewer is itself too uncertain
COLUMNS = ["reps", "rate", "paper_rate", "rate_agrees", "size", "paper_size", "size_agrees"]


def rate_agrees(covered: list[bool], theirs: float) -> bool:
    """By Fisher's exact test at 5%."""
    from scipy import stats  # which takes half a second

    hits = round(theirs * published.REPETITIONS)
    counts = [[sum(covered), covered.count(False)], [hits, published.REPETITIONS - hits]]
    return bool(stats.fisher_exact(counts).pvalue >= 0.05)


def size_agrees(sizes: list[float], theirs: float) -> bool:
    """Whether the medians are within two standard errors, if the paper's sizes scatter as ours."""
    from scipy import stats

    error = stats.mstats.mjci(np.array(sizes), [0.5])[0]  # Maritz and Jarrett's
    error *= np.sqrt(1 + len(sizes) / published.REPETITIONS)
    rounding = 0.005 if round(theirs, 2) == theirs else 0.0
    return bool(abs(np.median(sizes) - theirs) <= 2 * error + rounding)


def _row(outcome: Outcome) -> dict:
    row, done = frames.joint_row(outcome), outcome.done
    found = {key: row.get(key) for key in COLUMNS}
    if len(done) >= FEWEST:
        found["rate_agrees"] = rate_agrees([bool(r.covered) for r in done], row["paper_rate"])
        found["size_agrees"] = size_agrees([r.size for r in done], row["paper_size"])
    return outcome.ids | outcome.entry.labels | found


def compare(outcomes: list[Outcome]) -> tuple[Table, pd.DataFrame] | None:
    """If the sweep asks for it. The table's last notes say the outcome."""
    asked = showing(outcomes, "replicate")
    if not (compared := [o for o in asked if o.done and not np.isnan(published.joint(o)).any()]):
        return None
    alike = len({outcome.label for outcome in compared}) == 1
    rows = {o.setup_title if alike else o.name: _row(o) for o in compared}
    words = {True: "yes", False: "NO", None: ""}
    cells = [
        [
            *(name, str(r["reps"]), rate(r["rate"]), rate(r["paper_rate"])),
            *(words[r["rate_agrees"]], number(r["size"]), f"{r['paper_size']:.2f}"),
            words[r["size_agrees"]],
        ]
        for name, r in rows.items()
    ]
    notes = [
        "Each comparison allows for the Monte Carlo error of both studies, and fails by chance "
        "about once in 20. Rates take Fisher's exact test; sizes may differ by two standard "
        "errors and the paper's rounding.",
        *published.notes(compared),
    ]
    for what in ("rate", "size"):
        sentences = []
        for verdict, opening in (
            (True, f"The {what} agrees with the paper's on"),
            (False, f"The {what} differs from the paper's on"),
            (None, f"The {what} needs {FEWEST} repetitions to be judged on"),
        ):
            if names := [name for name, row in rows.items() if row[f"{what}_agrees"] is verdict]:
                sentences.append(f"{opening} {(', ' if alike else '; ').join(names)}.")
        notes.append(" ".join(sentences))
    header = ["setup", "reps", "rate", "paper", "agrees", "size", "paper", "agrees"]
    title = f"{compared[0].label if alike else 'Our results'} against the paper's figures"
    numbers = frames.arranged(list(map(_row, compared)), frames.IDS, COLUMNS)
    return Table("replicate", title, header, [cells], notes=notes), numbers

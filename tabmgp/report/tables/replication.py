"""Which of our rates and sizes agree with the paper's, within the Monte Carlo error of both."""

import numpy as np
import pandas as pd

from tabmgp.report import published
from tabmgp.report.outcome import Outcome, first_showing
from tabmgp.report.tables import frames
from tabmgp.report.tables.table import Published, Table, Text, number, rate

FEWEST = 10  # repetitions: the error of a median of fewer is itself too uncertain
SIGNIFICANCE = 0.05  # of the test of two rates
ERRORS_ALLOWED = 2  # standard errors between two sizes, which is a test at about that level
ROUNDING = 0.005  # the most that a size has lost, if the paper prints it to two decimals
COLUMNS = ["reps", "rate", "paper_rate", "rate_agrees", "size", "paper_size", "size_agrees"]
_AGREES = {True: "yes", False: "NO", None: ""}
_NOTE = (
    "Each comparison allows for the Monte Carlo error of both studies, and fails by chance "
    "about once in 20. Rates take Fisher's exact test; sizes may differ by two standard "
    "errors and the paper's rounding."
)


def rate_agrees(covered: list[bool], paper_rate: float) -> bool:
    """Return whether Fisher's exact test cannot tell our coverage from the paper's."""
    from scipy import stats  # which takes half a second

    paper_hits = round(paper_rate * published.REPETITIONS)
    ours = [sum(covered), covered.count(False)]
    theirs = [paper_hits, published.REPETITIONS - paper_hits]
    return bool(stats.fisher_exact([ours, theirs]).pvalue >= SIGNIFICANCE)


def size_agrees(sizes: list[float], paper_size: float) -> bool:
    """Return whether the two medians are close, if the paper's sizes scatter as ours."""
    from scipy import stats

    median_error = stats.mstats.mjci(np.array(sizes), [0.5])[0]  # Maritz and Jarrett's
    difference_error = median_error * np.sqrt(1 + len(sizes) / published.REPETITIONS)
    limit = ERRORS_ALLOWED * difference_error
    if round(paper_size, 2) == paper_size:
        limit += ROUNDING
    return bool(abs(np.median(sizes) - paper_size) <= limit)


def compare(outcomes: list[Outcome]) -> tuple[Table, pd.DataFrame] | None:
    """Return a row for each cell that the paper has too, if the sweep asks for this table.

    The table's last notes say the outcome.
    """
    compared = []
    for outcome in first_showing(outcomes, "replicate"):
        if outcome.done and not np.isnan(published.joint(outcome)).any():
            compared.append(outcome)
    if not compared:
        return None

    has_one_method = len({outcome.label for outcome in compared}) == 1
    if has_one_method:
        subject = compared[0].label
        names = [outcome.setup_title for outcome in compared]
        separator = ", "
    else:
        subject = "Our results"
        names = [outcome.name for outcome in compared]
        separator = "; "  # these names hold commas
    numbers = [_numbers(outcome) for outcome in compared]
    by_name = dict(zip(names, numbers, strict=True))

    title = f"{subject} against the paper's figures"
    header = ["setup", "reps", "rate", "paper", "agrees", "size", "paper", "agrees"]
    cell_names = dict(zip(names, (outcome.name for outcome in compared), strict=True))
    rows = [_cells(Text(name, cell_names[name]), row) for name, row in by_name.items()]
    notes = [
        _NOTE,
        *published.notes(compared),
        _conclusion("rate", by_name, separator),
        _conclusion("size", by_name, separator),
    ]
    table = Table("replicate", title, header, [rows], notes=notes)
    return table, frames.arranged(numbers, frames.IDS, COLUMNS)


def _numbers(outcome: Outcome) -> dict:
    """Return the cell's row of replicate.csv. With too few repetitions its verdicts are None."""
    joint = frames.joint_row(outcome)
    row = {key: joint.get(key) for key in COLUMNS}
    if len(outcome.done) >= FEWEST:
        covered = [bool(rep.covered) for rep in outcome.done]
        sizes = [rep.size for rep in outcome.done]
        row["rate_agrees"] = rate_agrees(covered, joint["paper_rate"])
        row["size_agrees"] = size_agrees(sizes, joint["paper_size"])
    return outcome.ids | outcome.entry.labels | row


def _cells(name: Text, row: dict) -> list[str]:
    return [
        name,
        str(row["reps"]),
        rate(row["rate"]),
        rate(row["paper_rate"]),
        _AGREES[row["rate_agrees"]],
        number(row["size"]),
        Published(f"{row['paper_size']:.2f}", name.about),
        _AGREES[row["size_agrees"]],
    ]


def _conclusion(measure: str, by_name: dict[str, dict], separator: str) -> str:
    """Return sentences that say on which setups the rate, or the size, agrees with the paper's."""
    openings = {
        True: f"The {measure} agrees with the paper's on",
        False: f"The {measure} differs from the paper's on",
        None: f"The {measure} needs {FEWEST} repetitions to be judged on",
    }
    sentences = []
    for agrees, opening in openings.items():
        names = [name for name, row in by_name.items() if row[f"{measure}_agrees"] is agrees]
        if names:
            sentences.append(f"{opening} {separator.join(names)}.")
    return " ".join(sentences)

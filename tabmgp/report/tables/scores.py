"""The methods compared: each cell's coverage, size and score, with their Monte Carlo errors."""

import numpy as np
import pandas as pd

from tabmgp.evaluation import coverage
from tabmgp.report import published
from tabmgp.report.outcome import Outcome
from tabmgp.report.tables import frames, summaries
from tabmgp.report.tables.paired import with_error
from tabmgp.report.tables.table import Bold, Published, Table, Text, number, rate

COLUMNS = [
    "reps", "rate", "rate_low", "rate_high", "size", "score", "score_error", "paper_rate",
    "paper_size",
]  # fmt: skip
_SCORE_NOTE = (
    "Score is an interval's width plus a penalty for missing the truth, as a mean over parameters "
    "and repetitions, ± one standard error: lower is better."
)
_BOLD_NOTE = (
    "Bold marks the smallest size among the methods whose rate reaches the level, or else the "
    "highest rate."
)


def compare(outcomes: list[Outcome]) -> tuple[Table, pd.DataFrame] | None:
    """Return a block for each question, with a row for each method, if there is a truth."""
    scored = [outcome for outcome in outcomes if outcome.is_scored]
    if not scored:
        return None
    by_question: dict[str, list[Outcome]] = {}
    for outcome in outcomes:
        if outcome.entry.truth or outcome.entry.skipped:  # with no result it still has its row
            question = ", ".join([outcome.dataset, *outcome.words("question")])
            by_question.setdefault(question, []).append(outcome)

    header = ["Setup", "Method", "Coverage rate", "95% interval", "Size", "Score", "Repetitions"]
    beside_paper = any(published.has_figures(outcome) for outcome in scored)
    if beside_paper:
        header += ["Paper's rate", "Paper's size"]
    blocks = []
    numbers = []
    for question, cells in by_question.items():
        of_cells = [_numbers(outcome) for outcome in cells]
        numbers += of_cells
        blocks.append([row[: len(header)] for row in _block(question, cells, of_cells)])

    notes = [*summaries.joint_set_notes(scored), _SCORE_NOTE]
    if any(len(block) > 1 for block in blocks):
        notes.append(_BOLD_NOTE)
    notes += published.notes(scored)
    table = Table("scores", "Coverage, size and score", header, blocks, left=2, notes=notes)
    return table, frames.arranged(numbers, frames.IDS, COLUMNS)


def _numbers(outcome: Outcome) -> dict:
    """Return the cell's row of scores.csv."""
    scores = pd.Series([rep.scores.mean() for rep in outcome.done], dtype=float)
    known = frames.joint_row(outcome) | {"score": scores.mean(), "score_error": scores.sem()}
    return outcome.ids | outcome.entry.labels | {key: known[key] for key in COLUMNS}


def _block(question: str, outcomes: list[Outcome], numbers: list[dict]) -> list[list[str]]:
    """Return a row for each cell. Only the first names the question."""
    best = None
    if sum(outcome.is_scored for outcome in outcomes) > 1:
        rates = [row["rate"] for row in numbers]
        sizes = [row["size"] for row in numbers]
        best = coverage.best(rates, sizes, outcomes[0].level)

    rows = []
    for i, (outcome, row) in enumerate(zip(outcomes, numbers, strict=True)):
        style = Bold if i == best else Text
        interval = ""
        if outcome.done:
            interval = f"{rate(row['rate_low'])} to {rate(row['rate_high'])}"
        paper_size = ""
        if not np.isnan(row["paper_size"]):
            paper_size = Published(rate(row["paper_size"]), outcome.name)
        rows.append(
            [
                question if i == 0 else "",
                Text(", ".join([outcome.title, *outcome.words("method")]), outcome.name),
                style(rate(row["rate"])),
                interval,
                style(number(row["size"])),
                with_error(row["score"], row["score_error"]),
                str(row["reps"]),
                rate(row["paper_rate"]),
                paper_size,
            ]
        )
    return rows

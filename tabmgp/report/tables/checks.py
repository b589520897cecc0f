"""What the checks found in each cell, how much of it is done, and how long a posterior took."""

from tabmgp.report.outcome import Outcome
from tabmgp.report.tables import frames, summaries
from tabmgp.report.tables.table import Table, Text, number

_HEADER = ["Setup and method", "Convergence", "Done", "Failed", "Missing", "Seconds"]
_NOTE = "Done, failed and missing count repetitions. Seconds are the median for one."


def table(outcomes: list[Outcome]) -> Table:
    """Return a row for each cell. Its files are those of the overview, which has these counts."""
    rows = []
    for outcome in outcomes:
        joint = frames.joint_row(outcome)
        counts = [joint["reps"] + len(outcome.acid), joint["failed"], joint["missing"]]
        found = summaries.convergence(outcome)
        if not found and outcome.done:
            found = "does not apply"
        seconds = number(joint["seconds"], digits=2)
        rows.append([Text(outcome.name, outcome.name), found, *map(str, counts), seconds])
    notes = [_NOTE]
    if any(found == "converged" for _, found, *_ in rows):
        notes.append(summaries.CONVERGED_NOTE)
    return Table("overview", "What was checked and done", list(_HEADER), [rows], 2, notes=notes)

"""What a table or a figure says when it compares cells with and without a tail."""

from tabmgp.report import wording
from tabmgp.report.outcome import Outcome

OPENING = "Cells with and without a tail are compared"  # with which the note begins


def notes(outcomes: list[Outcome]) -> list[str]:
    """Return a note if only some of those cells' rollouts have a tail, and else none.

    A method without rollouts leaves out no variance, so it is on neither side.
    """
    rolled_out = _rolled_out(outcomes)
    with_tail = [cell for cell in rolled_out if _has_tail(cell)]
    without_tail = without(outcomes)
    if not with_tail or not without_tail:
        return []
    if all(cell.entry.labels.get("rollout.tail") == _has_tail(cell) for cell in rolled_out):
        return []  # each cell's name says so already
    return [
        f"{OPENING}, and those without one are narrower. "
        f"No tail: {_named(without_tail, with_tail)}."
    ]


def without(outcomes: list[Outcome]) -> list[Outcome]:
    """Return the cells that have rollouts and no tail."""
    return [cell for cell in _rolled_out(outcomes) if not _has_tail(cell)]


def _rolled_out(outcomes: list[Outcome]) -> list[Outcome]:
    return [cell for cell in outcomes if cell.done and cell.entry.config["rollout"]["steps"]]


def _has_tail(cell: Outcome) -> bool:
    return bool(cell.entry.config["rollout"].get("tail"))


def _named(cells: list[Outcome], others: list[Outcome]) -> str:
    """Return the cells by their methods or their data, if that tells them from the others."""
    methods = [cell.title for cell in cells]
    if not any(other.title in methods for other in others):
        return "; ".join(dict.fromkeys(methods))
    datasets = [cell.dataset for cell in cells]
    if not any(other.dataset in datasets for other in others):
        return wording.listed(datasets, "datasets", separator="; ")
    return wording.listed([cell.name for cell in cells], "cells", separator="; ")

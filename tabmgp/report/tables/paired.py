"""Each method less one other, repetition by repetition on the same samples.

The user names that other method with `against=`. Its cells are called peers here.
"""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from tabmgp.errors import TabMGPError, unknown
from tabmgp.report.outcome import Outcome, Repetition, first_showing
from tabmgp.report.tables import frames
from tabmgp.report.tables.table import Table, Text, number
from tabmgp.study.manifest import Entry

METRICS = {"coverage": "joint coverage", "log_size": "log size", "score": "score"}  # and headings
COLUMNS = ["setup", "method", "against", "metric", "difference", "error", "reps", "model"]
_NOTE = (
    "The mean over repetitions of the method's figure less the other's on the same sample, ± "
    "one standard error. Score is the mean interval score of the parameters: lower is better."
)
NO_SPREAD = (
    "An error of 0 means that every repetition gave the same difference. Further ones may not."
)


def check(entries: Sequence[Entry], against: str | None) -> None:
    """Raise unless `against` is one of several methods that have a truth to cover."""
    if against is None:
        return
    if not any(_runs(entry, against) for entry in entries):
        methods = dict.fromkeys(entry.method for entry in entries)
        raise unknown("method in this sweep,", against, methods)
    scored = [entry for entry in entries if entry.truth]
    if not scored:
        raise TabMGPError("against needs a truth to cover; leave it out, or add setup.n=ROWS")
    its_setups = {entry.setup for entry in scored if _runs(entry, against)}
    other_setups = {entry.setup for entry in scored if not _runs(entry, against)}
    if its_setups.isdisjoint(other_setups):
        raise TabMGPError(
            f"no other method runs on a setup beside {against}; add one, or leave out against"
        )


def _runs(entry: Entry, method: str) -> bool:
    """Return whether the cell runs that method, or a user's rule of that name."""
    return method in (entry.method, entry.config["method"]["rule"])


def compare(outcomes: list[Outcome], against: str | None) -> tuple[Table, pd.DataFrame] | None:
    """Return a row for each cell of another method and each peer that has its samples."""
    if against is None:
        return None
    blocks: dict[str, list[list[str]]] = {}  # by the setup's title
    numbers = []
    unpaired = []
    for outcome, peers in with_peers(outcomes, against):
        if not peers:
            unpaired.append(outcome.name)
        setup = ", ".join([outcome.dataset, *outcome.words("question")])
        for peer, differences in peers:
            ids = pair_ids(outcome, peer, against) | {"reps": len(differences)}
            row = [setup, _method_title(outcome), _method_title(peer), str(len(differences))]
            means = differences.mean()
            errors = differences.sem()
            for metric in METRICS:
                measured = {"metric": metric, "difference": means[metric], "error": errors[metric]}
                numbers.append(ids | measured)
                row.append(with_error(means[metric], errors[metric]))
            blocks.setdefault(setup, []).append(row)

    notes = [_NOTE]
    if any(measured["error"] == 0 for measured in numbers):
        notes.append(NO_SPREAD)
    if unpaired:
        notes.append(f"No result of {against} has the samples of: {'; '.join(unpaired)}.")
    header = ["setup", "method", "against", "reps", *METRICS.values()]
    title = "Paired differences"
    table = Table("paired", title, header, list(blocks.values()), left=3, notes=notes)
    return table, frames.arranged(numbers, COLUMNS)


def with_peers(
    outcomes: list[Outcome], against: str
) -> Iterator[tuple[Outcome, list[tuple[Outcome, pd.DataFrame]]]]:
    """Yield each cell of another method, with its peers and its differences from each."""
    by_setup: dict[str, list[Outcome]] = {}
    for outcome in first_showing(outcomes, "tables", "all"):
        if outcome.is_scored:
            by_setup.setdefault(outcome.entry.setup, []).append(outcome)

    for cells in by_setup.values():
        candidates = [cell for cell in cells if _runs(cell.entry, against)]
        others = [cell for cell in cells if not _runs(cell.entry, against)]
        for outcome in others:
            peers = []
            for candidate in candidates:
                differences = _differences(outcome, candidate)
                if len(differences):
                    peers.append((candidate, differences))
            yield outcome, peers


def _differences(outcome: Outcome, peer: Outcome) -> pd.DataFrame:
    """Return a row for each repetition that both have, if they ask the same of the same samples."""
    rows = []
    if outcome.is_peer_of(peer):
        peer_reps = {rep.rep: rep for rep in peer.done}
        with np.errstate(all="ignore"):  # a size may be 0
            for rep in outcome.done:
                if rep.rep in peer_reps:
                    rows.append(_metrics(rep) - _metrics(peer_reps[rep.rep]))
    return pd.DataFrame(rows, columns=list(METRICS))


def _metrics(rep: Repetition) -> np.ndarray:
    return np.array([bool(rep.covered), np.log(rep.size), rep.scores.mean()])


def pair_ids(outcome: Outcome, peer: Outcome, against: str) -> dict:
    """Return the columns of paired.csv that name the two cells."""
    labels = outcome.entry.labels
    ids = outcome.ids | labels | {"against": against, "against_model": peer.entry.model}
    for key, value in peer.entry.labels.items():
        if labels.get(key) != value:
            ids[f"against_{key}"] = value
    return ids


def _method_title(outcome: Outcome) -> str:
    return Text(", ".join([outcome.title, *outcome.words("method")]), outcome.name)


def with_error(difference: float, error: float) -> str:
    """Return the difference and its error, rounded to the second digit of the error."""
    if np.isnan(error):
        return number(difference)
    if error == 0:
        return f"{number(difference)} ± 0"
    decimals = max(0, 1 - int(np.floor(np.log10(error))))
    return f"{difference:.{decimals}f} ± {error:.{decimals}f}"

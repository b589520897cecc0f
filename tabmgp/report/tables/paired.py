"""Each method less one other, repetition by repetition on the same samples."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from tabmgp.errors import TabMGPError, unknown
from tabmgp.report.gather import Outcome, Repetition, showing
from tabmgp.report.tables import frames
from tabmgp.report.tables.table import Table, number
from tabmgp.study.manifest import Entry

METRICS = {"coverage": "joint coverage", "log_size": "log size", "score": "score"}
COLUMNS = ["setup", "method", "against", "metric", "difference", "error", "reps", "model"]


def check(entries: Sequence[Entry], against: str | None) -> None:
    """Raises unless `against` is one of several methods that have a truth to cover."""
    if against is None:
        return
    if not any(_is(entry, against) for entry in entries):
        raise unknown("method in this sweep,", against, dict.fromkeys(e.method for e in entries))
    scored = [entry for entry in entries if entry.truth]
    if not scored:
        raise TabMGPError("against needs a truth to cover; leave it out, or add setup.n=ROWS")
    theirs = {entry.setup for entry in scored if _is(entry, against)}
    if not any(entry.setup in theirs and not _is(entry, against) for entry in scored):
        raise TabMGPError(
            f"no other method runs on a setup beside {against}; add one, or leave out against"
        )


def _is(entry: Entry, against: str) -> bool:
    return against in (entry.method, entry.config["method"]["rule"])


def compare(outcomes: list[Outcome], against: str | None) -> tuple[Table, pd.DataFrame] | None:
    """A row for each cell of another method, and each of `against`'s that has its samples."""
    if against is None:
        return None
    by_setup: dict[str, list[Outcome]] = {}
    for outcome in (o for o in showing(outcomes, "tables", "all") if o.done and o.entry.truth):
        by_setup.setdefault(outcome.entry.setup, []).append(outcome)
    blocks, numbers, alone = dict[str, list[list[str]]](), [], []
    for group in by_setup.values():
        peers = [o for o in group if _is(o.entry, against)]
        for outcome in (o for o in group if not _is(o.entry, against)):
            pairs = [(peer, found) for peer in peers if len(found := _differences(outcome, peer))]
            alone += [] if pairs else [outcome.name]
            for peer, found in pairs:
                mine, labels = outcome.entry.labels, peer.entry.labels
                ids = outcome.ids | mine | {"against": against, "reps": len(found)}
                ids |= {"against_model": peer.entry.model}
                ids |= {f"against_{k}": v for k, v in labels.items() if mine.get(k) != v}
                rows = pd.DataFrame({"difference": found.mean(), "error": found.sem()})
                numbers += [ids | {"metric": k} | row for k, row in rows.to_dict("index").items()]
                setup = ", ".join([outcome.dataset, *outcome.words("question")])
                names = [", ".join([o.title, *o.words("method")]) for o in (outcome, peer)]
                shown = [_with_error(*row) for row in rows.to_numpy()]
                block = blocks.setdefault(setup, [])
                block.append([setup, *names, str(len(found)), *shown])
    notes = [
        "The mean over repetitions of the method's figure less the other's on the same sample, ± "
        "one standard error. Score is the mean interval score of the parameters: lower is better."
    ]
    if alone:
        notes.append(f"No result of {against} has the samples of: {'; '.join(alone)}.")
    header = ["setup", "method", "against", "reps", *METRICS.values()]
    table = Table("paired", "Paired differences", header, list(blocks.values()), 3, notes=notes)
    return table, frames.arranged(numbers, COLUMNS)


def _with_error(difference: float, error: float) -> str:
    """To the second digit of the error."""
    if not error > 0:
        return number(difference) + " ± 0" * int(error == 0)
    places = max(0, 1 - int(np.floor(np.log10(error))))
    return f"{difference:.{places}f} ± {error:.{places}f}"


def _differences(outcome: Outcome, peer: Outcome) -> pd.DataFrame:
    """A row for each repetition that both have, if they ask the same of the same samples."""
    theirs = {rep.rep: rep for rep in peer.done} if outcome.is_peer_of(peer) else {}
    both = [(rep, theirs[rep.rep]) for rep in outcome.done if rep.rep in theirs]
    with np.errstate(all="ignore"):  # a size may be 0
        return pd.DataFrame([_figures(a) - _figures(b) for a, b in both], columns=list(METRICS))


def _figures(rep: Repetition) -> np.ndarray:
    return np.array([bool(rep.covered), np.log(rep.size), rep.scores.mean()])

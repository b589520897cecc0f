"""Coverage and score over many tasks with one sample each, and over their real effects.

A cell's peer is the cell of a classical method, HC3 or Firth's regression, on the same task.
"""

import numpy as np
import pandas as pd

from tabmgp.evaluation import coverage
from tabmgp.report import wording
from tabmgp.report.outcome import Outcome
from tabmgp.report.tables.classical import bootstrap_weights
from tabmgp.report.tables.table import Table, with_error

CLEAR = 2  # a slope is clear if it is more than this many true standard errors from zero
# What is added up for each task: over its slopes, over its clear slopes, and over its samples.
_SUMS = (
    "slopes", "hits", "score", "peer_score",
    "clear_slopes", "clear_hits", "clear_score", "clear_peer_score",
    "samples", "clashes",
)  # fmt: skip
# Each measure is the ratio of two of those sums, over all tasks.
MEASURES = {
    "coverage": ("hits", "slopes"),
    "score": ("score", "peer_score"),
    "clear_coverage": ("clear_hits", "clear_slopes"),
    "clear_score": ("clear_score", "clear_peer_score"),
    "clashes": ("clashes", "samples"),
}
_HEADER = (
    "task", "method", "tasks", "slopes", "clear",
    "coverage", "score", "clear: coverage", "clear: score", "clashes",
)  # fmt: skip
_NOTE = (
    f"A slope is clear if it is truly over {CLEAR} standard errors from zero. Score is the "
    "mean interval score, in true standard errors, over that of HC3 or Firth's regression: "
    "under 1 is better. Clashes is the share of samples in which the model and the data "
    "clashed. ± is one standard error, from resampling tasks."
)


def compare(outcomes: list[Outcome]) -> tuple[Table, pd.DataFrame] | None:
    """Return a row for each kind of task, sample size and method, if the sweep is of the corpus."""
    done = [outcome for outcome in outcomes if outcome.done and outcome.entry.true_errors]
    peers = {_question(outcome): outcome for outcome in done if outcome.entry.look.classical}
    sums_by_row: dict[tuple, list[np.ndarray]] = {}
    for outcome in done:
        peer = peers.get(_question(outcome))
        if peer:
            ids = tuple(_row_ids(outcome, peer).items())
            sums_by_row.setdefault(ids, []).append(_sums(outcome, peer))
    if not sums_by_row:
        return None
    rows = [dict(ids) | _measures(np.array(sums)) for ids, sums in sums_by_row.items()]
    numbers = pd.DataFrame(rows).sort_values(["task", "n"], ascending=[False, True])
    return _table(numbers), numbers


def _question(outcome: Outcome) -> str:
    """Return what a cell shares with its peer."""
    return repr([outcome.entry.config[key] for key in ("setup", "functional", "seed", "level")])


def _row_ids(outcome: Outcome, peer: Outcome) -> dict:
    """Return the leading columns of the row that the cell counts towards."""
    entry = outcome.entry
    ids = {
        "task": entry.task,
        "n": entry.config["setup"]["n"],
        "method": entry.method,
        "model": entry.model,
        "against": peer.entry.method,
    }
    for key, value in entry.labels.items():
        if key not in ("setup.name", "setup.n"):
            ids[key] = value
    return ids


def _sums(outcome: Outcome, peer: Outcome) -> np.ndarray:
    """Return one task's `_SUMS`, over the repetitions that the cell and its peer both have."""
    truth = np.array(outcome.entry.truth)  # [P]
    true_errors = np.array(outcome.entry.true_errors)
    is_slope = np.array([not name.startswith("intercept") for name in outcome.parameters])
    is_clear = is_slope & (np.abs(truth) > CLEAR * true_errors)
    subsets = np.stack([is_slope, is_clear])  # [2, P]

    peer_intervals = {rep.rep: rep.marginals for rep in peer.done}
    sums = np.zeros(len(_SUMS))
    for rep in outcome.done:
        if rep.rep not in peer_intervals:
            continue
        ours = rep.marginals
        theirs = peer_intervals[rep.rep]
        hits = (ours.lower <= truth) & (truth <= ours.upper)
        score = coverage.interval_score(ours.lower, ours.upper, truth, outcome.level)
        peer_score = coverage.interval_score(theirs.lower, theirs.upper, truth, outcome.level)
        by_parameter = np.column_stack(
            [np.ones(len(truth)), hits, score / true_errors, peer_score / true_errors]
        )
        by_subset = subsets @ by_parameter  # [2, 4]
        sums += [*by_subset.ravel(), 1, rep.checks.get("clash", False)]
    return sums


def _measures(sums: np.ndarray) -> dict:
    """Return the `MEASURES` from each task's sums, with standard errors from resampling tasks."""
    tasks = len(sums)
    resampled = bootstrap_weights(tasks, np.random.default_rng(0)) @ sums
    totals = dict(zip(_SUMS, resampled.T, strict=True))  # the first of each is not resampled
    measures: dict = {
        "tasks": tasks,
        "slopes": int(totals["slopes"][0]),
        "clear_slopes": int(totals["clear_slopes"][0]),
    }
    for name, (numerator, denominator) in MEASURES.items():
        ratios = pd.Series(totals[numerator]) / totals[denominator]
        measures[name] = ratios[0]
        measures[f"{name}_error"] = ratios[1:].std()
    return measures


def _table(numbers: pd.DataFrame) -> Table:
    after_ids = numbers.columns[numbers.columns.get_loc("against") + 1 :]
    swept_keys = [key for key in after_ids if "." in key or key in ("seed", "level", "rollout")]
    blocks = []
    for (task, n), rows in numbers.groupby(["task", "n"], sort=False):
        block = []
        for row in rows.to_dict("records"):
            variant = [wording.setting(key, row[key]) for key in swept_keys if pd.notna(row[key])]
            method = ", ".join([wording.with_model(row["method"], row["model"]), *variant])
            counts = [str(row[key]) for key in ("tasks", "slopes", "clear_slopes")]
            measures = [with_error(row, key) for key in MEASURES]
            measures = ["" if "nan" in text else text for text in measures]  # no slope is clear
            block.append([f"{task}, n = {n}", method, *counts, *measures])
        blocks.append(block)
    return Table("corpus", "The corpus", list(_HEADER), blocks, left=2, notes=[_NOTE])

"""Coverage and score over many tasks with one sample each, and over their real effects."""

import numpy as np
import pandas as pd

from tabmgp.evaluation import coverage
from tabmgp.report import wording
from tabmgp.report.gather import Outcome
from tabmgp.report.tables.table import Table, with_error

RESAMPLES = 400
CLEAR = 2  # true standard errors from zero
MEASURES = {
    "coverage": "coverage",
    "score": "score",
    "clear_coverage": "clear: coverage",
    "clear_score": "clear: score",
    "clashes": "clashes",
}


def compare(outcomes: list[Outcome]) -> tuple[Table, pd.DataFrame] | None:
    """A row for each kind of task, sample size and method."""
    done = [o for o in outcomes if o.done and o.entry.true_errors]
    peers = {_question(o): o for o in done if o.entry.look.classical}
    groups: dict[tuple, list[np.ndarray]] = {}
    for outcome in done:
        if peer := peers.get(_question(outcome)):
            entry = outcome.entry
            ids = {"task": entry.task, "n": entry.config["setup"]["n"], "method": entry.method}
            ids |= {"model": entry.model, "against": peer.entry.method}
            ids |= {k: v for k, v in entry.labels.items() if k not in ("setup.name", "setup.n")}
            groups.setdefault(tuple(ids.items()), []).append(_sums(outcome, peer))
    if not groups:
        return None
    found = pd.DataFrame(dict(ids) | _measures(np.array(sums)) for ids, sums in groups.items())
    found = found.sort_values(["task", "n"], ascending=[False, True])
    return _table(found), found


def _table(found: pd.DataFrame) -> Table:
    varied = found.columns[found.columns.get_loc("against") + 1 :]
    varied = [key for key in varied if "." in key or key in ("seed", "level", "rollout")]
    blocks = []
    for (task, n), rows in found.groupby(["task", "n"], sort=False):
        blocks.append(block := list[list[str]]())
        for row in rows.to_dict("records"):
            name = row["method"] + ("" if row["model"] == "none" else f" ({row['model']})")
            variant = [wording.setting(key, row[key]) for key in varied if pd.notna(row[key])]
            values = [with_error(row, key) for key in MEASURES]
            values = ["" if "nan" in value else value for value in values]  # no clear slope
            counts = [str(row[key]) for key in ("tasks", "slopes", "clear_slopes")]
            block.append([f"{task}, n = {n}", ", ".join([name, *variant]), *counts, *values])
    header = ["task", "method", "tasks", "slopes", "clear", *MEASURES.values()]
    note = (
        f"A slope is clear if it is truly over {CLEAR} standard errors from zero. Score is the "
        "mean interval score, in true standard errors, over that of HC3 or Firth's regression: "
        "under 1 is better. Clashes is the share of samples in which the model and the data "
        "clashed. ± is one standard error, from resampling tasks."
    )
    return Table("corpus", "The corpus", header, blocks, 2, notes=[note])


def _question(outcome: Outcome) -> str:
    return repr([outcome.entry.config[key] for key in ("setup", "functional", "seed", "level")])


def _sums(outcome: Outcome, peer: Outcome) -> np.ndarray:
    """Slopes, hits, score and the peer's score; the same of clear slopes; samples and clashes."""
    truth, errors = np.array(outcome.entry.truth), np.array(outcome.entry.true_errors)
    slopes = np.array([not name.startswith("intercept") for name in outcome.parameters])
    kinds = np.stack([slopes, slopes & (np.abs(truth) > CLEAR * errors)])
    theirs, found = {rep.rep: rep.marginals for rep in peer.done}, np.zeros(10)
    for rep in (rep for rep in outcome.done if rep.rep in theirs):
        both = rep.marginals, theirs[rep.rep]
        hits = (both[0].lower <= truth) & (truth <= both[0].upper)
        scores = [coverage.interval_score(m.lower, m.upper, truth, outcome.level) for m in both]
        each = np.column_stack([np.ones(len(truth)), hits, *(scores / errors)])
        found += [*(kinds @ each).ravel(), 1, rep.checks.get("clash", False)]
    return found


def _measures(sums: np.ndarray) -> dict:
    count = len(sums)
    resamples = np.random.default_rng(0).multinomial(count, [1 / count] * count, RESAMPLES)
    totals = (np.vstack([np.ones(count), resamples]) @ sums).T
    found = {"tasks": count, "slopes": int(totals[0, 0]), "clear_slopes": int(totals[4, 0])}
    fractions = (1, 0), (2, 3), (5, 4), (6, 7), (9, 8)
    for name, (above, below) in zip(MEASURES, fractions, strict=True):
        ratio = pd.Series(totals[above]) / totals[below]
        found |= {name: ratio[0], f"{name}_error": ratio[1:].std()}
    return found

"""Each method's intervals beside the classical ones, over the slopes of all setups of a task.

Shapes: R repetitions, S slopes.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from tabmgp.evaluation import coverage
from tabmgp.report.gather import Outcome, showing
from tabmgp.report.tables.table import Table, with_error

RESAMPLES = 400
MEASURES = ("coverage", "score", "worst_coverage")


@dataclass(frozen=True)
class _Scored:
    """A cell and its classical peer, on the repetitions that both have."""

    slopes: list[str]
    covered: np.ndarray  # [R, S]
    score: np.ndarray  # [R, S]
    peer_score: np.ndarray  # [R, S]


def compare(outcomes: list[Outcome]) -> tuple[Table, pd.DataFrame] | None:
    """A row for each task, variant and method, if the sweep has a classical method."""
    done = [o for o in showing(outcomes, "all") if o.done and o.entry.truth]
    done = [o for o in done if not o.entry.true_errors]  # the corpus has a table of its own
    peers = [o for o in done if o.entry.look.classical]
    groups: dict[tuple, list[tuple[Outcome, Outcome]]] = {}
    for outcome in done:
        for peer in (p for p in peers if outcome.is_peer_of(p)):
            key = outcome.entry.task, outcome.title, peer.title, *outcome.overrides()
            groups.setdefault(key, []).append((outcome, peer))

    rows = []
    for pairs in groups.values():
        first, peer = pairs[0]
        if cells := [cell for pair in pairs if (cell := _scored(*pair)).covered.size]:
            ids = {"task": first.entry.task, "n": first.entry.config["setup"]["n"]}
            ids |= {"method": first.entry.method, "model": first.entry.model}
            ids |= {"against": peer.entry.method, "setups": len(cells)}
            rows.append(ids | _measures(cells) | first.entry.labels)
    if not rows:
        return None
    found = pd.DataFrame(rows).sort_values(["task", "n"], ascending=[False, True], kind="stable")
    return _table(found), found


def _table(found: pd.DataFrame) -> Table:
    blocks: list[list[list[str]]] = []
    varied = found.columns[found.columns.get_loc("worst_slope") + 1 :].drop("setup.n", "ignore")
    for (task, n), rows in found.groupby(["task", "n"], sort=False):
        blocks.append([])
        for row in rows.to_dict("records"):
            model = "" if row["model"] == "none" else f" ({row['model']})"
            variant = [f"{key}={row[key]}" for key in varied if pd.notna(row[key])]
            method = ", ".join([row["method"] + model, *variant])
            names = [f"{task}, n = {n}", method, row["against"]]
            values = [with_error(row, key) for key in MEASURES]
            blocks[-1].append([*names, row["worst_slope"], str(row["reps"]), *values])
    header = ["task", "method", "against", "worst slope", "reps", "coverage", "score", "worst"]
    note = (
        "Over all parameters but the intercepts, ± one Monte Carlo standard error. Coverage is "
        "their mean, and worst the lowest. Score is a slope's mean interval score over the "
        "classical method's, as a geometric mean: under 1 is better."
    )
    return Table("classical", "Beside the classical intervals", header, blocks, 4, notes=[note])


def _scored(outcome: Outcome, peer: Outcome) -> _Scored:
    slopes = [j for j, name in enumerate(outcome.parameters) if not name.startswith("intercept")]
    reps = {rep.rep for rep in outcome.done} & {rep.rep for rep in peer.done}
    truths = [rep.truth for rep in outcome.done if rep.rep in reps]
    truth = np.reshape(np.array(truths), (len(reps), len(outcome.parameters)))[:, slopes]

    def ends(of: Outcome) -> np.ndarray:  # [2, R, S]
        found = [(r.marginals.lower, r.marginals.upper) for r in of.done if r.rep in reps]
        shape = len(reps), 2, len(outcome.parameters)
        return np.reshape(found, shape)[..., slopes].swapaxes(0, 1)

    (lower, upper), theirs = ends(outcome), ends(peer)
    return _Scored(
        [f"{outcome.entry.setup}: {outcome.parameters[j]}" for j in slopes],
        (lower <= truth) & (truth <= upper),
        coverage.interval_score(lower, upper, truth, outcome.level),
        coverage.interval_score(theirs[0], theirs[1], truth, outcome.level),
    )


def _measures(cells: list[_Scored]) -> dict:
    """With errors from resampling each setup's repetitions."""
    rng, rates, ratios = np.random.default_rng(0), [], []
    for cell in cells:
        reps = len(cell.covered)
        weights = np.vstack([np.ones(reps), rng.multinomial(reps, [1 / reps] * reps, RESAMPLES)])
        rates.append(weights @ cell.covered / reps)
        ratios.append((weights @ cell.score) / (weights @ cell.peer_score))
    rate, ratio = np.hstack(rates), np.hstack(ratios)  # [1 + RESAMPLES, all slopes]
    worst = rate[0].argmin()
    found: dict = {"reps": min(len(cell.covered) for cell in cells)}
    values = rate.mean(1), np.exp(np.log(ratio).mean(1)), rate[:, worst]
    for name, value in zip(MEASURES, values, strict=True):
        found |= {name: value[0], f"{name}_error": value[1:].std() if found["reps"] > 1 else np.nan}
    return found | {"worst_slope": [name for cell in cells for name in cell.slopes][worst]}

"""Each method's intervals beside the classical ones, over the slopes of all setups of a task.

A cell's peer is a cell of a classical method, such as HC3, that has the same samples.
Shapes: R repetitions, P parameters, S slopes.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from tabmgp.evaluation import coverage
from tabmgp.report import wording
from tabmgp.report.outcome import Outcome, first_showing
from tabmgp.report.tables.table import Table, with_error

RESAMPLES = 400  # of the bootstrap that gives the standard errors
MEASURES = ("coverage", "score", "worst_coverage")
_NOTE = (
    "Over all parameters but the intercepts, ± one Monte Carlo standard error. Coverage is "
    "their mean, and worst the lowest. Score is a slope's mean interval score over the "
    "classical method's, as a geometric mean: under 1 is better."
)

Pair = tuple[Outcome, Outcome]  # a cell and its peer


@dataclass(frozen=True)
class _Scores:
    """The intervals of a cell and of its peer, scored on the repetitions that both have."""

    slopes: list[str]
    covered: np.ndarray  # [R, S]
    score: np.ndarray  # [R, S]
    peer_score: np.ndarray  # [R, S]


def compare(outcomes: list[Outcome]) -> tuple[Table, pd.DataFrame] | None:
    """Return a row for each task, variant and method, if the sweep has a classical method."""
    rows = []
    for pairs in _pairs_by_row(outcomes):
        setups = [_scores(outcome, peer) for outcome, peer in pairs]
        setups = [scores for scores in setups if scores.covered.size]
        if not setups:
            continue
        first, peer = pairs[0]
        ids = {
            "task": first.entry.task,
            "n": first.entry.config["setup"]["n"],
            "method": first.entry.method,
            "model": first.entry.model,
            "against": peer.entry.method,
            "setups": len(setups),
        }
        rows.append(ids | _measures(setups) | first.entry.labels)
    if not rows:
        return None
    numbers = pd.DataFrame(rows).sort_values(["task", "n"], ascending=[False, True], kind="stable")
    return _table(numbers), numbers


def _pairs_by_row(outcomes: list[Outcome]) -> list[list[Pair]]:
    """Return the pairs that each row of the table sums up: one for each setup."""
    scored = [outcome for outcome in first_showing(outcomes, "all") if outcome.is_scored]
    # The corpus has a table of its own.
    scored = [outcome for outcome in scored if not outcome.entry.true_errors]
    classical = [outcome for outcome in scored if outcome.entry.look.classical]
    by_row: dict[tuple, list[Pair]] = {}
    for outcome in scored:
        for peer in classical:
            if outcome.is_peer_of(peer):
                row = (outcome.entry.task, outcome.title, peer.title, *outcome.overrides())
                by_row.setdefault(row, []).append((outcome, peer))
    return list(by_row.values())


def _scores(outcome: Outcome, peer: Outcome) -> _Scores:
    parameters = outcome.parameters
    slopes = [j for j, name in enumerate(parameters) if not name.startswith("intercept")]
    shared = {rep.rep for rep in outcome.done} & {rep.rep for rep in peer.done}
    own_reps = [rep for rep in outcome.done if rep.rep in shared]
    peer_reps = [rep for rep in peer.done if rep.rep in shared]

    def of_slopes(values: list) -> np.ndarray:
        """Return [R, S] from a list of [P], which may be empty."""
        return np.reshape(values, (len(shared), len(parameters)))[:, slopes]

    truth = of_slopes([rep.truth for rep in own_reps])
    lower = of_slopes([rep.marginals.lower for rep in own_reps])
    upper = of_slopes([rep.marginals.upper for rep in own_reps])
    peer_lower = of_slopes([rep.marginals.lower for rep in peer_reps])
    peer_upper = of_slopes([rep.marginals.upper for rep in peer_reps])
    return _Scores(
        slopes=[f"{outcome.entry.setup}: {parameters[j]}" for j in slopes],
        covered=(lower <= truth) & (truth <= upper),
        score=coverage.interval_score(lower, upper, truth, outcome.level),
        peer_score=coverage.interval_score(peer_lower, peer_upper, truth, outcome.level),
    )


def _measures(setups: list[_Scores]) -> dict:
    """Return the `MEASURES`, with standard errors from resampling each setup's repetitions."""
    rng = np.random.default_rng(0)
    slope_names = []
    rates_by_setup = []
    ratios_by_setup = []
    for setup in setups:
        reps = len(setup.covered)
        weights = bootstrap_weights(reps, rng)
        slope_names += setup.slopes
        rates_by_setup.append(weights @ setup.covered / reps)
        ratios_by_setup.append((weights @ setup.score) / (weights @ setup.peer_score))
    rates = np.hstack(rates_by_setup)  # [1 + RESAMPLES, all slopes]
    ratios = np.hstack(ratios_by_setup)
    worst = rates[0].argmin()
    resampled = {
        "coverage": rates.mean(1),
        "score": np.exp(np.log(ratios).mean(1)),
        "worst_coverage": rates[:, worst],
    }

    fewest_reps = min(len(setup.covered) for setup in setups)
    measures: dict = {"reps": fewest_reps}
    for name, values in resampled.items():
        measures[name] = values[0]
        measures[f"{name}_error"] = values[1:].std() if fewest_reps > 1 else np.nan
    measures["worst_slope"] = slope_names[worst]
    return measures


def bootstrap_weights(count: int, rng: np.random.Generator) -> np.ndarray:
    """Return weights [1 + RESAMPLES, count]: ones for the items as they are, then the resamples."""
    resamples = rng.multinomial(count, [1 / count] * count, RESAMPLES)
    return np.vstack([np.ones(count), resamples])


def _table(numbers: pd.DataFrame) -> Table:
    after_measures = numbers.columns[numbers.columns.get_loc("worst_slope") + 1 :]
    swept_keys = after_measures.drop("setup.n", errors="ignore")
    blocks = []
    for (task, n), rows in numbers.groupby(["task", "n"], sort=False):
        block = []
        for row in rows.to_dict("records"):
            variant = [f"{key}={row[key]}" for key in swept_keys if pd.notna(row[key])]
            method = ", ".join([wording.with_model(row["method"], row["model"]), *variant])
            names = [f"{task}, n = {n}", method, row["against"], row["worst_slope"]]
            measures = [with_error(row, key) for key in MEASURES]
            block.append([*names, str(row["reps"]), *measures])
        blocks.append(block)
    header = ["task", "method", "against", "worst slope", "reps", "coverage", "score", "worst"]
    title = "Beside the classical intervals"
    return Table("classical", title, header, blocks, left=4, notes=[_NOTE])

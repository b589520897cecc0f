"""The tables of numbers, as they go into the CSV files.

Shapes: R repetitions, P parameters.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from tabmgp.answers.quantities import DEFAULT_COLUMNS
from tabmgp.evaluation import coverage, verdict
from tabmgp.report import published
from tabmgp.report.outcome import Outcome

# The leading columns of each file. The keys that the sweep varies follow, and after those come any
# columns that were added in a later release, so that none has moved.
IDS = ["setup", "method", "model"]
JOINT = [
    *IDS, "reps", "flagged", "failed", "rate", "rate_low", "rate_high", "size", "seconds",
    "paper_rate", "paper_size", "missing", *verdict.ALARMS, "status", "checkpoint",
]  # fmt: skip
MARGINAL = [
    *IDS, "parameter", "rate", "width", "rate_low", "rate_high", "paper_rate", "paper_width",
]  # fmt: skip
POSTERIOR = [*IDS, "rep", "parameter", *DEFAULT_COLUMNS, "truth", "mc_error"]
REPETITIONS = [*IDS, "rep", "covered", "size", "seconds"]
VERDICTS = [
    *IDS, "rep", "verdict", "flagged", "unsettled", "growth", "drifting", "drift", "unstable",
    "share", "tail", "r_hat", "ess", "divergences",
]  # fmt: skip
LATER_CHECKS = [
    "gap", "far_from_bootstrap", "bootstrap_gap", "bootstrap_ratio", "clash", "clash_gap",
    "clash_ratio",
]  # fmt: skip

# The columns of these checks' former names are still filled.
_FORMER_NAMES = {
    "clash": "far_from_bootstrap",
    "clash_gap": "bootstrap_gap",
    "clash_ratio": "bootstrap_ratio",
}
_CHECKS_OF_A_VERDICT = {"share", "r_hat", "clash"}  # of rollouts, of chains and of the guard
_CHECKPOINT_DIGITS = 12  # of its SHA-256


def arranged(
    rows: list[dict] | pd.DataFrame, first: list[str], last: Sequence[str] = ()
) -> pd.DataFrame:
    """Return the rows with the columns `first`, then the keys that a sweep varies, then `last`."""
    frame = pd.DataFrame(rows)
    varied = [name for name in frame if name not in first and name not in last]
    return frame.reindex(columns=[*first, *varied, *last])


def joint(outcomes: list[Outcome]) -> pd.DataFrame:
    """Return joint.csv, which has a row for each cell."""
    rows = [joint_row(outcome) for outcome in outcomes]
    return arranged(rows, JOINT, ["joint_set", "paper_differences"])


def joint_row(outcome: Outcome) -> dict:
    """Return the cell's row of joint.csv."""
    entry = outcome.entry
    done = outcome.done
    row = dict.fromkeys(JOINT, np.nan) | outcome.ids | entry.labels
    row["reps"] = len(done)
    row["failed"] = len(outcome.failures)
    row["missing"] = outcome.missing
    row["flagged"] = sum(rep.flagged for rep in done)
    row["status"] = _status(outcome)
    alarms = outcome.alarms
    for name in verdict.ALARMS:
        row[name] = alarms[name]
    row["checkpoint"] = entry.checkpoint[:_CHECKPOINT_DIGITS]
    row["paper_rate"], row["paper_size"] = published.joint(outcome)
    row["joint_set"] = outcome.joint_set if entry.truth else ""
    row["paper_differences"] = "; ".join(published.differences(outcome))
    if done:
        row["size"] = np.median([rep.size for rep in done])
        row["seconds"] = np.median([rep.seconds for rep in done])
        if entry.truth is not None:
            row |= _coverage_rate([bool(rep.covered) for rep in done])
    return row


def _status(outcome: Outcome) -> str:
    if outcome.entry.skipped:
        return f"skipped: {outcome.entry.skipped}"
    if outcome.missing or outcome.failures:
        return "incomplete"
    return "complete"


def _coverage_rate(covered: list[bool]) -> dict[str, float]:
    """Return the share of repetitions that cover, with Wilson's interval."""
    hits = sum(covered)
    low, high = coverage.wilson(hits, len(covered))
    return {"rate": hits / len(covered), "rate_low": low, "rate_high": high}


def marginal(outcomes: list[Outcome]) -> pd.DataFrame:
    """Return marginal.csv, which has a row for each cell and parameter."""
    rows = []
    for outcome in outcomes:
        rows += marginal_rows(outcome)
    return arranged(rows, MARGINAL, ["interval_score", "interval_score_error"])


def marginal_rows(outcome: Outcome) -> list[dict]:
    """Return the cell's rows of marginal.csv, one for each parameter."""
    if not outcome.done:
        return []
    lower = np.transpose([rep.marginals.lower for rep in outcome.done])  # [P, R]
    upper = np.transpose([rep.marginals.upper for rep in outcome.done])
    truth = np.transpose([rep.truth for rep in outcome.done])
    rows = []
    for j, parameter in enumerate(outcome.parameters):
        row = dict.fromkeys(MARGINAL, np.nan) | outcome.ids | outcome.entry.labels
        row["parameter"] = parameter
        row["width"] = np.median(upper[j] - lower[j])
        row["paper_rate"], row["paper_width"] = published.marginal(outcome.entry, parameter)
        if outcome.entry.truth:
            covered = (lower[j] <= truth[j]) & (truth[j] <= upper[j])
            row |= _coverage_rate(covered.tolist())
            scores = np.array([rep.scores[j] for rep in outcome.done])
            row["interval_score"] = scores.mean()
            if len(scores) > 1:
                row["interval_score_error"] = scores.std(ddof=1) / np.sqrt(len(scores))
        rows.append(row)
    return rows


def posterior(outcomes: list[Outcome]) -> pd.DataFrame:
    """Return posterior.csv, which has a row for each cell, repetition and parameter."""
    of_cells = [_posterior_rows(outcome) for outcome in outcomes if outcome.done]
    if not of_cells:
        return arranged([], POSTERIOR, ["median"])
    return arranged(pd.concat(of_cells, ignore_index=True), POSTERIOR, ["median"])


def _posterior_rows(outcome: Outcome) -> pd.DataFrame:
    done = outcome.done
    unknown_truth = [np.nan] * len(outcome.parameters)
    columns = dict(outcome.ids)
    columns["rep"] = np.repeat([rep.rep for rep in done], len(outcome.parameters))
    columns["parameter"] = outcome.parameters * len(done)
    columns["estimate"] = np.concatenate([rep.estimate for rep in done])
    columns["truth"] = np.concatenate([rep.truth or unknown_truth for rep in done])
    for name in vars(done[0].marginals):
        columns[name] = np.concatenate([getattr(rep.marginals, name) for rep in done])
    frame = pd.DataFrame(columns)[[*POSTERIOR, "median"]]
    return frame.assign(**outcome.entry.labels)


def repetitions(outcomes: list[Outcome]) -> pd.DataFrame:
    """Return repetitions.csv, which has a row for each posterior."""
    rows = []
    for outcome in outcomes:
        for rep in outcome.done:
            covered = np.nan
            if rep.covered is not None:
                covered = int(rep.covered)  # 1 or 0, so that two methods' can be subtracted
            measures = {
                "rep": rep.rep,
                "covered": covered,
                "size": rep.size,
                "seconds": rep.seconds,
                "score": rep.scores.mean(),
            }
            rows.append(outcome.ids | measures | outcome.entry.labels)
    return arranged(rows, REPETITIONS, ["score"])


def verdicts(outcomes: list[Outcome]) -> pd.DataFrame:
    """Return verdicts.csv, which has a row for each posterior that has rollouts or chains."""
    rows = []
    for outcome in outcomes:
        for rep in outcome.done:
            if _CHECKS_OF_A_VERDICT.isdisjoint(rep.checks):
                continue
            summary = {"rep": rep.rep, "verdict": verdict.word(rep.checks), "flagged": rep.flagged}
            rows.append(outcome.ids | summary | _check_columns(rep.checks) | outcome.entry.labels)
    return arranged(rows, VERDICTS, LATER_CHECKS)


def _check_columns(checks: dict) -> dict:
    """Return those of a posterior's checks that verdicts.csv has a column for."""
    columns = {name: checks[name] for name in VERDICTS + LATER_CHECKS if name in checks}
    for name, former_name in _FORMER_NAMES.items():
        if name in checks:
            columns[former_name] = checks[name]
    return columns

"""The tables of numbers, as they go into the CSV files."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from tabmgp.answers.quantities import FIVE
from tabmgp.evaluation import coverage, verdict
from tabmgp.report import published
from tabmgp.report.gather import Outcome

IDS = ["setup", "method", "model"]
JOINT = [
    *IDS, "reps", "flagged", "failed", "rate", "rate_low", "rate_high", "size", "seconds",
    "paper_rate", "paper_size", "missing", *verdict.ALARMS, "status", "checkpoint",
]  # fmt: skip
MARGINAL = [*IDS, "parameter", "rate", "width", "rate_low", "rate_high"]
MARGINAL += ["paper_rate", "paper_width"]
POSTERIOR = [*IDS, "rep", "parameter", *FIVE, "truth", "mc_error"]
VERDICTS = [
    *IDS, "rep", "verdict", "flagged", "unsettled", "growth", "drifting", "drift", "unstable",
    "share", "tail", "r_hat", "ess", "divergences",
]  # fmt: skip
LATER_CHECKS = ["gap", "far_from_bootstrap", "bootstrap_gap", "bootstrap_ratio"]
LATER_CHECKS += ["clash", "clash_gap", "clash_ratio"]
_FORMER_NAMES = dict(zip(LATER_CHECKS[4:], LATER_CHECKS[1:4], strict=True))  # filled too


def arranged(
    rows: list[dict] | pd.DataFrame, first: list[str], last: Sequence[str] = ()
) -> pd.DataFrame:
    """With a column for each further key that the sweep varies between `first` and `last`."""
    frame = pd.DataFrame(rows)
    varied = [name for name in frame if name not in first and name not in last]
    return frame.reindex(columns=[*first, *varied, *last])


def _rate(hits: list[bool]) -> dict[str, float]:
    low, high = coverage.wilson(sum(hits), len(hits))
    return {"rate": sum(hits) / len(hits), "rate_low": low, "rate_high": high}


def _status(outcome: Outcome) -> str:
    if outcome.entry.skipped:
        return f"skipped: {outcome.entry.skipped}"
    return "incomplete" if outcome.missing or outcome.failures else "complete"


def joint_row(outcome: Outcome) -> dict:
    """The cell's row of joint.csv."""
    entry, done = outcome.entry, outcome.done
    row = dict.fromkeys(JOINT, np.nan) | outcome.ids | entry.labels
    row |= {"reps": len(done), "failed": len(outcome.failures), "missing": outcome.missing}
    row |= {"flagged": sum(rep.flagged for rep in done), "status": _status(outcome)}
    row |= {name: outcome.alarms[name] for name in verdict.ALARMS}
    row["checkpoint"] = entry.checkpoint[:12]
    row["paper_rate"], row["paper_size"] = published.joint(outcome)
    row["joint_set"] = outcome.joint_set if entry.truth else ""
    row["paper_differences"] = "; ".join(published.differences(outcome))
    if done:
        row["size"] = np.median([rep.size for rep in done])
        row["seconds"] = np.median([rep.seconds for rep in done])
        if entry.truth is not None:
            row |= _rate([bool(rep.covered) for rep in done])
    return row


def marginal_rows(outcome: Outcome) -> list[dict]:
    """The cell's rows of marginal.csv, one for each parameter."""
    if not outcome.done:
        return []
    ends = [(rep.marginals.lower, rep.marginals.upper) for rep in outcome.done]
    lower, upper = np.transpose(ends, (1, 2, 0))  # each [P, repetitions]
    rows = []
    for j, parameter in enumerate(outcome.parameters):
        row = dict.fromkeys(MARGINAL, np.nan) | outcome.ids | outcome.entry.labels
        row |= {"parameter": parameter, "width": np.median(upper[j] - lower[j])}
        row["paper_rate"], row["paper_width"] = published.marginal(outcome.entry, parameter)
        if outcome.entry.truth:
            truth = np.array([rep.truth for rep in outcome.done])[:, j]
            row |= _rate(((lower[j] <= truth) & (truth <= upper[j])).tolist())
            scores = np.array([rep.scores[j] for rep in outcome.done])
            row["interval_score"] = scores.mean()
            if len(scores) > 1:
                row["interval_score_error"] = scores.std(ddof=1) / np.sqrt(len(scores))
        rows.append(row)
    return rows


def joint(outcomes: list[Outcome]) -> pd.DataFrame:
    """joint.csv: a row for each cell."""
    rows = [joint_row(outcome) for outcome in outcomes]
    return arranged(rows, JOINT, ["joint_set", "paper_differences"])


def marginal(outcomes: list[Outcome]) -> pd.DataFrame:
    """marginal.csv: a row for each cell and parameter."""
    rows = [row for outcome in outcomes for row in marginal_rows(outcome)]
    return arranged(rows, MARGINAL, ["interval_score", "interval_score_error"])


def posterior(outcomes: list[Outcome]) -> pd.DataFrame:
    """posterior.csv: a row for each cell, repetition and parameter."""
    parts = []
    for outcome in (o for o in outcomes if o.done):
        done, count = outcome.done, len(outcome.parameters)
        parts_of = [vars(rep.marginals) for rep in done]
        columns = {name: np.concatenate([p[name] for p in parts_of]) for name in parts_of[0]}
        columns["rep"] = np.repeat([rep.rep for rep in done], count)
        columns["estimate"] = np.concatenate([rep.estimate for rep in done])
        columns["truth"] = np.concatenate([rep.truth or [np.nan] * count for rep in done])
        frame = pd.DataFrame(columns | outcome.ids | {"parameter": outcome.parameters * len(done)})
        parts.append(frame[[*POSTERIOR, "median"]].assign(**outcome.entry.labels))
    return arranged(pd.concat(parts, ignore_index=True) if parts else [], POSTERIOR, ["median"])


def repetitions(outcomes: list[Outcome]) -> pd.DataFrame:
    """repetitions.csv: a row for each posterior. `covered` is 1 or 0, so that it subtracts."""
    rows = [
        outcome.ids
        | {"rep": rep.rep, "covered": np.nan if rep.covered is None else int(rep.covered)}
        | {"size": rep.size, "seconds": rep.seconds, "score": rep.scores.mean()}
        | outcome.entry.labels
        for outcome in outcomes
        for rep in outcome.done
    ]
    return arranged(rows, [*IDS, "rep", "covered", "size", "seconds"], ["score"])


def verdicts(outcomes: list[Outcome]) -> pd.DataFrame:
    """verdicts.csv: a row for each posterior that has rollouts or chains."""
    rows = [
        outcome.ids
        | {"rep": rep.rep, "verdict": verdict.word(rep.checks), "flagged": rep.flagged}
        | {name: value for name, value in rep.checks.items() if name in VERDICTS + LATER_CHECKS}
        | {old: rep.checks[new] for new, old in _FORMER_NAMES.items() if new in rep.checks}
        | outcome.entry.labels
        for outcome in outcomes
        for rep in outcome.done
        if {"share", "r_hat", "clash"} & set(rep.checks)
    ]
    return arranged(rows, VERDICTS, LATER_CHECKS)

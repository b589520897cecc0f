"""The tables of numbers, as they go into the CSV files."""

import numpy as np
import pandas as pd

from tabmgp.evaluation import coverage, fidelity, verdict
from tabmgp.report import published
from tabmgp.report.gather import Outcome

IDS = ["setup", "method", "model"]
JOINT = [
    *IDS, "reps", "flagged", "failed", "rate", "rate_low", "rate_high", "size", "seconds",
    "paper_rate", "paper_size", "missing", *verdict.ALARMS, "status", "checkpoint",
]  # fmt: skip
MARGINAL = [
    *IDS,
    "parameter",
    "rate",
    "width",
    "rate_low",
    "rate_high",
    "paper_rate",
    "paper_width",
]
POSTERIOR = [
    *IDS,
    "rep",
    "parameter",
    "estimate",
    "mean",
    "sd",
    "lower",
    "upper",
    "truth",
    "mc_error",
]
VERDICTS = [
    *IDS, "rep", "verdict", "flagged", "unsettled", "growth", "drifting", "drift", "unstable",
    "share", "tail", "r_hat", "ess", "divergences",
]  # fmt: skip


def _frame(rows: list[dict], columns: list[str]) -> pd.DataFrame:
    """With these columns first, then one for each further key that the sweep varies."""
    frame = pd.DataFrame(rows)
    return frame.reindex(columns=[*columns, *(name for name in frame if name not in columns)])


def _rate(hits: list[bool]) -> dict[str, float]:
    low, high = coverage.wilson(sum(hits), len(hits))
    return {"rate": sum(hits) / len(hits), "rate_low": low, "rate_high": high}


def status(outcome: Outcome) -> str:
    if outcome.entry.skipped:
        return f"skipped: {outcome.entry.skipped}"
    return "incomplete" if outcome.missing or outcome.failures else "complete"


def joint_row(outcome: Outcome) -> dict:
    entry, done = outcome.entry, outcome.done
    row = dict.fromkeys(JOINT, np.nan) | outcome.ids | entry.labels
    row |= {"reps": len(done), "failed": len(outcome.failures), "missing": outcome.missing}
    row |= {"flagged": sum(rep.flagged for rep in done), "status": status(outcome)}
    row |= {name: outcome.alarms[name] for name in verdict.ALARMS} | {
        "checkpoint": entry.checkpoint[:12]
    }
    row["paper_rate"], row["paper_size"] = published.joint(entry)
    if done:
        row["size"] = np.median([(rep.marginals.sd**2).sum() for rep in done])
        row["seconds"] = np.median([rep.seconds for rep in done])
        if entry.truth is not None:
            row |= _rate([bool(rep.covered) for rep in done])
    return row


def marginal_rows(outcome: Outcome) -> list[dict]:
    if not outcome.done:
        return []
    lower, upper = (
        np.array([getattr(r.marginals, e) for r in outcome.done]).T for e in ("lower", "upper")
    )
    rows = []
    for j, parameter in enumerate(outcome.parameters):
        row = dict.fromkeys(MARGINAL, np.nan) | outcome.ids | outcome.entry.labels
        row |= {"parameter": parameter, "width": np.median(upper[j] - lower[j])}
        row["paper_rate"], row["paper_width"] = published.marginal(outcome.entry, parameter)
        if truth := outcome.entry.truth:
            row |= _rate(((lower[j] <= truth[j]) & (truth[j] <= upper[j])).tolist())
        rows.append(row)
    return rows


def joint(outcomes: list[Outcome]) -> pd.DataFrame:
    return _frame([joint_row(outcome) for outcome in outcomes], JOINT)


def marginal(outcomes: list[Outcome]) -> pd.DataFrame:
    return _frame([row for outcome in outcomes for row in marginal_rows(outcome)], MARGINAL)


def posterior(outcomes: list[Outcome]) -> pd.DataFrame:
    parts = []
    for outcome in (o for o in outcomes if o.done):
        done, count = outcome.done, len(outcome.parameters)
        columns = {
            name: np.concatenate([vars(r.marginals)[name] for r in done])
            for name in vars(done[0].marginals)
        }
        columns["rep"] = np.repeat([rep.rep for rep in done], count)
        columns["estimate"] = np.concatenate([rep.estimate for rep in done])
        columns["truth"] = np.tile(outcome.entry.truth or [np.nan] * count, len(done))
        frame = pd.DataFrame(columns | outcome.ids | {"parameter": outcome.parameters * len(done)})
        parts.append(frame[POSTERIOR].assign(**outcome.entry.labels))
    return pd.concat(parts, ignore_index=True) if parts else pd.DataFrame(columns=POSTERIOR)


def verdicts(outcomes: list[Outcome]) -> pd.DataFrame:
    rows = [
        outcome.ids
        | {"rep": rep.rep, "verdict": verdict.word(rep.checks), "flagged": rep.flagged}
        | {name: value for name, value in rep.checks.items() if name in VERDICTS}
        | outcome.entry.labels
        for outcome in outcomes
        for rep in outcome.done
        if "share" in rep.checks or "r_hat" in rep.checks
    ]
    return _frame(rows, VERDICTS)


def against_exact(outcomes: list[Outcome]) -> pd.DataFrame:
    """Each fast cell against the cell that differs from it only in having refresh = 0."""

    def others(outcome: Outcome) -> dict:
        labels = outcome.entry.labels
        return outcome.ids | {k: v for k, v in labels.items() if k not in _SPEED_KEYS}

    def is_fast(outcome: Outcome) -> bool:
        return outcome.entry.config["rollout"]["refresh"] != 0

    rows = []
    for fast in filter(is_fast, outcomes):
        exact = next((o for o in outcomes if not is_fast(o) and others(o) == others(fast)), None)
        if exact and (reps := [rep for rep in fast.draws if rep in exact.draws]):
            found = fidelity.compare(*(np.stack([o.draws[r] for r in reps]) for o in (fast, exact)))
            within = abs(found["sd_ratio"] - 1) <= 0.05 + 2 * found["sd_ratio_error"]
            within &= found["mean_shift"] <= 0.1 + 2 * found["mean_shift_error"]
            faster = joint_row(exact)["seconds"] / joint_row(fast)["seconds"]
            rows.append(
                fast.ids | fast.entry.labels | found | {"within": within, "speed_up": faster}
            )
    return pd.DataFrame(rows)


_SPEED_KEYS = ("rollout", "rollout.passes", "rollout.refresh", "rollout.restore")

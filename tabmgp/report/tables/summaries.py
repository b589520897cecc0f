"""The tables that sum up a run: its posterior and its cells."""

from typing import Any

import numpy as np

from tabmgp.evaluation import verdict
from tabmgp.report import published, wording
from tabmgp.report.gather import Outcome
from tabmgp.report.tables import frames
from tabmgp.report.tables.table import Table, number, rate


def summary(outcome: Outcome) -> Table:
    """Of the first repetition."""
    first, truth = outcome.done[0], outcome.done[0].truth
    columns = for_people(vars(first.marginals) | {"estimate": first.estimate})
    if truth:
        columns["θ*"] = np.array(truth)
    title = f"{outcome.name}: posterior with {wording.percent(outcome.level)} intervals"
    if len(outcome.entry.keys) > 1:
        title += f", repetition {first.rep}"
    rows = summary_rows(outcome.parameters, columns)
    notes = list(filter(None, [outcome.whose, outcome.class_note]))
    notes += ["θ* is the truth."] if truth else []
    return Table("posterior", title, ["parameter", *columns], [rows], notes=notes)


def for_people(columns: Any) -> dict[str, np.ndarray]:
    """Of a summary's columns, by their headings: the median leads, beside its interval."""
    found = {name: np.asarray(columns[name]) for name in ("median", "lower", "upper", "mean", "sd")}
    return found | {"estimate (plain fit)": np.asarray(columns["estimate"])}


def summary_rows(parameters: list[str], columns: dict[str, np.ndarray]) -> list[list[str]]:
    """Each row to the third digit of its sd."""
    rows = []
    for j, name in enumerate(parameters):
        places = 2 - int(np.floor(np.log10(columns["sd"][j]))) if columns["sd"][j] > 0 else 99
        form = f".{max(places, 0)}f" if places <= 8 else ".6g"
        rows.append([name, *(format(values[j], form) for values in columns.values())])
    return rows


def overview(outcomes: list[Outcome], rates: bool = True) -> Table:
    """A row for each cell: how far it is, whether it converged, and if `rates` how it covers."""
    rows = []
    for outcome in outcomes:
        row = frames.joint_row(outcome)
        counts = [row["reps"] + len(outcome.acid), row["failed"], row["missing"]]
        paper = ""
        if not np.isnan(row["paper_size"]):
            paper = f"{rate(row['paper_rate']) or 'n/a'} / {rate(row['paper_size'])}"
        found = [rate(row["rate"]), number(row["size"]), paper] if rates else []
        rows.append([outcome.name, _convergence(outcome), *map(str, counts), *found])
    header = ["cell", "convergence", "done", "failed", "missing"]
    header += ["rate", "size", "paper rate / size"] if rates else []
    raised = {name for outcome in outcomes for name in outcome.alarms}
    notes = [f"{name}: {advice}" for name, advice in verdict.ALARMS.items() if name in raised]
    if any(row[1] == "converged" for row in rows):
        notes.append(
            "converged: the checks on the draws passed. That does not say that they cover."
        )
    notes += [*joint_set_notes(outcomes), *published.notes(outcomes)]
    return Table("overview", "Cells", header, [rows], left=2, notes=notes)


def joint_set_notes(outcomes: list[Outcome]) -> list[str]:
    """Which joint set the rates of a table are of, and at which level."""
    scored = [outcome for outcome in outcomes if outcome.done and outcome.entry.truth]
    if not scored:
        return []
    titles: dict[str, list[str]] = {}
    for outcome in scored:
        titles.setdefault(wording.JOINT_SETS[outcome.joint_set], []).append(outcome.title)
    shapes = [f"{shape} for {' / '.join(dict.fromkeys(of))}" for shape, of in titles.items()]
    lines = [
        f"Rate is how often the joint set holds the truth, at {level_words(scored)}. The set is "
        f"{'; '.join(shapes if len(titles) > 1 else titles)}. Size is the median trace of the "
        "posterior covariance."
    ]
    if any(not o.own_set and not np.isnan(published.joint(o)[1]) for o in scored):
        lines.append("The paper's rate is left out where its joint set was another.")
    return lines


def level_words(outcomes: list[Outcome]) -> str:
    """The level of a table whose rows are those cells."""
    first, *others = {outcome.level for outcome in outcomes}
    return "each row's level" if others else f"the {wording.percent(first)} level"


def _convergence(outcome: Outcome) -> str:
    """Over all repetitions."""
    if outcome.entry.skipped:
        return "skipped"
    counts = {name: outcome.alarms[name] for name in verdict.ALARMS}
    counts["flagged"] = sum(rep.flagged for rep in outcome.done)
    counts["far from BB"] = sum(rep.checks.get("far_from_bootstrap", 0) for rep in outcome.done)
    counts["clashed"] = sum(rep.checks.get("clash", 0) for rep in outcome.done)
    if any(counts.values()):
        return ", ".join(f"{count} {name}" for name, count in counts.items() if count)
    words = {verdict.word(rep.checks) for rep in outcome.done}
    return "converged" if words == {"fine"} else ", ".join(sorted(words - {"fine", ""}))

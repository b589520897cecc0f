"""The tables that sum up a run: a cell's posterior, and the overview of all cells."""

from typing import Any

import numpy as np
import pandas as pd

from tabmgp.answers import ratios
from tabmgp.evaluation import verdict
from tabmgp.evaluation.sets import Marginals
from tabmgp.report import published, wording
from tabmgp.report.outcome import Outcome
from tabmgp.report.tables import frames
from tabmgp.report.tables.table import Table, number, rate

DATA_ALONE = "data alone"  # the heading of the intervals that need no model
DATA_ALONE_NOTE = "Data alone: the interval without the model, which method=jackknife gives."
CONVERGED_NOTE = "converged: the checks on the draws passed. That does not say that they cover."
_MOST_DECIMALS = 8  # a row that would need more is written to six significant digits


def posterior_table(outcome: Outcome) -> Table:
    """Return the table of the posterior of the cell's first repetition."""
    first = outcome.done[0]
    title = f"{outcome.name}: posterior with {wording.percent(outcome.level)} intervals"
    if len(outcome.entry.keys) > 1:
        title += f", repetition {first.rep}"
    columns = for_people(vars(first.marginals) | {"estimate": first.estimate})
    notes = [note for note in (outcome.whose, outcome.class_note) if note]
    if first.truth:
        columns["θ*"] = np.array(first.truth)
        notes.append("θ* is the truth.")
    table = summary_frame(outcome.parameters, columns, outcome.data_only)
    if outcome.data_only is not None:
        notes.append(DATA_ALONE_NOTE)
    rows = [list(row) for row in table.itertuples()]
    return Table("posterior", title, ["parameter", *table.columns], [rows], notes=notes)


def summary_frame(
    parameters: list[str], columns: dict[str, np.ndarray], data_only: Marginals | None
) -> pd.DataFrame:
    """Return the columns as text, and any interval from the data alone, rounded as they are."""
    rows = summary_rows(parameters, columns)
    table = pd.DataFrame([cells for _, *cells in rows], parameters, list(columns))
    if data_only is not None:
        ends = []
        for sd, lower, upper in zip(columns["sd"], data_only.lower, data_only.upper, strict=True):
            spec = _format_to_third_digit(sd)
            ends.append(f"[{lower:{spec}}, {upper:{spec}}]")
        table[DATA_ALONE] = ends
    return table


def ratio_frame(ours: pd.DataFrame, data_only: pd.DataFrame | None) -> pd.DataFrame:
    """Return a frame of ratios as text, and any interval of the same from the data alone."""
    table = ratios.as_text(ours)
    if data_only is not None:
        ends = ratios.as_text(data_only)
        table[DATA_ALONE] = "[" + ends["lower"] + ", " + ends["upper"] + "]"
    return table


def for_people(columns: Any) -> dict[str, np.ndarray]:
    """Return a summary's columns by their headings. The median leads, beside its interval."""
    shown = {name: np.asarray(columns[name]) for name in ("median", "lower", "upper", "mean", "sd")}
    shown["estimate (plain fit)"] = np.asarray(columns["estimate"])
    return shown


def summary_rows(parameters: list[str], columns: dict[str, np.ndarray]) -> list[list[str]]:
    """Return a row of text for each parameter, rounded to the third digit of its sd."""
    rows = []
    for j, name in enumerate(parameters):
        spec = _format_to_third_digit(columns["sd"][j])
        cells = [format(values[j], spec) for values in columns.values()]
        rows.append([name, *cells])
    return rows


def interval_texts(columns: dict[str, np.ndarray]) -> list[list[str]]:
    """Return each row's median, lower end and upper end, rounded to the second digit of its sd."""
    rows = []
    for j, sd in enumerate(columns["sd"]):
        spec = _format_to_third_digit(10 * sd)
        rows.append([format(columns[name][j], spec) for name in ("median", "lower", "upper")])
    return rows


def _format_to_third_digit(scale: float) -> str:
    """Return the format that rounds a number at the third significant digit of `scale`."""
    if scale > 0:
        decimals = 2 - int(np.floor(np.log10(scale)))
        if decimals <= _MOST_DECIMALS:
            return f".{max(decimals, 0)}f"
    return ".6g"


def overview_table(outcomes: list[Outcome], rates: bool = True) -> Table:
    """Return a row for each cell: whether it converged, how much is done, and how it covers.

    Without `rates` the columns about coverage are left out.
    """
    header = ["cell", "convergence", "done", "failed", "missing"]
    if rates:
        header += ["rate", "size", "paper rate / size"]

    rows = []
    convergences = [convergence(outcome) for outcome in outcomes]
    for outcome, words in zip(outcomes, convergences, strict=True):
        joint = frames.joint_row(outcome)
        done = joint["reps"] + len(outcome.acid)
        row = [outcome.name, words, str(done), str(joint["failed"]), str(joint["missing"])]
        if rates:
            row += [rate(joint["rate"]), number(joint["size"]), _published_cell(joint)]
        rows.append(row)

    raised: set[str] = set()
    for outcome in outcomes:
        raised.update(outcome.alarms)
    notes = [f"{name}: {advice}" for name, advice in verdict.ALARMS.items() if name in raised]
    if "converged" in convergences:
        notes.append(CONVERGED_NOTE)
    notes += joint_set_notes(outcomes)
    notes += published.notes(outcomes)
    return Table("overview", "Cells", header, [rows], left=2, notes=notes)


def _published_cell(joint: dict) -> str:
    if np.isnan(joint["paper_size"]):
        return ""
    paper_rate = rate(joint["paper_rate"]) or "n/a"
    return f"{paper_rate} / {rate(joint['paper_size'])}"


def convergence(outcome: Outcome) -> str:
    """Return a few words on the checks of all the cell's repetitions."""
    if outcome.entry.skipped:
        return "skipped"
    alarms = outcome.alarms
    counts = {name: alarms[name] for name in verdict.ALARMS}
    counts["flagged"] = sum(rep.flagged for rep in outcome.done)
    counts["far from BB"] = sum(rep.checks.get("far_from_bootstrap", 0) for rep in outcome.done)
    counts["clashed"] = sum(rep.checks.get("clash", 0) for rep in outcome.done)
    if any(counts.values()):
        return ", ".join(f"{count} {name}" for name, count in counts.items() if count)
    verdicts = {verdict.word(rep.checks) for rep in outcome.done}
    if outcome.short and verdicts == {""}:  # a method whose rollouts have no checks
        return verdict.SHORT
    if verdicts == {"fine"}:
        return "converged"
    return ", ".join(sorted(verdicts - {"fine", ""}))


def joint_set_notes(outcomes: list[Outcome]) -> list[str]:
    """Return the notes under a table of rates. The first says what a rate and a size are."""
    scored = [outcome for outcome in outcomes if outcome.is_scored]
    if not scored:
        return []
    notes = [
        f"Rate is how often the joint set holds the truth, at {level_words(scored)}. The set is "
        f"{_joint_sets_in_words(scored)}. Size is the median trace of the posterior covariance."
    ]
    if any(published.has_figures(outcome) for outcome in scored if not outcome.own_set):
        notes.append("The paper's rate is left out where its joint set was another.")
    return notes


def _joint_sets_in_words(outcomes: list[Outcome]) -> str:
    """Return the shape of the joint set, or each shape with its methods if there are several."""
    methods_by_shape: dict[str, list[str]] = {}
    for outcome in outcomes:
        shape = wording.JOINT_SETS[outcome.joint_set]
        methods_by_shape.setdefault(shape, []).append(outcome.title)
    if len(methods_by_shape) == 1:
        return next(iter(methods_by_shape))
    phrases = []
    for shape, methods in methods_by_shape.items():
        phrases.append(f"{shape} for {' / '.join(dict.fromkeys(methods))}")
    return "; ".join(phrases)


def level_words(outcomes: list[Outcome]) -> str:
    """Return the level of a table whose rows are those cells, in words."""
    levels = {outcome.level for outcome in outcomes}
    if len(levels) > 1:
        return "each row's level"
    return f"the {wording.percent(levels.pop())} level"

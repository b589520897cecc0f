"""The terminal's tables, which are narrow and have no empty column. The log has the full ones."""

import dataclasses

import pandas as pd

from tabmgp.evaluation import verdict
from tabmgp.report import published, wording
from tabmgp.report.outcome import Outcome
from tabmgp.report.tables import effects, frames, paired, summaries
from tabmgp.report.tables.table import Table, number, rate

_BLANK = "-"  # in a column that other rows fill
_INTERVAL = ("median", "lower", "upper")
# The columns that follow a posterior's intervals, by their headings in the full table.
_FURTHER = {
    "sd": "sd",
    "estimate (plain fit)": "plain fit",
    summaries.DATA_ALONE: summaries.DATA_ALONE,
    "θ*": "truth",
}
_MEANINGS = {
    "plain fit": "Plain fit: the sample's own estimate.",
    summaries.DATA_ALONE: "Data alone: the interval without the model.",
    "truth": "Truth: the value in the whole population.",
}
# The words of the column `checks`, other than the alarms of `verdict.ALARMS`.
_CHECKS = {
    "flagged": "The sample gave no unique finite estimate. Use fewer features or more rows.",
    "clashed": "The model's interval contradicts the one from the data alone.",
    "poor mixing": "The Markov chains need more time. Raise method.warmup and method.kept.",
    "not checked": "The rollouts were too few or too short to show whether they settle, or the "
    "functional is asked only at their ends, as the predictive is.",
}


def estimates(outcomes: list[Outcome]) -> list[Table]:
    """Return the posteriors of cells that have one each: side by side, if they answer alike."""
    by_question: dict[tuple, list[Outcome]] = {}
    for outcome in outcomes:
        question = (outcome.dataset, *outcome.words("question"), *outcome.parameters)
        by_question.setdefault(question, []).append(outcome)

    tables = []
    for cells in by_question.values():
        coefficients = [_posterior(outcome) for outcome in cells]
        ratios = [table for table in map(effects.ratio_table, cells) if table]
        if len(cells) == 1:
            tables += coefficients + ratios
            continue
        tables.append(_side_by_side(cells, coefficients, "medians"))
        if len(ratios) == len(cells):
            tables.append(_side_by_side(cells, ratios, f"median {ratios[0].header[1]}s"))
    return tables


def _posterior(outcome: Outcome) -> Table:
    """Return the table of the cell's posterior, without the mean."""
    full = summaries.posterior_table(outcome)
    columns = _columns_of(full)
    shown = {heading: columns[heading] for heading in ("parameter", *_INTERVAL)}
    for heading, short in _FURTHER.items():
        if heading in columns:
            shown[short] = columns[heading]
    notes = [_legend(shown), outcome.whose, outcome.class_note]
    return _table(full.title, shown, 1, notes)


def _side_by_side(outcomes: list[Outcome], tables: list[Table], what: str) -> Table:
    """Return one table with a column for each cell, from tables that begin with intervals."""
    first = outcomes[0]
    shown = {"parameter": _columns_of(tables[0])["parameter"]}
    for outcome, table in zip(outcomes, tables, strict=True):
        heading = ", ".join([outcome.title, *outcome.words("method")])
        while heading in shown:  # two of a user's methods may have one title
            heading += "'"
        rows = table.blocks[0]
        shown[heading] = [f"{median} [{lower}, {upper}]" for _, median, lower, upper, *_ in rows]
    for heading in (summaries.DATA_ALONE, "truth"):
        for columns in map(_columns_of, tables):
            if heading in columns:
                shown.setdefault(heading, columns[heading])

    subject = ", ".join([first.dataset, *first.words("question")])
    title = f"{subject}: {what} with {wording.percent(first.level)} intervals"
    notes = [_legend(shown)]
    if first.class_note in tables[0].notes:
        notes.append(first.class_note)
    return _table(title, shown, 1, notes)


def _legend(columns: dict[str, list[str]]) -> str:
    """Return the meaning of those columns whose headings a newcomer may not know."""
    return " ".join(meaning for heading, meaning in _MEANINGS.items() if heading in columns)


def comparison(outcomes: list[Outcome]) -> Table:
    """Return a row for each cell: how well it covers, if there is a truth, and how it ran."""
    by_question: dict[str, list[Outcome]] = {}
    for outcome in outcomes:
        question = ", ".join([outcome.dataset, *outcome.words("question")])
        by_question.setdefault(question, []).append(outcome)
    rows = []
    for question, cells in by_question.items():
        rows += [{"setup": question} | _comparison_row(outcome) for outcome in cells]
    columns = {heading: [row[heading] for row in rows] for heading in rows[0]}

    scored = [outcome for outcome in outcomes if outcome.is_scored]
    title = "State of each run"
    if scored:
        title = f"Coverage at {summaries.level_words(scored)}"
    if len(by_question) == 1:
        title = f"{columns.pop('setup')[0]}: {title[0].lower()}{title[1:]}"
    counts = {len(outcome.entry.keys) for outcome in outcomes}
    is_complete = not any(outcome.missing or outcome.failures for outcome in outcomes)
    if scored and is_complete and len(counts) == 1:
        del columns["done"]
        title += f", over {repetitions(counts.pop())}"

    notes = [_about_measures(scored), *_about_checks(columns["checks"])]
    if any(columns["paper"]):
        notes[0] += " Paper is the rate / size that the paper gives."
    if set(columns["checks"]) - {""} == {"converged"}:  # a sentence is shorter than the column
        del columns["checks"]
        notes.append("Every run that has checks converged. That does not say that it covers.")
    names = [heading for heading in ("setup", "method") if heading in columns]
    return _without_empty_columns(_table(title, columns, len(names), notes))


def repetitions(count: int) -> str:
    """Return a number of repetitions in words."""
    if count == 1:
        return "1 repetition"
    return f"{count} repetitions"


def _comparison_row(outcome: Outcome) -> dict[str, str]:
    done = len(outcome.done) + len(outcome.acid)
    row = {
        "method": ", ".join([outcome.title, *outcome.words("method")]),
        "done": f"{done} of {len(outcome.entry.keys)}",
        "failed": "",
        "rate": "",
        "score": "",
        "size": "",
        "checks": summaries.convergence(outcome),
        "paper": "",
    }
    if outcome.failures:
        row["failed"] = str(len(outcome.failures))
    if not outcome.is_scored:
        return row
    joint = frames.joint_row(outcome)
    scores = pd.Series([rep.scores.mean() for rep in outcome.done])
    row["rate"] = f"{rate(joint['rate'])} [{rate(joint['rate_low'])}, {rate(joint['rate_high'])}]"
    row["score"] = paired.with_error(scores.mean(), scores.sem())
    row["size"] = number(joint["size"])
    if published.has_figures(outcome):
        row["paper"] = f"{rate(joint['paper_rate']) or 'n/a'} / {rate(joint['paper_size'])}"
    return row


def _about_measures(scored: list[Outcome]) -> str:
    if not scored:
        return ""
    return (
        "Rate is how often the credible set of all parameters held the truth, with a 95% interval. "
        "Score is an interval's mean width plus a penalty for each miss, ± one standard error: "
        "lower is better. Size is the median sum of the posterior variances."
    )


def _about_checks(words: list[str]) -> list[str]:
    """Return what each problem in the column `checks` means."""
    meanings = verdict.ALARMS | _CHECKS
    present = " ".join(words)
    return [f"{word}: {meaning}" for word, meaning in meanings.items() if word in present]


def narrowed(table: Table) -> Table:
    """Return one of a report's further comparisons, with only the columns that tell something."""
    if table.name != "classical":
        return _without_empty_columns(table)
    columns = _columns_of(table)
    del columns["worst slope"]
    del columns["reps"]
    title = table.title
    if len(set(columns["against"])) == 1:
        title += f" of {columns.pop('against')[0]}"
    return _table(title, columns, list(columns).index("coverage"), table.notes)


def _without_empty_columns(table: Table) -> Table:
    """Return the table without the columns that no row fills, and with a dash in other gaps."""
    rows = _rows_of(table)
    kept = []
    for position in range(len(table.header)):
        if position < table.left or any(row[position] for row in rows):
            kept.append(position)
    header = [table.flat_header[position] for position in kept]
    filled = [[row[position] or _BLANK for position in kept] for row in rows]
    return dataclasses.replace(table, header=header, blocks=[filled], groups=[])


def _rows_of(table: Table) -> list[list[str]]:
    return [row for block in table.blocks for row in block]


def _columns_of(table: Table) -> dict[str, list[str]]:
    """Return each column of a table by its heading."""
    rows = _rows_of(table)
    return {heading: [row[j] for row in rows] for j, heading in enumerate(table.header)}


def _table(title: str, columns: dict[str, list[str]], left: int, notes: list[str]) -> Table:
    rows = [list(row) for row in zip(*columns.values(), strict=True)]
    notes = [note for note in notes if note]
    return Table("brief", title, list(columns), [rows], left=left, notes=notes)

"""What a command prints of a finished report: the answer, each caveat once, and the files.

The tables that are left out, such as a sweep's first repetition, go to the log.
"""

import dataclasses
from pathlib import Path

from tabmgp.cli import terminal
from tabmgp.notices import Kind, Notice, kind_of
from tabmgp.report import contents, log, published, tails
from tabmgp.report.contents import FEW_CELLS, Report
from tabmgp.report.folder import PAGE
from tabmgp.report.outcome import Outcome
from tabmgp.report.tables import brief
from tabmgp.report.tables.table import CaveatNote

MOST_FITS = 8  # of a user's table, whose estimates are still printed


def show(report: Report, notices: terminal.Notices) -> None:
    """Print the results, and then the caveats that `notices` has not yet printed."""
    fits = _single_fits(report)
    if fits:
        for table in brief.estimates(fits):
            terminal.table(table)
        caveats = _verdicts(fits)
        problems = report.problems
    else:
        caveats = _show_comparison(report)
        problems = _problems_beside_the_table(report)
    _show_further_tables(report, is_single=bool(fits))

    caveats = _new([*_warnings(report), *caveats], notices)
    if caveats or problems or report.incompleteness:
        terminal.say("")
    notices.say(caveats)
    notices.say(problems, "yellow")
    for line in report.incompleteness:  # it may end in a command, which must stay whole
        terminal.say(line, "yellow")


def show_files(report: Report, folder: Path, notices: terminal.Notices) -> None:
    """Print where the files are, which ends a command's output, and log what was left out."""
    terminal.say(f"\nTables: {folder / 'tables'} (beside it: figures, {log.NAME})")
    terminal.say(f"Page:   {folder / PAGE}")

    log.write("\nIn more detail")
    for notice in report.notices:
        if notice not in notices.said:
            log.write(notice)
    for table, verdict in report.summaries:
        terminal.log_table(dataclasses.replace(table, notes=table.notes + verdict))
    if report.overview:
        terminal.log_table(report.overview)
    for table, _ in report.comparisons:
        terminal.log_table(table)


def _single_fits(report: Report) -> list[Outcome]:
    """Return the cells whose estimates are the answer. A study of coverage has none."""
    if report.has_corpus or any(len(entry.keys) > 1 for entry in report.manifest.entries):
        return []
    done = [outcome for outcome in report.outcomes if outcome.done]
    most = MOST_FITS
    if any(outcome.is_scored for outcome in done):
        most = FEW_CELLS
    if len(done) > most:
        return []
    return done


def _verdicts(fits: list[Outcome]) -> list[str]:
    """Return each sentence of the fits' verdicts once. Among several, it names those it is of."""
    if len(fits) == 1:
        return fits[0].verdict
    return _with_names(fits, [outcome.verdict for outcome in fits])


def _with_names(outcomes: list[Outcome], sentences_of_each: list[list[str]]) -> list[str]:
    """Return each sentence once, after the names of the cells that have it."""
    has_one_setup = len({outcome.setup_title for outcome in outcomes}) == 1
    names_by_sentence: dict[str, list[str]] = {}
    for outcome, sentences in zip(outcomes, sentences_of_each, strict=True):
        name = outcome.label if has_one_setup else outcome.name
        for sentence in sentences:
            names_by_sentence.setdefault(sentence, []).append(name)

    lines: list[str] = []
    for sentence, names in names_by_sentence.items():
        line = f"{' and '.join(names)}: {sentence}"
        if kind_of(sentence) is Kind.SHORT_ROLLOUTS:
            line = Notice(Kind.SHORT_ROLLOUTS, line)
        lines.append(line)
    return lines


def _show_comparison(report: Report) -> list[str]:
    """Print a sweep's state and a row for each cell, and return that table's caveats."""
    terminal.say(f"\n{_state(report)}")
    ran = [outcome for outcome in report.outcomes if not outcome.entry.skipped]
    if report.has_corpus or not ran:
        return []
    terminal.table(brief.comparison(ran))

    caveats = _unlike_the_paper(ran)
    done = [outcome for outcome in ran if outcome.first]
    if len(done) <= FEW_CELLS:  # such as poor overlap, which no column shows
        findings = [outcome.first.findings for outcome in done if outcome.first]
        caveats += [f"In the first repetition, {line}" for line in _with_names(done, findings)]
    return caveats


def _unlike_the_paper(outcomes: list[Outcome]) -> list[str]:
    """Return a sentence for each way in which methods beside the paper's figures were run."""
    clauses = published.differences_in_clauses(outcomes, separator=" and ")
    return [f"Unlike the paper, {clause}." for clause in clauses]


def _state(report: Report) -> str:
    """Return a sentence on how much is done. Cells that share a posterior count it once."""
    asked: set[str] = set()
    done: set[str] = set()
    for outcome in report.outcomes:
        keys = outcome.entry.keys
        asked.update(keys)
        done.update(keys[repetition.rep] for repetition in outcome.done)
        done.update(keys[rep] for rep in outcome.acid)
    if done == asked:
        return f"The sweep is complete. Posteriors done: {len(done)}."
    return f"The sweep is not complete. Posteriors done: {len(done)} of {len(asked)}."


def _problems_beside_the_table(report: Report) -> list[str]:
    """Return the problems without each cell's count of missing results, which its row has."""
    outcomes = [dataclasses.replace(outcome, missing=0) for outcome in report.outcomes]
    return dataclasses.replace(report, outcomes=outcomes).problems


def _show_further_tables(report: Report, is_single: bool) -> None:
    """Print the comparisons that the sweep allows, such as its paired differences."""
    for table, _ in report.comparisons:
        if is_single and table.name == "classical":  # one sample gives no rate of coverage
            continue
        notes = table.notes
        if not is_single:  # those are among the sweep's caveats
            notes = [note for note in notes if not isinstance(note, CaveatNote)]
        terminal.table(brief.narrowed(dataclasses.replace(table, notes=notes)))


def _warnings(report: Report) -> list[str]:
    short = [Notice(Kind.SHORT_ROLLOUTS, line) for line in contents.short_rollouts(report.outcomes)]
    return [
        *report.urgent_notices,
        *contents.too_few_draws(report.outcomes),
        *short,
        *tails.notes(report.outcomes),
        *report.departures,
    ]


def _new(caveats: list[str], notices: terminal.Notices) -> list[str]:
    """Return the caveats that have not been said.

    The plan, the report and a verdict each have words for short rollouts. Only the first are said.
    """
    has_told_of_short = any(kind_of(line) is Kind.SHORT_ROLLOUTS for line in notices.said)
    new = []
    for line in caveats:
        if kind_of(line) is Kind.SHORT_ROLLOUTS:
            if has_told_of_short:
                log.write(line)
                continue
            has_told_of_short = True
        if line not in notices.said:
            new.append(line)
    return new

"""A sweep's tables, figures and page, made from its manifest and the store. Start at `make`."""

import dataclasses
from collections.abc import Callable, Iterator
from pathlib import Path

import pandas as pd

from tabmgp.errors import TabMGPError
from tabmgp.evaluation import joint_sets
from tabmgp.report import folder as report_folder
from tabmgp.report import page
from tabmgp.report.contents import Report
from tabmgp.report.figures import catalogue, saving
from tabmgp.report.gather import gather
from tabmgp.report.remembered import Remembered
from tabmgp.report.tables import (
    effects,
    frames,
    markup,
    paired,
    paper_latex,
    side_by_side,
    summaries,
)
from tabmgp.report.tables.table import Table
from tabmgp.store.store import Store
from tabmgp.study import claims, compute, manifest

Write = Callable[[str, str | bytes], None]  # a file's name in the sweep's folder, and its content


@compute.one_blas_thread
def make(folder: Path, joint_set: str | None = None, against: str | None = None) -> Report:
    """Write the tables, figures and page of the sweep in that folder, and return its report."""
    sweep = manifest.read(folder)
    check_stores(folder, sweep)  # before the claim, which leaves a file in the folder
    with claims.claimed(folder, sweep):
        remembered = Remembered(folder)
        report = read(folder, sweep, joint_set, against, remembered)
        claims.check_still_holds(folder, sweep)
        _protect_earlier_report(folder, report)
        _write(report, folder)
        remembered.save()
    return report


@compute.one_blas_thread
def read(
    folder: Path,
    sweep: manifest.Manifest,
    joint_set: str | None = None,
    against: str | None = None,
    remembered: Remembered | None = None,
) -> Report:
    """Return the sweep's report, and write nothing.

    `joint_set` takes the place of each method's own, and `against` that of the sweep's.
    A caller that means to save what is `remembered` passes that in.
    """
    check(sweep, joint_set, against)
    check_stores(folder, sweep)
    damaged: list[str] = []

    def store_of(entry: manifest.Entry) -> Store:
        return Store(entry.out_of(folder), damaged.append, set_aside=False)

    outcomes = gather(sweep.entries, store_of, remembered or Remembered(folder), joint_set)
    return Report(sweep, outcomes, damaged, against or _own_against(sweep))


def _own_against(sweep: manifest.Manifest) -> str | None:
    """Return the method that the sweep was run `against`, if any."""
    for entry in sweep.entries:
        if entry.config.get("against"):
            return entry.config["against"]
    return None


def check(sweep: manifest.Manifest, joint_set: str | None, against: str | None) -> None:
    """Raise if the sweep cannot be reported with that joint set, or against that method."""
    _check_joint_set(joint_set, sweep)
    paired.check(sweep.entries, against)


def _check_joint_set(joint_set: str | None, sweep: manifest.Manifest) -> None:
    if joint_set is None:
        return
    if joint_set not in joint_sets.KINDS:
        raise TabMGPError(f"joint_set is {joint_set!r}; choose from {', '.join(joint_sets.KINDS)}")
    if not any(entry.truth for entry in sweep.entries):
        raise TabMGPError(
            "joint_set changes only the coverage, and this sweep has no truth to cover; leave it "
            "out, or run the sweep with setup.n=ROWS"
        )


def check_stores(folder: Path, sweep: manifest.Manifest) -> None:
    """Raise if a store that holds the results of the sweep in that folder is not there."""
    one_for_each_store = {entry.out: entry for entry in sweep.entries}
    for entry in one_for_each_store.values():
        store = entry.out_of(folder) / "store"
        if not store.is_dir():
            raise TabMGPError(
                f"the results of {folder} are kept in {store}, which is not there; copy the "
                "folder `store` along with the sweep's, or run the sweep's command again"
            )


def _protect_earlier_report(folder: Path, report: Report) -> None:
    """Refuse or make a copy, if the folder's tables show results that the store no longer has."""
    lost = report_folder.results_lost(folder, report)
    if not lost:
        return
    if not _has_trace_in_store(folder, report):
        raise TabMGPError(
            f"the store beside {folder} has none of the results that its tables show; copy the "
            "sweep's own folder `store` into it, or run the sweep's command again"
        )
    report_folder.save_earlier_report(folder)
    report.damaged.append(
        f"The store lacks {lost} of the posteriors that the last report showed, so that report "
        f"is kept in {report_folder.EARLIER_REPORT}."
    )


def _has_trace_in_store(folder: Path, report: Report) -> bool:
    """Return whether the store holds anything of the sweep, if only a failure or a rollout."""
    for outcome in report.outcomes:
        if outcome.missing < len(outcome.entry.keys):
            return True
        store = Store(outcome.entry.out_of(folder), report.damaged.append, set_aside=False)
        if any(store.batches(key) for key in outcome.entry.rollouts or []):
            return True
    return bool(report.damaged)


def _write(report: Report, folder: Path) -> None:
    files = report_folder.ReportFiles(folder)
    for name, frame in numbers(report):
        files.write(f"tables/{name}.csv", markup.csv(frame))
    if not report.has_corpus:
        for name, text in paper_latex.tables(report.tabled):
            files.write(f"tables/paper/{name}.tex", markup.latex_comments(report.warnings) + text)
    further_tables = [table for table, _ in reversed(report.comparisons)] + report.layouts
    if report.scores:
        further_tables.append(report.scores[0])
    _write_tables_for_people(report, further_tables, files.write)

    figures = _write_figures(report, folder, files.write)
    files.write(report_folder.PAGE, page.render(report, figures, folder, files.names))

    figure_files = []  # those that had not changed were not written again
    for figure in figures:
        figure_files += figure.files
    files.finish(kept=figure_files)


def numbers(report: Report) -> Iterator[tuple[str, pd.DataFrame]]:
    """Yield the name and the content of each CSV file of tables/."""
    yield "joint", frames.joint(report.tabled)
    yield "marginal", frames.marginal(report.tabled)
    yield "posterior", frames.posterior(report.tabled)
    yield "repetitions", frames.repetitions(report.tabled)
    yield "verdicts", frames.verdicts(report.tabled)
    for name in effects.KEYS:
        frame = effects.frame(report.answered, name)
        if len(frame):
            yield name, frame
    for table in report.layouts:
        yield table.name, _as_frame(table)
    for table, frame in report.comparisons:
        yield table.name, frame
    if report.scores:
        yield "scores", report.scores[1]
    if report.estimates:
        yield "estimates", side_by_side.frame(report.estimates)


def _as_frame(table: Table) -> pd.DataFrame:
    """Return one of the paper's layouts as a frame. Each row begins with its block's key."""
    rows = []
    for key, block in zip(table.keys, table.blocks, strict=True):
        rows += [[key, *row[1:]] for row in block]
    header = [heading or "Row" for heading in table.flat_header]
    return pd.DataFrame(rows, columns=header)


def _write_tables_for_people(report: Report, further_tables: list[Table], write: Write) -> None:
    """Write the Markdown and LaTeX files. Each ends with the warnings and the settings."""
    settings = " ".join(f"{name}: {values}." for name, values in report.settings.items())
    closing_notes = [*report.warnings, settings]
    posteriors = [_with_notes(table, verdict) for table, verdict in report.summaries]
    tables_by_file = [posteriors, report.effects, [summaries.overview_table(report.outcomes)]]
    tables_by_file.append([estimates.table for estimates in report.estimates])
    tables_by_file += [[table] for table in further_tables]

    for tables in tables_by_file:
        if not tables:
            continue
        name = tables[0].name
        tables = [*tables[:-1], _with_notes(tables[-1], closing_notes)]
        write(f"tables/{name}.md", "\n".join(map(markup.markdown, tables)))
        write(f"tables/{name}.tex", "\n".join(map(markup.latex, tables)))


def _with_notes(table: Table, notes: list[str]) -> Table:
    return dataclasses.replace(table, notes=table.notes + notes)


def _write_figures(report: Report, folder: Path, write: Write) -> list[saving.Drawn]:
    report.damaged += catalogue.give_looks(report.outcomes)
    outcomes = catalogue.drawn_cells(report.outcomes)
    source = (outcomes, report.against)
    return saving.figures(folder, source, lambda: catalogue.of_report(*source), write)

"""A sweep's tables, figures and page, made from its manifest and the store."""

import dataclasses
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from tabmgp.errors import TabMGPError
from tabmgp.evaluation import joint_sets
from tabmgp.report import folder as report_folder
from tabmgp.report.contents import Report
from tabmgp.report.figures import canvas, colours, coverage, paths, saving, swept_keys
from tabmgp.report.figures import densities as density_figures
from tabmgp.report.figures import opening as answer_figures
from tabmgp.report.gather import Outcome, gather, showing
from tabmgp.report.tables import effects as answer_tables
from tabmgp.report.tables import frames, markup, paired, paper_latex, summaries
from tabmgp.report.tables.table import Bold, Table
from tabmgp.store.store import Store
from tabmgp.study import claims, compute, manifest

Write = Callable[[str, str | bytes], None]  # a file's name in the sweep's folder, and its content


class Shown(NamedTuple):
    """A figure on the page."""

    title: str
    caption: str
    image: str  # a png in base 64
    kind: str  # the first word of its files' name


def check(sweep: manifest.Manifest, joint_set: str | None, against: str | None) -> None:
    """Raises if the sweep cannot be reported so."""
    _check_joint_set(joint_set, sweep)
    paired.check(sweep.entries, against)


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


@compute.one_blas_thread
def read(
    folder: Path, sweep: manifest.Manifest, joint_set: str | None = None, against: str | None = None
) -> Report:
    """`joint_set` takes the place of each method's own, and `against` that of the sweep's."""
    check(sweep, joint_set, against)
    check_stores(folder, sweep)
    damaged = list[str]()

    def store_of(entry: manifest.Entry) -> Store:
        return Store(entry.out_of(folder), damaged.append, set_aside=False)

    own = (entry.config.get("against") for entry in sweep.entries)
    against = against or next(filter(None, own), None)
    return Report(sweep, gather(sweep.entries, store_of, joint_set), damaged, against)


@compute.one_blas_thread
def make(folder: Path, joint_set: str | None = None, against: str | None = None) -> Report:
    """Write the tables, figures and page of the sweep in that folder, and return its report."""
    sweep = manifest.read(folder)
    check_stores(folder, sweep)  # before the claim, which leaves a file in the folder
    with claims.claimed(folder, sweep):
        report = read(folder, sweep, joint_set, against)
        claims.check_still_holds(folder, sweep)
        _protect_earlier_report(folder, report)
        _write(report, folder)
    return report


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
    written = report_folder.ReportFiles(folder)
    tables = _write_tables(report, written.write)
    figures = []
    figure_files = []
    for drawn in _figures(report, folder, written.write):
        figure_files += drawn.files
        kind = drawn.name.partition("_")[0]
        figures.append(Shown(drawn.title, drawn.caption, drawn.image(folder), kind))

    # A rate from one repetition says nothing, and would only lengthen a single run's page.
    repeated = any(len(entry.keys) > 1 for entry in report.manifest.entries)
    shown = [table for table in tables if repeated or table.name in ("fidelity", "corpus")]
    opening = [figure for figure in figures if figure.kind in answer_figures.KINDS]
    page = _page(
        manifest=report.manifest,
        report=report,
        opening=opening,
        tables=shown,
        figures=figures[len(opening) :],
    )
    written.write(report_folder.PAGE, page)
    written.finish(kept=figure_files)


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


def numbers(report: Report) -> Iterator[tuple[str, pd.DataFrame]]:
    """Each CSV file of tables/, by its name."""
    plain = frames.joint, frames.marginal, frames.posterior, frames.repetitions, frames.verdicts
    for build in plain:
        yield build.__name__, build(report.tabled)
    for name in answer_tables.KEYS:
        if len(found := answer_tables.frame(report.answered, name)):
            yield name, found
    for table in report.layouts:
        blocks = zip(table.keys, table.blocks, strict=True)
        rows = [[key, *row[1:]] for key, block in blocks for row in block]
        header = [name or "Row" for name in table.flat_header]
        yield table.name, pd.DataFrame(rows, columns=header)
    for table, found in report.comparisons:
        yield table.name, found


def _write_tables(report: Report, write: Write) -> list[Table]:
    """Returns those that follow the overview."""
    for name, found in numbers(report):
        write(f"tables/{name}.csv", markup.csv(found))
    for name, text in paper_latex.tables([] if report.has_corpus else report.tabled):
        write(f"tables/paper/{name}.tex", markup.latex_comments(report.warnings) + text)
    tables = [table for table, _ in reversed(report.comparisons)] + report.layouts

    settings = " ".join(f"{term}: {text}." for term, text in report.settings.items())
    posteriors = [_with_notes(table, verdict) for table, verdict in report.summaries]
    overview = summaries.overview(report.outcomes)
    files_of = [posteriors, report.effects, [overview], *([table] for table in tables)]
    for parts in filter(None, files_of):
        parts = [*parts[:-1], _with_notes(parts[-1], [*report.warnings, settings])]
        write(f"tables/{parts[0].name}.md", "\n".join(map(markup.markdown, parts)))
        write(f"tables/{parts[0].name}.tex", "\n".join(map(markup.latex, parts)))
    return tables


def _with_notes(table: Table, notes: list[str]) -> Table:
    return dataclasses.replace(table, notes=table.notes + notes)


def _figures(report: Report, folder: Path, write: Write) -> list[saving.Drawn]:
    outcomes = [outcome for outcome in report.outcomes if not outcome.entry.true_errors]
    _give_colours(report)
    return saving.figures(folder, outcomes, lambda: _plots(outcomes), write)


def _give_colours(report: Report) -> None:
    """Each method has its own with each model, the same in every figure."""
    ran = (outcome for outcome in report.outcomes if not outcome.entry.skipped)
    ordered = sorted(ran, key=lambda outcome: outcome.entry.look.place)
    asked = {(o.entry.method, o.entry.model): o.entry.look.colour for o in ordered}
    for (method, model), colour in asked.items():
        if colour is not None and not colours.is_one(colour):
            report.damaged.append(
                f"method={method} is drawn in a spare colour, since {colour!r} is none; give it "
                "one like '#CC3311'"
            )
            asked[method, model] = None
    given = dict(zip(asked, colours.distinct(list(asked.values())), strict=True))
    for outcome in ordered:
        outcome.colour = given[outcome.entry.method, outcome.entry.model]


def _plots(outcomes: list[Outcome]) -> Iterator[canvas.Plot]:
    yield from answer_figures.plots([outcome for outcome in outcomes if outcome.answers])
    tabled = showing(outcomes, "tables", "all")
    yield from swept_keys.plots(tabled)
    with_paths = showing(outcomes, "l1", "tables", "all")
    yield from paths.l1_paths(with_paths)
    yield from paths.l1_means(with_paths)
    yield from paths.l1_paths(showing(outcomes, "long_rollouts"), "long_rollouts")
    yield from paths.acid(showing(outcomes, "acid"))
    yield from coverage.sensitivity(showing(outcomes, "sensitivity"))
    yield from coverage.marginal_coverage(showing(outcomes, "marginal_coverage"))
    yield from density_figures.concentration(showing(outcomes, "concentration"))
    yield from density_figures.densities(tabled, showing(outcomes, "densities"))


def _page(**values: object) -> str:
    import jinja2

    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined)
    environment.tests["bold"] = lambda cell: isinstance(cell, Bold)
    template = (Path(__file__).parent / "page.html").read_text(encoding="utf-8")
    return environment.from_string(template).render(values)

"""A sweep's tables, figures and page, made from its manifest and the store."""

import base64
import dataclasses
from collections.abc import Iterator
from pathlib import Path

import pandas as pd

from tabmgp import files
from tabmgp.report import (
    canvas,
    coverage_figures,
    density_figures,
    frames,
    layouts,
    markup,
    path_figures,
)
from tabmgp.report.contents import Report
from tabmgp.report.gather import Outcome, gather, showing
from tabmgp.report.table import Bold
from tabmgp.study import compute, manifest
from tabmgp.study.store import Store


@compute.one_blas_thread
def make(folder: Path) -> Report:
    sweep, damaged = manifest.read(folder), list[str]()
    store = Store(folder.resolve().parent, damaged.append, set_aside=False)
    report = Report(sweep, [gather(entry, store) for entry in sweep.entries], damaged)
    written = []

    def write(name: str, content: str | bytes) -> None:
        files.write_atomically(folder / name, content)
        written.append(name)

    tabled = showing(report.outcomes, "tables", "all")
    for build in (frames.joint, frames.marginal, frames.posterior, frames.verdicts):
        write(f"tables/{build.__name__}.csv", markup.csv(build(tabled)))
    tables = list(layouts.paper_tables(tabled))
    for table in tables:
        rows = [[block[0][0], *row[1:]] for block in table.blocks for row in block]
        header = [name or "Row" for name in table.flat_header]
        write(f"tables/{table.name}.csv", markup.csv(pd.DataFrame(rows, columns=header)))
    if report.fidelity:
        tables.insert(0, report.fidelity)
        write(
            "tables/fidelity.csv",
            markup.csv(frames.against_exact(showing(report.outcomes, "fidelity"))),
        )
    context = [
        *report.warnings,
        " ".join(f"{term}: {text}." for term, text in report.settings.items()),
    ]
    posteriors = [dataclasses.replace(table, notes=verdict) for table, verdict in report.summaries]
    for parts in filter(None, [posteriors, [report.overview], *([table] for table in tables)]):
        parts = [*parts[:-1], dataclasses.replace(parts[-1], notes=parts[-1].notes + context)]
        write(f"tables/{parts[0].name}.md", "\n".join(map(markup.markdown, parts)))
        write(f"tables/{parts[0].name}.tex", "\n".join(map(markup.latex, parts)))

    images = []
    with canvas.style():
        for plot in _plots(report.outcomes):
            write(f"figures/{plot.name}.png", png := plot.as_bytes("png"))
            write(f"figures/{plot.name}.pdf", plot.as_bytes("pdf"))
            write(f"figures/{plot.name}.csv", markup.csv(plot.numbers))
            images.append((plot.name, plot.caption, base64.b64encode(png).decode()))

    # A rate from one repetition says nothing, and would only lengthen a single run's page.
    repeated = any(len(entry.keys) > 1 for entry in sweep.entries)
    shown = [table for table in tables if repeated or table is report.fidelity]
    write(
        "report.html",
        _page(
            name=folder.resolve().name, manifest=sweep, report=report, tables=shown, figures=images
        ),
    )
    _remove_outdated(folder, written)
    return report


def _plots(outcomes: list[Outcome]) -> Iterator[canvas.Plot]:
    with_paths = showing(outcomes, "l1", "tables", "all")
    yield from path_figures.l1_paths(with_paths)
    yield from path_figures.l1_means(with_paths)
    yield from path_figures.l1_paths(showing(outcomes, "long_rollouts"), "long_rollouts")
    yield from path_figures.acid(showing(outcomes, "acid"))
    yield from coverage_figures.sensitivity(showing(outcomes, "sensitivity"))
    yield from coverage_figures.marginal_coverage(showing(outcomes, "marginal_coverage"))
    yield from density_figures.concentration(showing(outcomes, "concentration"))
    yield from density_figures.densities(
        showing(outcomes, "tables", "all"), showing(outcomes, "densities")
    )


def _page(**values: object) -> str:
    import jinja2

    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined)
    environment.tests["bold"] = lambda cell: isinstance(cell, Bold)
    template = (Path(__file__).parent / "page.html").read_text(encoding="utf-8")
    return environment.from_string(template).render(values)


def _remove_outdated(folder: Path, written: list[str]) -> None:
    """What an earlier report in this folder wrote and this one did not. A user's files stay."""
    record = folder / ".written"
    before = set(record.read_text(encoding="utf-8").splitlines()) if record.exists() else set()
    for path in [*folder.glob("tables/*"), *folder.glob("figures/*")]:
        if path.relative_to(folder).as_posix() in before - set(written):
            path.unlink(missing_ok=True)
    files.write_atomically(record, "\n".join(written))

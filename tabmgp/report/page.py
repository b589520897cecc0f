"""report.html: one page that holds all its tables and images. `page.html` is its template."""

from pathlib import Path
from typing import NamedTuple

from tabmgp.report.contents import Report
from tabmgp.report.figures import opening
from tabmgp.report.figures.saving import Drawn
from tabmgp.report.tables.table import Bold, Table

_NEED_NO_REPETITIONS = ("fidelity", "corpus")  # the tables that one repetition can fill


class _Figure(NamedTuple):
    """A figure as the template takes it."""

    title: str
    caption: str
    image: str  # a png in base 64
    kind: str  # the first word of its files' name


def render(report: Report, tables: list[Table], drawn: list[Drawn], folder: Path) -> str:
    """Return the page. `tables` follow the overview, and `folder` holds the figures' files."""
    import jinja2

    # A rate from one repetition says nothing, and would only lengthen a single run's page.
    repetitions = [len(entry.keys) for entry in report.manifest.entries]  # a result's key for each
    if not any(count > 1 for count in repetitions):
        tables = [table for table in tables if table.name in _NEED_NO_REPETITIONS]

    figures = []
    for figure in drawn:
        kind = figure.name.partition("_")[0]
        figures.append(_Figure(figure.title, figure.caption, figure.image(folder), kind))

    # A user's coefficients, effects and curves open the page. All other figures follow the tables.
    opening_figures = [figure for figure in figures if figure.kind in opening.KINDS]
    later_figures = [figure for figure in figures if figure.kind not in opening.KINDS]

    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined)
    environment.tests["bold"] = lambda cell: isinstance(cell, Bold)
    template = (Path(__file__).parent / "page.html").read_text(encoding="utf-8")
    return environment.from_string(template).render(
        manifest=report.manifest,
        report=report,
        opening=opening_figures,
        tables=tables,
        figures=later_figures,
    )

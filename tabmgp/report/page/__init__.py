"""report.html: one file that holds all its tables and images, and reads offline.

`sections.py` chooses what stands where, `caveats.py` lists what a reader must know of each cell,
and `page.html` with `page.css` sets them.
"""

from collections.abc import Collection
from pathlib import Path

from tabmgp.report.contents import Report
from tabmgp.report.figures.saving import Drawn
from tabmgp.report.page import heading, sections
from tabmgp.report.page.caveats import Caveats
from tabmgp.report.page.exhibits import Exhibits
from tabmgp.report.tables.table import Bold


def render(report: Report, drawn: list[Drawn], folder: Path, written: Collection[str]) -> str:
    """Return the page. `folder` holds the figures' files, and the tables' that are `written`."""
    import jinja2

    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
    )
    environment.tests["bold"] = lambda cell: isinstance(cell, Bold)
    return environment.get_template("page.html").render(
        report=report,
        title=heading.title(report),
        subtitle=heading.subtitle(report),
        caveats=Caveats(report),
        page=sections.arrange(report, drawn, Exhibits(folder, written)),
    )

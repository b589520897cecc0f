"""A table or a figure as the page shows it: under one title, and with links to its files."""

import dataclasses
from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path, PurePath
from urllib.parse import quote

from tabmgp.report import tails
from tabmgp.report.figures.canvas import Frame
from tabmgp.report.figures.saving import Drawn
from tabmgp.report.tables.table import CaveatNote, Table

_FILE_TYPES = {".csv": "CSV", ".tex": "TeX", ".md": "Markdown", ".pdf": "PDF", ".png": "PNG"}


@dataclass
class Exhibit:
    """A table or a figure."""

    title: str
    notes: list[str]
    links: dict[str, str]  # each file's address, by the link's text
    is_folded: bool
    table: Table | None = None
    image: str = ""  # a png in base 64
    frame: Frame | None = None
    mixes_tails: bool = False


class Exhibits:
    """Makes a page's exhibits in their order, so that a note stands under the first alone."""

    def __init__(self, folder: Path, written: Collection[str]) -> None:
        self._folder = folder
        self._written = set(written)
        self._said: list[str] = []

    def table(self, table: Table, is_folded: bool = False, csv: str = "") -> Exhibit:
        """Return a table's exhibit. `csv` names its CSV file, if that has another name."""
        links: dict[str, str] = {}
        for name in (f"{csv or table.name}.csv", f"{table.name}.tex", f"{table.name}.md"):
            if f"tables/{name}" in self._written:
                links |= _link(f"tables/{name}")
        to_paste = f"tables/paper/{table.name}.tex"
        if to_paste in self._written:
            links["TeX as in the paper"] = quote(to_paste)

        notes = []
        for note in table.notes:
            is_said = any(note in said for said in self._said)
            if not is_said and not isinstance(note, CaveatNote):
                notes.append(note)
        exhibit = self._new(table.title, notes, links, is_folded)
        return dataclasses.replace(exhibit, table=table)

    def figure(self, drawn: Drawn, is_folded: bool = False) -> Exhibit:
        """Return a figure's exhibit. A mark takes the place of its caption's note on tails."""
        links: dict[str, str] = {}
        for name in reversed(drawn.files):
            links |= _link(name)
        caption, on_tails, _ = drawn.caption.partition(tails.OPENING)
        exhibit = self._new(drawn.title, [caption.strip()], links, is_folded)
        image = drawn.image(self._folder)
        frame = Frame._make(drawn.frame)
        return dataclasses.replace(exhibit, image=image, frame=frame, mixes_tails=bool(on_tails))

    def _new(self, title: str, notes: list[str], links: dict[str, str], is_folded: bool) -> Exhibit:
        if not is_folded:
            self._said += notes
        return Exhibit(title, notes, links, is_folded)


def _link(name: str) -> dict[str, str]:
    """Return a file's address by the name of its type."""
    return {_FILE_TYPES[PurePath(name).suffix]: quote(name)}

"""How the commands print lines, notices and tables. All that they print goes to the log too."""

import sys
import textwrap
import threading
from collections.abc import Iterable

from rich import filesize
from rich.cells import cell_len
from rich.console import Console

from tabmgp.notices import Kind, for_people, is_urgent, kind_of
from tabmgp.report import log, progress
from tabmgp.report.tables.table import Table

_GAP = "  "  # between two columns


def _width() -> int:
    """Return the terminal's columns. A file or a pipe has no limit, so that it can be searched."""
    console = Console()
    if console.file.isatty():
        return console.width
    return sys.maxsize


def _print(text: str, style: str | None = None) -> None:
    console = Console(markup=False, highlight=False, emoji=False)  # a user's names are only text
    progress.make_room()
    console.print(text, style=style, soft_wrap=True)


def say(text: str, style: str | None = None) -> None:
    """Print the text unbroken, as a path or a command must be, in one of rich's styles."""
    log.write(text)
    _print(text, style)


def explain(text: str, style: str | None = None) -> None:
    """Print sentences, which a terminal gets in lines that end between words."""
    log.write(text)
    wrapper = textwrap.TextWrapper(
        _width(), subsequent_indent="  ", break_long_words=False, break_on_hyphens=False
    )
    _print("\n".join(wrapper.fill(line) for line in text.split("\n")), style)


def amount(size: float) -> str:
    """Return a number of bytes in a unit that suits it."""
    return filesize.decimal(round(size))


class Notices:
    """Prints each notice once, whichever thread brings it."""

    def __init__(self) -> None:
        self.said: set[str] = set()
        self._lock = threading.RLock()

    def say(self, lines: Iterable[str], style: str | None = None) -> None:
        """Print the lines that are new. An urgent one is in colour, and a detail is only logged."""
        for line in lines:
            with self._lock:
                if line in self.said:
                    continue
                self.said.add(line)
                if kind_of(line) is Kind.DETAIL:
                    log.write(line)
                elif is_urgent(line):
                    explain(for_people(line), "yellow")
                else:
                    explain(line, style)


def table(content: Table) -> None:
    """Print a table under its title, with its notes.

    One that is wider than the terminal is printed in parts, so that no number is ever broken.
    """
    say("")
    explain(content.title, "bold")
    for position, (header, *rows) in enumerate(_parts(content, _width())):
        if position:
            say("")
        say(header, "underline")
        if rows:
            say("\n".join(rows))
    for note in content.notes:
        explain(note)


def log_table(content: Table) -> None:
    """Write a table to the log alone."""
    (lines,) = _parts(content, sys.maxsize)
    log.write("\n".join(["", content.title, *lines, *content.notes]))


def _parts(content: Table, width: int) -> list[list[str]]:
    """Return the lines of each part that fits the width. Every part repeats the rows' names."""
    rows = [content.flat_header]
    for block in content.blocks:
        rows += block
    columns = []
    for position, cells in enumerate(zip(*rows, strict=True)):
        columns.append(_padded(cells, is_left=position < content.left))

    names = columns[: content.left]
    parts = [list(names)]
    for column in columns[content.left :]:
        has_numbers = len(parts[-1]) > len(names)
        if has_numbers and cell_len(_lines([*parts[-1], column])[0]) > width:
            parts.append(list(names))
        parts[-1].append(column)
    return [_lines(part) for part in parts]


def _padded(cells: Iterable[str], is_left: bool) -> list[str]:
    """Return a column's cells at one width, each on one line."""
    texts = [" ".join(cell.splitlines()).expandtabs(1) for cell in cells]
    width = max(map(cell_len, texts))
    padded = []
    for text in texts:
        padding = " " * (width - cell_len(text))
        if is_left:
            padded.append(text + padding)
        else:
            padded.append(padding + text)
    return padded


def _lines(columns: list[list[str]]) -> list[str]:
    return [_GAP.join(cells) for cells in zip(*columns, strict=True)]

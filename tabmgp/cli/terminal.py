"""What the commands print."""

import sys
import threading
from collections.abc import Iterable
from pathlib import Path

from rich import box, filesize
from rich.console import Console
from rich.table import Table as RichTable

from tabmgp.notices import is_urgent
from tabmgp.report.contents import Report
from tabmgp.report.tables.table import Table

_PIPE_WIDTH = 400  # so that no line is folded in a file or a pipe
_BANNER_WIDTH = 80


def console() -> Console:
    """Return a console to which names are text, and never markup."""
    width = None if sys.stdout.isatty() else _PIPE_WIDTH
    return Console(markup=False, highlight=False, emoji=False, width=width)


def say(text: str, style: str | None = None) -> None:
    """Print one line, in one of rich's styles."""
    console().print(text, style=style, soft_wrap=True)


def amount(size: float) -> str:
    """Return a number of bytes in a unit that suits it."""
    return filesize.decimal(round(size))


class Notices:
    """Prints each notice once, whichever thread brings it."""

    def __init__(self) -> None:
        self.said: set[str] = set()
        self._lock = threading.RLock()

    def say(self, lines: Iterable[str], style: str | None = None, urgent: bool = False) -> None:
        """Print the lines that are new. An urgent one gets a banner, and with `urgent` all do."""
        for line in lines:
            with self._lock:
                if line in self.said:
                    continue
                self.said.add(line)
                if urgent or is_urgent(line):
                    bar = "!" * min(console().width, _BANNER_WIDTH)
                    say(f"{bar}\n{line}\n{bar}", "bold yellow")
                else:
                    say(line, style)


def table(content: Table) -> None:
    """Print a table under its title, with its notes."""
    shown = RichTable(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False, collapse_padding=True)
    for position, name in enumerate(content.flat_header):
        is_label = position < content.left
        shown.add_column(name, justify="left" if is_label else "right", overflow="fold")
    for block in content.blocks:
        for row in block:
            shown.add_row(*row)
    say(f"\n{content.title}", "bold")
    console().print(shown)
    for note in content.notes:
        say(note)


def report(content: Report, folder: Path, notices: Notices) -> None:
    """Print a sweep's results, with the warnings that `notices` has not yet printed."""
    for summary, verdict in content.summaries:
        table(summary)
        if verdict:
            say("\n".join(["", *verdict]))
    if content.overview:
        table(content.overview)
    for comparison, _ in content.comparisons:
        if comparison:
            table(comparison)
    say("\n".join(["", *content.problems]))
    notices.say(content.warnings, urgent=True)
    say(f"Tables:  {folder / 'tables'}\nFigures: {folder / 'figures'}")
    say(f"Page:    {folder / 'report.html'}")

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


def console() -> Console:
    """Names are text, never markup. Into a file or a pipe, no line is folded."""
    return Console(
        markup=False, highlight=False, emoji=False, width=None if sys.stdout.isatty() else 400
    )


def say(text: str, style: str | None = None) -> None:
    """One line, in one of rich's styles."""
    console().print(text, style=style, soft_wrap=True)


def amount(size: float) -> str:
    """Of bytes, in a unit that suits it."""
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
                    bar = "!" * min(console().width, 80)
                    say(f"{bar}\n{line}\n{bar}", "bold yellow")
                else:
                    say(line, style)


def table(content: Table) -> None:
    """A table under its title, with its notes."""
    shown = RichTable(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False, collapse_padding=True)
    for i, name in enumerate(content.flat_header):
        shown.add_column(name, justify="left" if i < content.left else "right", overflow="fold")
    for block in content.blocks:
        for row in block:
            shown.add_row(*row)
    say(f"\n{content.title}", "bold")
    console().print(shown)
    for note in content.notes:
        say(note)


def report(content: Report, folder: Path, notices: Notices) -> None:
    """A sweep's results, with the warnings that `notices` has not yet printed."""
    for summary, verdict in content.summaries:
        table(summary)
        if verdict:
            say("\n".join(["", *verdict]))
    for comparison in filter(None, [content.overview, *(t for t, _ in content.comparisons)]):
        table(comparison)
    say("\n".join(["", *content.problems]))
    notices.say(content.warnings, urgent=True)
    say(f"Tables:  {folder / 'tables'}\nFigures: {folder / 'figures'}")
    say(f"Page:    {folder / 'report.html'}")

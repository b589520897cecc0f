"""What the commands print."""

import sys
from pathlib import Path

from rich import box
from rich.console import Console
from rich.table import Table as RichTable

from tabmgp.report.contents import Report
from tabmgp.report.table import Table


def console() -> Console:
    """Names are text, never markup. Into a file or a pipe, no line is folded."""
    return Console(
        markup=False, highlight=False, emoji=False, width=None if sys.stdout.isatty() else 400
    )


def say(text: str, style: str | None = None) -> None:
    console().print(text, style=style, soft_wrap=True)


def shout(text: str) -> None:
    bar = "!" * min(console().width, 80)
    say(f"{bar}\n{text}\n{bar}", "bold yellow")


def table(content: Table) -> None:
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


def report(content: Report, folder: Path) -> None:
    for summary, verdict in content.summaries:
        table(summary)
        say("\n".join(["", *verdict]))
    table(content.overview)
    if content.fidelity:
        table(content.fidelity)
    say("\n".join(["", *content.problems]))
    for warning in content.warnings:
        shout(warning)
    say(f"Tables:  {folder / 'tables'}\nFigures: {folder / 'figures'}")
    say(f"Page:    {folder / 'report.html'}")

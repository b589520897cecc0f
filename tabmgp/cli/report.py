"""tabmgp-report"""

from pathlib import Path

from tabmgp.cli import entry
from tabmgp.errors import TabMGPError

USAGE = """\
usage: tabmgp-report OUT/NAME

Remakes a sweep's tables, figures and page from the store, and says what is done, failed or missing.
It computes no posterior, and may run while the sweep does."""


def main(arguments: list[str] | None = None) -> int:
    """Runs the command, and returns its exit status."""
    return entry.execute(_report, USAGE, arguments)


def _report(arguments: list[str]) -> int:
    if len(arguments) != 1:
        raise TabMGPError("name one sweep's folder, as in: tabmgp-report outputs/paper")
    from tabmgp.cli import terminal
    from tabmgp.report import writing

    folder = Path(arguments[0]).expanduser()
    terminal.report(writing.make(folder), folder, terminal.Notices())
    return 0

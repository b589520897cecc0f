"""tabmgp-report"""

from pathlib import Path

from tabmgp.cli import entry
from tabmgp.errors import TabMGPError

USAGE = """\
usage: tabmgp-report OUT/NAME [joint_set=KIND]

Remakes a sweep's tables, figures and page from the store, and says what is done, failed or missing.
It computes no posterior, and may run while the sweep does. KIND puts one joint credible set in the
place of each method's own: sup_t, spherical, diagonal or full."""


def main(arguments: list[str] | None = None) -> int:
    """Runs the command, and returns its exit status."""
    return entry.execute(_report, USAGE, arguments)


def _report(arguments: list[str]) -> int:
    kinds = [word.partition("=")[2] for word in arguments if word.startswith("joint_set=")]
    folders = [word for word in arguments if not word.startswith("joint_set=")]
    if len(folders) != 1:
        raise TabMGPError(
            "name one sweep's folder, as in: tabmgp-report outputs/paper [joint_set=KIND]"
        )
    from tabmgp.cli import terminal
    from tabmgp.report import writing

    folder = Path(folders[0]).expanduser()
    report = writing.make(folder, joint_set=kinds[-1] if kinds else None)
    terminal.report(report, folder, terminal.Notices())
    return 0

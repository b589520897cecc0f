"""tabmgp-report: remake the report of a sweep, or of several as one."""

import shlex
from pathlib import Path

from tabmgp.cli import entry
from tabmgp.errors import TabMGPError, unknown

USAGE = """\
usage: tabmgp-report OUT/NAME ... [against=METHOD] [joint_set=KIND] [name=NAME]

Remakes a sweep's tables, figures and page from the store, and says what is done, failed or missing.
It computes no posterior, and may run while the sweep does.

  against    adds each other method's difference from that one, on the same samples
  joint_set  takes the place of each method's own joint set: sup_t, spherical, diagonal or full
  name       the folder, beside the first, in which several sweeps are reported as one (A+B)

Exit status: 0 all results are there; 1 some failed or are missing; 2 bad input."""
KEYS = ("against", "joint_set", "name")
_LONGEST_NAME = 200  # bytes; file systems allow 255


def main(arguments: list[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    return entry.execute(_report, USAGE, arguments)


def _report(arguments: list[str]) -> int:
    folders, given = _read(arguments)
    from tabmgp.cli import results, terminal
    from tabmgp.report import log, writing

    joint_set = given.get("joint_set")
    against = given.get("against")
    folder = folders[0]
    if len(folders) > 1:
        folder = _joined(folders, given.get("name"), joint_set, against)
    report = writing.make(folder, joint_set, against)
    with log.kept(shlex.join(["tabmgp-report", *arguments])):
        log.begin_in(folder)
        notices = terminal.Notices()
        results.show(report, notices)
        results.show_files(report, folder, notices)
    if report.failed or report.missing:
        return entry.INCOMPLETE
    return 0


def _read(arguments: list[str]) -> tuple[list[Path], dict[str, str]]:
    """Return the sweeps' folders, and the values of the keys."""
    folders = []
    given = {}
    for word in arguments:
        key, equals, value = word.partition("=")
        if equals and key in KEYS:
            given[key] = value
        elif equals and key.isidentifier() and not Path(word).exists():
            raise unknown("key", key, KEYS)
        else:
            folders.append(Path(word).expanduser())
    if not folders:
        raise TabMGPError("name a sweep's folder, as in: tabmgp-report outputs/paper")
    if "name" in given and len(folders) == 1:
        raise TabMGPError("name is for a report of several sweeps; name another, or remove it")
    return folders, given


def _joined(
    folders: list[Path], name: str | None, joint_set: str | None, against: str | None
) -> Path:
    """Make a sweep that has the cells of all those, and return its folder."""
    from tabmgp.report import writing
    from tabmgp.report.folder import begin_sweep
    from tabmgp.study import claims, joining, manifest

    for folder in folders:
        writing.check_stores(folder, manifest.read(folder))
    if name is None:
        name = "+".join(folder.resolve().name for folder in folders)
        if len(name.encode()) > _LONGEST_NAME:
            raise TabMGPError("these sweeps' names are too long to join; add name=NAME")
    joined = manifest.folder_of(folders[0].resolve().parent, name)
    if (joined / "sweep.json").exists() and not manifest.read(joined).joins:
        raise TabMGPError(f"{joined} holds a sweep of its own; choose another name")
    sweep = joining.join(folders, joined)
    writing.check(sweep, joint_set, against)
    with claims.claimed(joined, sweep):
        begin_sweep(joined, sweep)
    return joined

"""tabmgp-report"""

from pathlib import Path

from tabmgp.cli import entry
from tabmgp.errors import TabMGPError, unknown

USAGE = """\
usage: tabmgp-report OUT/NAME ... [against=METHOD] [joint_set=KIND] [name=NAME]

Remakes a sweep's tables, figures and page from the store, and says what is done, failed or missing.
It computes no posterior, and may run while the sweep does.

  against    adds each other method's difference from that one, on the same samples
  joint_set  takes the place of each method's own joint set: sup_t, spherical, diagonal or full
  name       the folder, beside the first, in which several sweeps are reported as one (A+B)"""
KEYS = ("against", "joint_set", "name")


def main(arguments: list[str] | None = None) -> int:
    """Runs the command, and returns its exit status."""
    return entry.execute(_report, USAGE, arguments)


def _report(arguments: list[str]) -> int:
    given, folders = dict[str, str](), []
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
    from tabmgp.cli import terminal
    from tabmgp.report import writing

    asked = given.get("joint_set"), given.get("against")
    folder = folders[0] if len(folders) == 1 else _joined(folders, given.get("name"), *asked)
    terminal.report(writing.make(folder, *asked), folder, terminal.Notices())
    return 0


def _joined(folders: list[Path], name: str | None, *asked: str | None) -> Path:
    """The folder of a sweep that has all their cells."""
    from tabmgp.report import writing
    from tabmgp.report.folder import begin_sweep
    from tabmgp.study import claims, joining, manifest

    for part in folders:
        writing.check_stores(part, manifest.read(part))
    if name is None:
        name = "+".join(folder.resolve().name for folder in folders)
        if len(name.encode()) > 200:
            raise TabMGPError("these sweeps' names are too long to join; add name=NAME")
    folder = manifest.folder_of(folders[0].resolve().parent, name)
    if (folder / "sweep.json").exists() and not manifest.read(folder).joins:
        raise TabMGPError(f"{folder} holds a sweep of its own; choose another name")
    sweep = joining.join(folders, folder)
    writing.check(sweep, *asked)
    with claims.claimed(folder, sweep):
        begin_sweep(folder, sweep)
    return folder

"""tabmgp-store: list, verify or clean a store. store/upkeep.py does the work."""

from pathlib import Path
from typing import TYPE_CHECKING

from tabmgp.cli import entry
from tabmgp.errors import TabMGPError, one_line, unknown

if TYPE_CHECKING:
    from tabmgp.store.upkeep import File

USAGE = """\
usage: tabmgp-store list|verify|clean OUT [--yes] [--rollouts]

OUT is the `out` folder of your runs, which holds the store and the sweeps.

  list    what the store holds, by setup, method and model, with sizes
  verify  reads every file, and names those that are damaged. It changes nothing
  clean   shows what no sweep in OUT refers to. With --yes it removes that, and is safe beside a
          running sweep. Rollouts are dear to make again, so they stay unless you add --rollouts

Exit status: 0 done; 1 a file cannot be read; 2 bad input."""
ACTIONS = ("list", "verify", "clean")
FLAGS = ("--yes", "--rollouts")


def main(arguments: list[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    return entry.execute(_store, USAGE, arguments)


def _store(arguments: list[str]) -> int:
    flags = [word for word in arguments if word.startswith("-")]
    words = [word for word in arguments if word not in flags]
    if len(words) != 2:
        raise TabMGPError("name an action and one folder, as in: tabmgp-store list outputs")
    action, folder = words
    if action not in ACTIONS:
        raise unknown("action", action, ACTIONS)
    for flag in flags:
        if flag not in FLAGS:
            raise unknown("flag", flag, FLAGS)
        if action != "clean":
            raise TabMGPError(f"{flag} is for `clean`; remove it")
    from tabmgp.store import upkeep

    out = Path(folder.removeprefix("out=")).expanduser()
    files = upkeep.contents(out)
    if action == "list":
        return _list(out, files)
    if action == "verify":
        return _verify(out, files)
    return _clean(out, files, go_ahead="--yes" in flags, rollouts="--rollouts" in flags)


def _list(out: Path, files: list["File"]) -> int:
    from tabmgp.cli import terminal
    from tabmgp.store import upkeep

    uses = upkeep.uses(out)
    sweeps = ", ".join(sorted(str(folder.relative_to(out)) for folder in uses.sweeps))
    terminal.say(f"Sweeps: {sweeps or 'none'}.")
    _show(str(out / "store"), out, files, files)
    for fault in uses.faults:
        terminal.say(f"{fault}.", "yellow")
    return entry.status_of_printing()


def _verify(out: Path, files: list["File"]) -> int:
    from tabmgp.cli import terminal
    from tabmgp.store import upkeep

    uses = upkeep.uses(out)
    addressed = [file for file in files if file.key]
    faults = list(uses.faults)  # of the sweeps' manifests
    for file in addressed:
        try:
            upkeep.read(file)
        except TabMGPError as error:
            faults.append(one_line(error))
    for fault in faults:
        terminal.say(f"{fault}.", "red")

    total = len(addressed) + len(uses.sweeps) + len(uses.faults)
    summary = f"Files: {total}. Sound: {total - len(faults)}. Not: {len(faults)}."
    if faults:
        terminal.say(f"{summary} A sweep's command makes its damaged files again.")
        return entry.INCOMPLETE
    terminal.say(summary)
    return 0


def _clean(out: Path, files: list["File"], go_ahead: bool, rollouts: bool) -> int:
    from tabmgp.cli import terminal
    from tabmgp.store import upkeep

    unused, notes = upkeep.unused(out, files, rollouts)
    if unused:
        _show("What no sweep refers to", out, unused, files)
    if not rollouts and any(file.kind in upkeep.OF_ROLLOUTS for file in files):
        notes.append("Rollouts are kept; --rollouts takes those that no sweep refers to as well.")
    if go_ahead:
        removed = upkeep.remove(out, unused)
        notes.append(f"Removed {_count_and_size(removed)}.")
    else:
        notes.append(f"With --yes, this would remove {_count_and_size(unused)}.")
    terminal.say("\n".join(notes))
    return 0


def _count_and_size(files: list["File"]) -> str:
    from tabmgp.cli import terminal

    noun = "file" if len(files) == 1 else "files"
    return f"{len(files)} {noun} ({terminal.amount(sum(file.size for file in files))})"


def _show(title: str, out: Path, shown: list["File"], every: list["File"]) -> None:
    """Print a table of the `shown` files by their owner: the setup, method and model."""
    from tabmgp.cli import terminal
    from tabmgp.report.tables.table import Table
    from tabmgp.store import upkeep

    owners = upkeep.owners(out, every)
    by_owner: dict[tuple, list[File]] = {}
    for file in shown:
        stand_in = "(unknown)" if file.key else f"({file.kind})"
        owner = owners.get(file.key, (stand_in, "", ""))
        by_owner.setdefault(owner, []).append(file)

    header = ["setup", "method", "model", "posteriors", "results", "rollouts", "total"]
    rows = [[*owner, *_totals(by_owner[owner])] for owner in sorted(by_owner)]
    last_row = ["all", "", "", *_totals(shown)]
    terminal.table(Table("store", title, header, [rows, [last_row]], left=3))


def _totals(files: list["File"]) -> list[str]:
    """Return the count of posteriors, and the sizes of results, of rollouts and of both."""
    from tabmgp.cli import terminal
    from tabmgp.store import upkeep

    posteriors = sum(file.kind in ("posteriors", "acid") for file in files)
    all_bytes = sum(file.size for file in files)
    rollout_bytes = sum(file.size for file in files if file.kind in upkeep.OF_ROLLOUTS)
    sizes = (all_bytes - rollout_bytes, rollout_bytes, all_bytes)
    return [str(posteriors), *(terminal.amount(size) if size else "" for size in sizes)]

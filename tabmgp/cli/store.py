"""tabmgp-store"""

from collections import Counter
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
FLAGS = ("--yes", "--rollouts")


def main(arguments: list[str] | None = None) -> int:
    """Runs the command, and returns its exit status."""
    return entry.execute(_store, USAGE, arguments)


def _store(arguments: list[str]) -> int:
    flags = [word for word in arguments if word.startswith("-")]
    words = [word for word in arguments if word not in flags]
    actions = {"list": _list, "verify": _verify}
    if len(words) != 2:
        raise TabMGPError("name an action and one folder, as in: tabmgp-store list outputs")
    if words[0] not in (*actions, "clean"):
        raise unknown("action", words[0], [*actions, "clean"])
    for flag in flags:
        if flag not in FLAGS:
            raise unknown("flag", flag, FLAGS)
        if words[0] in actions:
            raise TabMGPError(f"{flag} is for `clean`; remove it")
    from tabmgp.store import upkeep

    out = Path(words[1].removeprefix("out=")).expanduser()
    files = upkeep.contents(out)
    if words[0] in actions:
        return actions[words[0]](out, files)
    return _clean(out, files, *(flag in flags for flag in FLAGS))


def _list(out: Path, files: list["File"]) -> int:
    from tabmgp.cli import terminal
    from tabmgp.store import upkeep

    used = upkeep.uses(out)
    sweeps = ", ".join(sorted(str(folder.relative_to(out)) for folder in used.sweeps))
    terminal.say(f"Sweeps: {sweeps or 'none'}.")
    _show(str(out / "store"), out, files, files)
    for fault in used.faults:
        terminal.say(f"{fault}.", "yellow")
    return entry.status_of_printing()


def _verify(out: Path, files: list["File"]) -> int:
    from tabmgp.cli import terminal
    from tabmgp.store import upkeep

    used, ours = upkeep.uses(out), [file for file in files if file.key]
    faults = list(used.faults)
    for file in ours:
        try:
            upkeep.read(file)
        except TabMGPError as error:
            faults.append(one_line(error))
    for fault in faults:
        terminal.say(f"{fault}.", "red")
    total = len(ours) + len(used.sweeps) + len(used.faults)
    cure = " A sweep's command makes its damaged files again." if faults else ""
    terminal.say(f"Files: {total}. Sound: {total - len(faults)}. Not: {len(faults)}.{cure}")
    return entry.INCOMPLETE if faults else 0


def _clean(out: Path, files: list["File"], go_ahead: bool, rollouts: bool) -> int:
    from tabmgp.cli import terminal
    from tabmgp.store import upkeep

    free, notes = upkeep.unused(out, files, rollouts)
    if free:
        _show("What no sweep refers to", out, free, files)
    chosen = upkeep.remove(out, free) if go_ahead else free
    what = f"{len(chosen)} file{'s' * (len(chosen) != 1)}"
    what += f" ({terminal.amount(sum(file.size for file in chosen))})"
    if not rollouts and any(file.kind in upkeep.OF_ROLLOUTS for file in files):
        notes.append("Rollouts are kept; --rollouts takes those that no sweep refers to as well.")
    notes.append(f"Removed {what}." if go_ahead else f"With --yes, this would remove {what}.")
    terminal.say("\n".join(notes))
    return 0


def _show(title: str, out: Path, shown: list["File"], every: list["File"]) -> None:
    from tabmgp.cli import terminal
    from tabmgp.report.tables.table import Table
    from tabmgp.store import upkeep

    owners, counts, sizes = upkeep.owners(out, every), Counter[tuple](), Counter[tuple]()
    for file in shown:
        owner = owners.get(file.key, ("(unknown)" if file.key else f"({file.kind})", "", ""))
        counts[owner] += file.kind in ("posteriors", "acid")
        sizes[owner, file.kind in upkeep.OF_ROLLOUTS] += file.size

    def row(names: tuple, of: list[tuple]) -> list[str]:
        parts = [sum(sizes[owner, part] for owner in of) for part in (False, True)]
        amounts = (terminal.amount(size) if size else "" for size in (*parts, sum(parts)))
        return [*names, str(sum(counts[owner] for owner in of)), *amounts]

    rows = [row(owner, [owner]) for owner in sorted(counts)]
    header = ["setup", "method", "model", "posteriors", "results", "rollouts", "total"]
    terminal.table(Table("store", title, header, [rows, [row(("all", "", ""), [*counts])]], 3))

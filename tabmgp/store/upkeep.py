"""What a store holds, which sweeps refer to it, and removing the rest.

In doubt a file is kept, since it may have taken hours of a GPU to make.
"""

import contextlib
import os
import re
import time
from collections.abc import Container, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from tabmgp.errors import StoreError, TabMGPError
from tabmgp.store import formats
from tabmgp.store.reading import Damaged

Owner = tuple[str, str, str]  # a setup, a method and a model
OF_ROLLOUTS = ("rollouts", "first_passes")  # the kinds of file that have the key of their rollouts
STALE_SECONDS = 86_400  # a half-written file of this age has no writer any more

_KEY = r"[0-9a-f]{2}/(?P<key>[0-9a-f]{32})"
_HALF_WRITTEN = r"\.[0-9a-f]{32}\.(partial|probe)"
_SET_ASIDE = r"[^/]+\.(nc|npz|json)\.([0-9a-f]{6}\.damaged|removing)"
# The path within the store, for each kind of file.
_PATTERNS = {
    "posteriors": rf"posteriors/{_KEY}\.nc",
    "acid": rf"acid/{_KEY}\.npz",
    "failures": rf"failures/{_KEY}\.json",
    "first_passes": rf"first_passes/{_KEY}\.npz",
    "rollouts": rf"rollouts/{_KEY}/\d+-\d+_\d+\.npz",
    "leftovers": rf"(.*/)?({_HALF_WRITTEN}|{_SET_ASIDE})",
}


class File(NamedTuple):
    """A file under OUT/store."""

    path: Path
    kind: str  # a key of _PATTERNS, or `others` if tabmgp did not name it
    key: str  # empty for leftovers and others
    size: int  # in bytes


@dataclass
class Uses:
    """The keys that the sweeps of an `out` folder refer to."""

    sweeps: list[Path] = field(default_factory=list)
    results: dict[str, Owner] = field(default_factory=dict)
    rollouts: dict[str, Owner] = field(default_factory=dict)
    # Before format 6 a sweep did not name its rollouts, so only its results' own files can.
    # These are the keys of such results, each with the folder of its sweep.
    older: dict[str, Path] = field(default_factory=dict)
    linked: set[Path] = field(default_factory=set)  # what a user's links lead to
    busy: list[Path] = field(default_factory=list)  # folders of jobs that have not finished
    faults: list[str] = field(default_factory=list)  # a line for each thing that cannot be read


def contents(out: Path) -> list[File]:
    """Return every file of the store."""
    root = out / "store"
    if not root.is_dir():
        raise TabMGPError(f"{out} holds no store; name the `out` folder of a run, as in outputs")
    paths = []
    for folder, _, names in os.walk(root):
        paths += [Path(folder, name) for name in names]

    files = []
    for path in sorted(paths):
        kind, key = _kind_and_key(path.relative_to(root).as_posix())
        with contextlib.suppress(FileNotFoundError):  # a run has just renamed it
            files.append(File(path, kind, key, path.lstat().st_size))
    return files


def _kind_and_key(name: str) -> tuple[str, str]:
    for kind, pattern in _PATTERNS.items():
        match = re.fullmatch(pattern, name)
        if match:
            return kind, match.groupdict().get("key", "")
    return "others", ""


def read(file: File) -> Any:
    """Return a file's whole content, or None if it has gone or is of no kind that is read."""
    with contextlib.suppress(FileNotFoundError):
        if file.kind == "posteriors":
            return formats.read_posterior(file.path, whole=True)
        if file.kind == "failures":
            return formats.read_json(file.path)
        if file.key:
            return formats.read_arrays(file.path)
    return None


def uses(out: Path) -> Uses:
    """Return what is used by the sweeps at any depth of `out`, and by those that it links to."""
    used = Uses()

    def note_unreadable(error: OSError) -> None:
        if not isinstance(error, FileNotFoundError):
            used.faults.append(f"cannot read {error.filename}: {error.strerror}")

    for top, folders, names in os.walk(out, onerror=note_unreadable):
        # os.walk enters only the folders that are left in this list.
        folders[:] = [name for name in folders if Path(top, name) != out / "store"]
        for name in [*folders, *names]:
            _add_path(used, Path(top, name))
    return used


def _add_path(used: Uses, path: Path) -> None:
    """Add the path to `used` if it is a link, a sweep's manifest or the file of a waiting job."""
    if path.is_symlink():
        used.linked.add(Path(os.path.realpath(path)))
        if (path / "sweep.json").exists():
            path = path / "sweep.json"
    if path.name == "sweep.json":
        _add_sweep(used, path)
    elif path.suffix == ".pkl" and path.parent.parent.name == "jobs":
        used.busy.append(path.parent)


def _add_sweep(used: Uses, path: Path) -> None:
    """Add the keys that a sweep.json names to `used`, or else why it cannot be read."""
    try:
        for entry in formats.read_json(path)["entries"]:
            owner = (entry["setup"], entry["method"], entry["model"])
            used.results |= dict.fromkeys(entry["keys"], owner)
            used.rollouts |= dict.fromkeys(entry.get("rollouts") or [], owner)
            has_rollouts = entry["config"]["rollout"]["steps"] and "acid" not in entry["shows"]
            if has_rollouts and entry.get("rollouts") is None:
                used.older |= dict.fromkeys(entry["keys"], path.parent)
        used.sweeps.append(path.parent)
    except FileNotFoundError:
        pass
    except TabMGPError as error:
        cause, _, _cure = str(error).partition(";")
        used.faults.append(cause)
    except (KeyError, TypeError, AttributeError) as error:
        used.faults.append(str(Damaged(path, error)))


def owners(out: Path, files: list[File]) -> dict[str, Owner]:
    """Return the owner of each key, as the sweeps name it, or else a posterior's own file."""
    used = uses(out)
    owner_by_key = used.results | used.rollouts
    for file in files:
        if file.kind != "posteriors":
            continue
        if file.key in owner_by_key and file.key not in used.older:
            continue
        with contextlib.suppress(TabMGPError, FileNotFoundError):
            about = formats.read_posterior(file.path).about
            owner_by_key.setdefault(file.key, (about["setup"], about["method"], about["model"]))
            owner_by_key.setdefault(about["rollouts"], owner_by_key[file.key])
    return owner_by_key


def unused(out: Path, files: list[File], rollouts: bool) -> tuple[list[File], list[str]]:
    """Return the files that nothing needs, and notes on why any others are kept.

    Batches of rollouts and first passes are among them only if `rollouts` is true.
    """
    if (out / "store").is_symlink():
        raise TabMGPError(
            f"{out / 'store'} is a link, so sweeps in other folders may need it; clean it where "
            "it lies, with all its sweeps beside it"
        )
    used = uses(out)
    if used.faults:
        raise TabMGPError(
            f"{used.faults[0]}, so what it needs is not known; mend it, or move it out of {out}"
        )

    notes: list[str] = []
    results = [file for file in files if file.key and file.kind not in OF_ROLLOUTS]
    free = _free_among(results, used.results, used.linked, notes)
    free += [file for file in files if file.kind == "leftovers" and _is_stale(file.path)]
    if rollouts:
        needed, doubts = _needed_rollouts(used, kept=set(files) - set(free))
        notes += [f"All rollouts are kept, since {doubt}." for doubt in doubts]
        if not doubts:
            of_rollouts = [file for file in files if file.kind in OF_ROLLOUTS]
            free += _free_among(of_rollouts, needed, used.linked, notes)
    return free, list(dict.fromkeys(notes))


def _free_among(
    files: list[File], needed: Container[str], linked: set[Path], notes: list[str]
) -> list[File]:
    """Return the files whose keys are not needed, and to which no link of a user's leads."""
    free = []
    for file in files:
        path = file.path.resolve()
        its_folders = path.parents[:3]  # a batch lies in rollouts/ab/KEY
        if file.key in needed or not linked.isdisjoint([path, *its_folders]):
            continue
        try:
            read(file)
        except Damaged:
            pass
        except StoreError:  # a newer release may need it
            notes.append("Files that this version of tabmgp cannot read are kept.")
            continue
        free.append(file)
    return free


def _is_stale(path: Path) -> bool:
    """Return whether no running command can still have a use for a leftover."""
    try:
        status = path.lstat()
    except FileNotFoundError:
        return False
    if path.suffix == ".damaged":
        return True
    touched = status.st_mtime
    if path.suffix == ".removing":  # it was renamed, which leaves the time of its last writing
        touched = status.st_ctime
    return time.time() - touched > STALE_SECONDS


def _needed_rollouts(used: Uses, kept: set[File]) -> tuple[set[str], list[str]]:
    """Return the rollouts' keys that sweeps and kept posteriors need, and why there may be more."""
    needed = set(used.rollouts)
    unfinished = dict(used.older)
    doubts = [f"the jobs of {path} are not through; remove it if none runs" for path in used.busy]
    for file in kept:
        if file.path.suffix != ".nc":
            continue
        try:
            needed.add(formats.read_posterior(file.path).about["rollouts"])
            unfinished.pop(file.key, None)
        except StoreError:
            doubts.append("some posteriors cannot be read by this version of tabmgp")
        except (Damaged, FileNotFoundError):
            pass
    for sweep in set(unfinished.values()):
        doubts.append(f"{sweep} is of an older format and not finished; run its command again")
    return needed, doubts


def remove(out: Path, files: list[File]) -> list[File]:
    """Remove the files, and return those that went. A sweep that begins meanwhile keeps its own.

    A run writes its sweep.json and then looks for its files. This hides the files and then looks
    for sweeps. So whichever comes second sees what the other did.
    """
    before = uses(out)
    hidden = []
    removed = []
    try:
        for file in files:
            hidden.append(file)
            with _removing(file):
                file.path.rename(_hidden_path(file))
        for file in _still_unused(files, before, now=uses(out)):
            with _removing(file):
                _hidden_path(file).unlink()
                removed.append(file)
    finally:
        for file in set(hidden) - set(removed):
            with _removing(file):
                _hidden_path(file).replace(file.path)
    return removed


def _still_unused(files: list[File], before: Uses, now: Uses) -> list[File]:
    """Return the files that no sweep can have begun to need in the meantime."""
    if now.faults:
        return []
    needed = now.rollouts.keys() | now.results.keys()
    files = [file for file in files if file.key not in needed]
    if now.older.keys() - before.older.keys():
        # A new sweep of an earlier release does not name its rollouts, so it may need any.
        files = [file for file in files if file.kind not in OF_ROLLOUTS]
    return files


def _hidden_path(file: File) -> Path:
    """Return a path at which no run looks for the file. None looks for a file without a key."""
    if not file.key:
        return file.path
    return file.path.with_name(f"{file.path.name}.removing")


@contextlib.contextmanager
def _removing(file: File) -> Iterator[None]:
    """Pass over a file that has gone, and explain any other error in renaming or removing it."""
    try:
        yield
    except FileNotFoundError:  # another `clean` was quicker
        pass
    except OSError as error:
        raise StoreError(
            f"cannot remove {file.path}: {error.strerror}; check its permissions"
        ) from error

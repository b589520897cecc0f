"""What a store holds, which sweeps refer to it, and removing the rest."""

import contextlib
import os
import re
import time
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from tabmgp.errors import StoreError, TabMGPError
from tabmgp.store import formats

Owner = tuple[str, str, str]  # a setup, a method and a model
OF_ROLLOUTS = ("rollouts", "first_passes")
STALE_SECONDS = 86_400  # a half-written file of this age has no writer any more
_KEY = r"[0-9a-f]{2}/(?P<key>[0-9a-f]{32})"
_NAMES = {
    "posteriors": rf"posteriors/{_KEY}\.nc",
    "acid": rf"acid/{_KEY}\.npz",
    "failures": rf"failures/{_KEY}\.json",
    "first_passes": rf"first_passes/{_KEY}\.npz",
    "rollouts": rf"rollouts/{_KEY}/\d+-\d+_\d+\.npz",
    "leftovers": (
        r"(.*/)?(\.[0-9a-f]{32}\.(partial|probe)|[^/]+\.(nc|npz|json)\.([0-9a-f]{6}\.damaged|removing))"
    ),
}


class File(NamedTuple):
    """One under OUT/store. Its kind is `others` if tabmgp did not name it."""

    path: Path
    kind: str
    key: str
    size: int


@dataclass
class Uses:
    """The keys that the sweeps of an `out` folder refer to."""

    sweeps: list[Path] = field(default_factory=list)
    results: dict[str, Owner] = field(default_factory=dict)
    rollouts: dict[str, Owner] = field(default_factory=dict)
    # Results whose rollouts only their own files can name, as before format 6, with their sweeps.
    older: dict[str, Path] = field(default_factory=dict)
    linked: set[Path] = field(default_factory=set)  # what a user's links lead to
    busy: list[Path] = field(default_factory=list)  # folders of jobs that are not through
    faults: list[str] = field(default_factory=list)  # of what cannot be read


def contents(out: Path) -> list[File]:
    """Every file of the store."""
    if not (root := out / "store").is_dir():
        raise TabMGPError(f"{out} holds no store; name the `out` folder of a run, as in outputs")
    found = []
    for path in sorted(Path(top, name) for top, _, names in os.walk(root) for name in names):
        name = path.relative_to(root).as_posix()
        matches = ((kind, re.fullmatch(pattern, name)) for kind, pattern in _NAMES.items())
        kind, parts = next(((k, m.groupdict()) for k, m in matches if m), ("others", {}))
        with contextlib.suppress(FileNotFoundError):  # a run has just renamed it
            found.append(File(path, kind, parts.get("key", ""), path.lstat().st_size))
    return found


def read(file: File) -> Any:
    """Its whole content, or None if it has gone or is of no kind that is read."""
    with contextlib.suppress(FileNotFoundError):
        if file.kind == "posteriors":
            return formats.read_posterior(file.path, whole=True)
        if file.key:
            return (formats.read_json if file.kind == "failures" else formats.read_arrays)(
                file.path
            )
    return None


def uses(out: Path) -> Uses:
    """Of the sweeps at any depth, and of those in folders that `out` links to."""
    found = Uses()

    def unreadable(error: OSError) -> None:
        if not isinstance(error, FileNotFoundError):
            found.faults.append(f"cannot read {error.filename}: {error.strerror}")

    for top, folders, names in os.walk(out, onerror=unreadable):
        folders[:] = [name for name in folders if Path(top, name) != out / "store"]
        for path in (Path(top, name) for name in [*folders, *names]):
            if path.is_symlink():
                found.linked.add(Path(os.path.realpath(path)))
                path = path / "sweep.json" if (path / "sweep.json").exists() else path
            if path.name == "sweep.json":
                _add(found, path)
            elif path.suffix == ".pkl" and path.parent.parent.name == "jobs":
                found.busy.append(path.parent)
    return found


def _add(found: Uses, path: Path) -> None:
    try:
        for entry in formats.read_json(path)["entries"]:
            owner = entry["setup"], entry["method"], entry["model"]
            found.results |= dict.fromkeys(entry["keys"], owner)
            found.rollouts |= dict.fromkeys(entry.get("rollouts") or [], owner)
            rolls_out = entry["config"]["rollout"]["steps"] and "acid" not in entry["shows"]
            if rolls_out and entry.get("rollouts") is None:
                found.older |= dict.fromkeys(entry["keys"], path.parent)
        found.sweeps.append(path.parent)
    except FileNotFoundError:
        pass
    except TabMGPError as error:
        found.faults.append(str(error).partition(";")[0])
    except (KeyError, TypeError, AttributeError) as error:
        found.faults.append(str(formats.Damaged(path, error)))


def owners(out: Path, files: list[File]) -> dict[str, Owner]:
    """Whose each key is, as the sweeps say, or else a posterior's own file."""
    used = uses(out)
    found = used.results | used.rollouts
    for file in files:
        if file.kind == "posteriors" and (file.key not in found or file.key in used.older):
            with contextlib.suppress(TabMGPError, FileNotFoundError):
                about = formats.read_posterior(file.path).about
                owner = found.setdefault(
                    file.key, (about["setup"], about["method"], about["model"])
                )
                found.setdefault(about["rollouts"], owner)
    return found


def unused(out: Path, files: list[File], rollouts: bool) -> tuple[list[File], list[str]]:
    """Those that nothing needs, with or without rollouts; and why any others are kept."""
    if (out / "store").is_symlink():
        raise TabMGPError(
            f"{out / 'store'} is a link, so sweeps in other folders may need it; clean it where "
            "it lies, with all its sweeps beside it"
        )
    used, notes = uses(out), list[str]()
    if used.faults:
        raise TabMGPError(
            f"{used.faults[0]}, so what it needs is not known; mend it, or move it out of {out}"
        )

    def is_free(file: File, keys: Any) -> bool:
        path = file.path.resolve()
        if file.key in keys or not used.linked.isdisjoint([path, *path.parents[:3]]):
            return False
        try:
            read(file)
        except formats.Damaged:
            pass
        except StoreError:
            notes.append("Files that this version of tabmgp cannot read are kept.")
            return False
        return True

    results = (file for file in files if file.key and file.kind not in OF_ROLLOUTS)
    free = [file for file in results if is_free(file, used.results)]
    free += [file for file in files if file.kind == "leftovers" and _is_stale(file.path)]
    if rollouts:
        needed, doubts = _needed_rollouts(used, set(files) - set(free))
        notes += [f"All rollouts are kept, since {doubt}." for doubt in doubts]
        free += [f for f in files if f.kind in OF_ROLLOUTS and not doubts and is_free(f, needed)]
    return free, list(dict.fromkeys(notes))


def _is_stale(path: Path) -> bool:
    with contextlib.suppress(FileNotFoundError):
        status = path.lstat()
        since = status.st_ctime if path.suffix == ".removing" else status.st_mtime
        return path.suffix == ".damaged" or time.time() - since > STALE_SECONDS
    return False


def _needed_rollouts(used: Uses, kept: set[File]) -> tuple[set[str], list[str]]:
    """Those of the sweeps and of the posteriors that stay; and why there may be more."""
    needed, unknown = set(used.rollouts), dict(used.older)
    doubts = [f"the jobs of {path} are not through; remove it if none runs" for path in used.busy]
    for file in (file for file in kept if file.path.suffix == ".nc"):
        try:
            needed.add(formats.read_posterior(file.path).about["rollouts"])
            unknown.pop(file.key, None)
        except StoreError:
            doubts.append("some posteriors cannot be read by this version of tabmgp")
        except (formats.Damaged, FileNotFoundError):
            pass
    older = "is of an older format and not finished; run its command again"
    return needed, doubts + [f"{sweep} {older}" for sweep in set(unknown.values())]


def remove(out: Path, files: list[File]) -> list[File]:
    """Returns those that it removed. A sweep that has begun meanwhile keeps what it refers to.

    A run writes its sweep.json and then looks for its files. This hides the files and then looks
    for sweeps. So whichever comes second sees what the other did.
    """
    hidden, gone, before = [], [], uses(out).older.keys()
    try:
        for file in files:
            hidden.append(file)
            with _removing(file):
                file.path.rename(_aside(file))
        used = uses(out)
        wanted = used.rollouts.keys() | used.results.keys()
        for file in (file for file in files if not used.faults and file.key not in wanted):
            # A new sweep of an earlier release does not name its rollouts.
            if not (file.kind in OF_ROLLOUTS and used.older.keys() - before):
                with _removing(file):
                    _aside(file).unlink()
                    gone.append(file)
    finally:
        for file in set(hidden) - set(gone):
            with _removing(file):
                _aside(file).replace(file.path)
    return gone


def _aside(file: File) -> Path:
    return file.path.with_name(f"{file.path.name}.removing") if file.key else file.path


@contextlib.contextmanager
def _removing(file: File) -> Iterator[None]:
    try:
        yield
    except FileNotFoundError:  # another `clean` was quicker
        pass
    except OSError as error:
        raise StoreError(
            f"cannot remove {file.path}: {error.strerror}; check its permissions"
        ) from error

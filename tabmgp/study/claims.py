"""Keeping two different sweeps out of one folder.

Each command that writes into OUT/NAME holds a lock on a file of its own there, whose name says
which sweep it writes. The system releases a lock when its process ends, however that happens.
Commands that write the same sweep may run side by side, as a run and `tabmgp-report` do.
One more lock, the gate, makes a single step of looking for rivals and placing one's own claim.
"""

import contextlib
import hashlib
import json
import uuid
from collections.abc import Iterator
from pathlib import Path

import filelock

from tabmgp.errors import TabMGPError
from tabmgp.study import manifest
from tabmgp.study.manifest import Manifest

_CLAIMS = ".claims"  # in the sweep's folder
_GATE_SECONDS = 10  # another command holds the gate only while it looks at the claims
# A read-only folder, or a file system without locks. The work goes on without a claim.
_NO_LOCKS = (OSError, NotImplementedError)


@contextlib.contextmanager
def claimed(folder: Path, sweep: Manifest) -> Iterator[None]:
    """Keep the folder for this sweep during the block. Raise if another is being written there."""
    claims = folder.absolute() / _CLAIMS
    digest = _digest(sweep)
    own = claims / f"{digest}-{uuid.uuid4().hex}.lock"
    with contextlib.ExitStack() as held:
        held.callback(_remove, own)
        with contextlib.suppress(*_NO_LOCKS):
            claims.mkdir(parents=True, exist_ok=True)
            with filelock.FileLock(claims / "gate", timeout=_GATE_SECONDS):
                if _has_rival(claims, digest):
                    raise TabMGPError(
                        f"another sweep is running in {folder}; wait for it, or choose another name"
                    )
                held.enter_context(filelock.FileLock(own, timeout=0))
        yield


def holds(folder: Path, sweep: Manifest) -> bool:
    """Return whether the manifest in the folder is of that sweep."""
    try:
        return _digest(manifest.read(folder)) == _digest(sweep)
    except TabMGPError:
        return False


def check_still_holds(folder: Path, sweep: Manifest) -> None:
    """Raise if another sweep has taken the folder, as one can where locks do not work."""
    if not holds(folder, sweep):
        raise TabMGPError(
            f"another command has replaced or removed the sweep in {folder}; all results are "
            "stored, so run this one again with another name"
        )


def _digest(sweep: Manifest) -> str:
    """Return a hash of what the sweep's report shows. Where the work is done is no part of it."""
    shown: list = [sweep.departures]
    for entry in sweep.entries:
        cell = [entry.setup, entry.method, entry.model, entry.look.title, entry.labels, entry.shows]
        asked = [entry.config["level"], entry.config.get("against"), entry.new_rows]
        shown.append([cell, asked, entry.keys, entry.truth])
    return hashlib.sha256(json.dumps(shown).encode()).hexdigest()[:16]


def _has_rival(claims: Path, digest: str) -> bool:
    """Return whether a live command writes another sweep. Claims of dead ones are removed."""
    for path in claims.glob("*.lock"):
        if not _is_locked(path):
            _remove(path)
        elif not path.name.startswith(digest):
            return True
    return False


def _is_locked(path: Path) -> bool:
    try:
        with filelock.FileLock(path, timeout=0):
            return False
    except filelock.Timeout:
        return True


def _remove(path: Path) -> None:
    with contextlib.suppress(OSError):
        path.unlink()

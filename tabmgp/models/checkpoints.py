"""A file of weights, known by its content, and how it is to be run."""

import hashlib
import io
import os
import time
import zipfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from tabmgp.data.dataset import Data
from tabmgp.errors import TabMGPError

TITLES = {  # by the names that results give
    "mini": "mini, the small bundled model, which is not TabPFN",
    "v2": "TabPFN v2",
    "tabicl": "TabICL v2",
    "file": "file, a checkpoint that is known only by its SHA-256",
}
# What made the rollouts that are older than these keys. A network without the choice keeps them.
FORMER: dict[str, Any] = {"fingerprint": "shared", "inputs": "installed"}
# A file system's clock is coarse, so two writes this close together may get the same time stamp.
CLOCK_TICK_NS = 2 * 10**9

_known_hashes: dict[tuple[int, ...], str] = {}  # by the file's number, size and time stamps


@dataclass(frozen=True)
class Checkpoint:
    """A file, and the settings that change what it predicts."""

    path: Path
    sha256: str
    members: int = 1
    temperature: float = 1.0
    blind: bool | str = False  # "always" for model=file: format 1 ignored it for some files
    precision: str = "float32"  # as it was asked for; `precision.py` decides what `auto` means
    exact: bool = True  # whether it serves `rollout=exact`
    steps: int = 0  # by which its context grows
    batched: bool = False  # our preprocessing, not tabpfn's own
    fingerprint: str = FORMER["fingerprint"]
    inputs: str = FORMER["inputs"]
    has_fingerprint: bool = False  # whether our preprocessing may have to fingerprint its rows
    copies_of: str = ""  # the digest of an imputed table, whose copies share one precision

    @property
    def identity(self) -> dict[str, Any]:
        """Return its part of an address. These keys are stored, so none may be renamed."""
        identity: dict[str, Any] = {
            "checkpoint": self.sha256,
            "members": self.members,
            "temperature": self.temperature,
            "blind": self.blind,
            "bfloat16": self.precision == "auto" and not self.exact,
            "batched": self.batched,
        }
        # The key above already tells `auto` from `float32` in a fast rollout.
        told_apart = self.precision == "float32" and not self.exact
        if self.precision != "auto" and not told_apart:
            identity["precision"] = self.precision
        if self.fingerprint != FORMER["fingerprint"]:
            identity["fingerprint"] = self.fingerprint
        if self.inputs != FORMER["inputs"]:
            identity["inputs"] = self.inputs
        return identity

    @property
    def components(self) -> tuple[str, ...]:
        """Return the parts of the code that it runs through, among those with a revision."""
        components = []
        if self.inputs == "paper":
            components.append("authors' seeds")
        if self.batched and self.has_fingerprint and self.fingerprint != "none":
            components.append("integer fingerprints")
        return tuple(components)


def task_of(data: Data) -> str:
    """Which of a model's two checkpoints this data needs."""
    return "classifier" if data.classes else "regressor"


def sha256(path: Path, key: str = "model.path") -> str:
    """Return the hash of a file's content. `key` is where the user named that file."""
    try:
        # Opening it makes a network file system ask its server for the present time stamps.
        with path.open("rb") as file:
            status = os.fstat(file.fileno())
            # A copy can keep the size and the time of modification, but not the time of change.
            times = (status.st_mtime_ns, status.st_ctime_ns)
            stamp = (status.st_dev, status.st_ino, status.st_size, *times)
            if stamp in _known_hashes:
                return _known_hashes[stamp]
            is_settled = abs(time.time_ns() - status.st_ctime_ns) > CLOCK_TICK_NS
            digest = hashlib.file_digest(file, "sha256").hexdigest()
    except OSError as error:
        raise TabMGPError(f"cannot read {path}: {error.strerror}; check {key}") from error
    if is_settled:
        _known_hashes[stamp] = digest
    return digest


def changed(path: Path) -> TabMGPError:
    """Return the error for weights that are no longer those whose hash is in the address."""
    return TabMGPError(
        f"the weights in {path} changed after this job was submitted or started; run it again, on "
        "a copy of the file if that is still being written"
    )


def is_whole_archive(content: bytes) -> bool:
    """Return whether this is a zip archive, as most checkpoints are, with the right checksums."""
    try:
        archive = zipfile.ZipFile(io.BytesIO(content))
        for member in archive.infolist():
            if member.CRC:  # torch can be told to write no checksums, and then writes zeros
                archive.read(member)
    except MemoryError:
        raise
    except Exception:  # zipfile has no one error for a damaged archive
        return False
    return True

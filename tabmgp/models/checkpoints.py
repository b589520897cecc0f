"""A file of weights, known by its content, and how it is to be run."""

import functools
import hashlib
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
FALLBACK = "NOT TabPFN"  # how the notice that `auto` fell back begins
# What made the rollouts that are older than these keys. A network without the choice keeps them.
FORMER: dict[str, Any] = {"fingerprint": "shared", "inputs": "installed"}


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
    has_fingerprint: bool = False  # whether its network takes a fingerprint of each row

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


def damaged(path: Path, cause: str) -> TabMGPError:
    """The error for a file that does not load."""
    return TabMGPError(
        f"the checkpoint {path} is damaged or not one that tabpfn loads ({cause}); "
        "remove it and download it again"
    )


def sha256(path: Path, key: str = "model.path") -> str:
    """Of a file's content."""
    try:
        status = path.stat()
        return _sha256_of(path, status.st_mtime_ns, status.st_size)
    except OSError as error:
        raise TabMGPError(f"cannot read {path}: {error.strerror}; check {key}") from error


@functools.lru_cache(maxsize=16)
def _sha256_of(path: Path, modified: int, size: int) -> str:
    return hashlib.sha256(path.read_bytes()).hexdigest()

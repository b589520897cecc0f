"""What the last report made of each posterior, so that the next need not open its file.

A repetition is remembered under a key that covers all that it was made from: see `key_of`. The
file begins with a seal, which covers its content, its folder and the code that wrote it. A file
whose seal does not match is ignored. Each further line is a key, a space and a repetition in JSON.
"""

import base64
import contextlib
import hashlib
import json
import sys
from importlib import metadata
from pathlib import Path

import numpy as np

from tabmgp import files
from tabmgp.errors import StoreError
from tabmgp.evaluation.sets import Marginals
from tabmgp.report.outcome import Outcome, Repetition

RECORD = ".repetitions"  # in the sweep's folder; without it every posterior is read
_PACKAGE = Path(__file__).parents[1]
_LIBRARIES = ("tabmgp", "numpy", "scipy", "h5py")  # whose versions a repetition depends on


def _digest_of_code() -> str:
    """Return a hash of the package's source, and of the versions that it runs with."""
    digest = hashlib.sha256(sys.version.encode())
    for library in _LIBRARIES:
        digest.update(metadata.version(library).encode())
    for path in sorted(_PACKAGE.rglob("*.py")):
        if path.is_file():  # an editor's lock is a link to nowhere
            digest.update(path.read_bytes())
    return digest.hexdigest()


# It is taken on import, since the package may be upgraded while a long sweep runs the old code.
_CODE = _digest_of_code()


def key_of(outcome: Outcome, rep: int, file_digest: str) -> str:
    """Return a hash of a posterior's file, and of all that the cell asks of it."""
    posterior = [outcome.entry.keys[rep], rep, file_digest]
    asked = [outcome.entry.truth_of(rep), outcome.level, outcome.joint_set, outcome.own_set]
    return hashlib.sha256(json.dumps([posterior, asked]).encode()).hexdigest()


class Remembered:
    """The repetitions that a sweep's folder remembers. Only `save` writes anything."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._earlier = self._load()  # each repetition's JSON, by its key
        self._current: dict[str, bytes] = {}  # those that this report has used

    def get(self, key: str) -> Repetition | None:
        """Return the repetition of that key, if there is one."""
        if key not in self._earlier:
            return None
        self._current[key] = self._earlier[key]
        return _decoded(self._current[key])

    def put(self, key: str, repetition: Repetition) -> Repetition:
        """Remember a repetition, and return it just as a later report will get it."""
        self._current[key] = _encoded(repetition)
        return _decoded(self._current[key])

    def save(self) -> None:
        """Write the repetitions that this report has used, and forget all others."""
        if self._current == self._earlier:
            return
        lines = [key.encode() + b" " + text for key, text in self._current.items()]
        content = b"\n".join(lines)
        with contextlib.suppress(StoreError):  # the next report is then only slower
            files.write_atomically(self.folder / RECORD, self._seal(content) + b"\n" + content)

    def _load(self) -> dict[str, bytes]:
        try:
            seal, _, content = (self.folder / RECORD).read_bytes().partition(b"\n")
        except OSError:
            return {}
        if seal != self._seal(content):
            return {}
        text_by_key = {}
        for line in content.splitlines():
            key, _, text = line.partition(b" ")
            text_by_key[key.decode()] = text
        return text_by_key

    def _seal(self, content: bytes) -> bytes:
        digest = hashlib.sha256(_CODE.encode() + bytes(self.folder.resolve()))
        digest.update(content)
        return digest.hexdigest().encode()


def _encoded(repetition: Repetition) -> bytes:
    fields = dict(vars(repetition))
    fields["estimate"] = _packed(repetition.estimate)
    fields["marginals"] = [_packed(values) for values in vars(repetition.marginals).values()]
    fields["scores"] = _packed(repetition.scores)
    if repetition.mean_l1 is not None:
        fields["mean_l1"] = _packed(repetition.mean_l1)
    return json.dumps(fields, separators=(",", ":")).encode()


def _decoded(text: bytes) -> Repetition:
    fields = json.loads(text)
    fields["estimate"] = _unpacked(fields["estimate"])
    fields["marginals"] = Marginals(*map(_unpacked, fields["marginals"]))
    fields["scores"] = _unpacked(fields["scores"])
    if fields["mean_l1"] is not None:
        fields["mean_l1"] = _unpacked(fields["mean_l1"])
    return Repetition(**fields)


def _packed(vector: np.ndarray) -> list[str]:
    """Return a vector's type and its bytes as text, which keeps every bit."""
    return [vector.dtype.str, base64.b64encode(vector.tobytes()).decode()]


def _unpacked(packed: list[str]) -> np.ndarray:
    dtype, text = packed
    return np.frombuffer(base64.b64decode(text), dtype).copy()

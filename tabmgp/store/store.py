"""The folder in which results are kept by their addresses.

A key here is a hash of all that determines a result: see address.py. Rollouts have their own key.
The a.c.i.d. (almost conditionally identically distributed) terms are those of engine/acid.py.

There are no locks and no index. Every file is written atomically and its name determines its
content, so two runs may write the same one, and stores merge by copying files.
"""

import hashlib
import uuid
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

import numpy as np

from tabmgp import files
from tabmgp.engine.cache import Batch, RolloutCache
from tabmgp.engine.martingale import Rollouts
from tabmgp.engine.shortcuts.first_pass import FirstPass
from tabmgp.errors import StoreError
from tabmgp.store import formats, reading
from tabmgp.store.reading import Damaged
from tabmgp.store.result import Result

Content = TypeVar("Content")
_PROBE_BYTES = 4096  # a whole block, so that a full disk refuses it


class Store:
    """The folder OUT/store.

    A damaged file counts as missing, and `notify` hears of it. With `set_aside` it is also renamed,
    so that a sound one can take its place.
    """

    def __init__(self, out: Path, notify: Callable[[str], None], set_aside: bool = True) -> None:
        self.root = out / "store"
        self.notify = notify
        self.set_aside = set_aside

    def ignoring_damage(self) -> "Store":
        """Return the same store for a look at files that may not be needed: damage goes untold."""
        return Store(self.root.parent, lambda line: None, set_aside=False)

    def check_writable(self) -> None:
        """Raise now, before the long work, if nothing could be saved."""
        probe = self.root / f".{uuid.uuid4().hex}.probe"
        files.write_atomically(probe, bytes(_PROBE_BYTES))
        probe.unlink()

    # Posteriors and a.c.i.d. terms are known by the key of their result.

    def posterior_path(self, key: str) -> Path:
        """Return the path of a posterior, whether or not it is there."""
        return self._path("posteriors", key, ".nc")

    def posterior(self, key: str, whole: bool = False) -> Result | None:
        """Return a posterior if it is there and sound. Only a `whole` one comes with its sample."""
        path = self.posterior_path(key)
        return self._load(path, lambda path: formats.read_posterior(path, whole))

    def posterior_digest(self, key: str) -> str | None:
        """Return a hash of a posterior's file if that is there, be it sound or damaged."""
        try:
            content = reading.bytes_of(self.posterior_path(key))
        except FileNotFoundError:
            return None
        return hashlib.sha256(content).hexdigest()

    def put_posterior(self, key: str, result: Result) -> None:
        """Save a posterior under its key."""
        files.write_atomically(self.posterior_path(key), formats.posterior_bytes(result))

    def acid_path(self, key: str) -> Path:
        """Return the path of the terms of an a.c.i.d. sum, whether or not they are there."""
        return self._path("acid", key, ".npz")

    def acid(self, key: str) -> dict[str, np.ndarray] | None:
        """Return the sizes and terms of an a.c.i.d. sum, if they are there."""
        return self._load(self.acid_path(key), formats.read_arrays)

    def put_acid(self, key: str, sizes: np.ndarray, terms: np.ndarray) -> None:
        """Save the sizes and terms of an a.c.i.d. sum under their key."""
        content = formats.arrays_bytes(sizes=sizes, terms=terms)
        files.write_atomically(self.acid_path(key), content)

    # Batches of rollouts and the first pass are known by the key of their rollouts.

    def cache(self, key: str) -> RolloutCache:
        """Return a cache of the stored rollouts. All that is added to it is saved at once."""

        def save(addition: Batch | FirstPass) -> None:
            if isinstance(addition, Batch):
                self.put_batch(key, addition)
            else:
                self._put_first_pass(key, addition)

        return RolloutCache(self.batches(key), self.first_pass(key), save)

    def batches(self, key: str) -> list[Batch]:
        """Return every sound batch of those rollouts."""
        batches = []
        for path in sorted(self._path("rollouts", key).glob("*.npz")):
            arrays = self._load(path, formats.read_arrays)
            if arrays:
                batches.append(_batch_of(arrays))
        return batches

    def put_batch(self, key: str, batch: Batch) -> None:
        """Save a batch among the rollouts of that key."""
        first = batch.draws[0]
        last = batch.draws[-1]
        arrays = formats.compact(batch.rollouts)
        if batch.covariates is not None:
            arrays["covariates"] = batch.covariates
        content = formats.arrays_bytes(
            first=first,
            steps=batch.steps,
            seconds=batch.seconds,
            device=batch.device,
            precision=batch.precision,
            **arrays,
        )
        path = self._path("rollouts", key) / f"{first}-{last}_{batch.steps}.npz"
        files.write_atomically(path, content)

    def first_pass(self, key: str) -> FirstPass | None:
        """Return the rule's predictions on the observed data, if they are there."""
        arrays = self._load(self._path("first_passes", key, ".npz"), formats.read_arrays)
        if not arrays:
            return None
        return formats.first_pass_of(arrays["table"], arrays)

    def _put_first_pass(self, key: str, first_pass: FirstPass) -> None:
        content = formats.arrays_bytes(table=first_pass.table, **first_pass.fixed)
        files.write_atomically(self._path("first_passes", key, ".npz"), content)

    def copy(self, old: str, new: str) -> None:
        """Copy what an earlier release stored under `old` to the key that the same work has now."""
        copies = {}
        for batch in self._path("rollouts", old).glob("*.npz"):
            copies[batch] = self._path("rollouts", new) / batch.name
        copies[self.posterior_path(old)] = self.posterior_path(new)
        for source, copy in copies.items():
            if source.exists() and not copy.exists():
                files.write_atomically(copy, source.read_bytes())

    # A failure is known by the key of the result that was not made.

    def failure(self, key: str) -> str | None:
        """Return the cause, if that work has failed."""
        record = self._load(self._path("failures", key, ".json"), formats.read_json)
        if not record:
            return None
        return record["cause"]

    def failure_recurs(self, key: str) -> bool:
        """Return whether that work is known to fail each time. An older record does not say."""
        record = self._load(self._path("failures", key, ".json"), formats.read_json)
        if not record:
            return False
        return record.get("recurs", False)

    def put_failure(self, key: str, cause: str, trace: str, recurs: bool = False) -> None:
        """Record why that work failed, and whether it would fail so again."""
        content = formats.json_text({"cause": cause, "traceback": trace, "recurs": recurs})
        files.write_atomically(self._path("failures", key, ".json"), content)

    def forget_failures(self, keys: list[str]) -> None:
        """Remove the failures of work that is about to be tried again."""
        if not (self.root / "failures").exists():
            return
        for key in keys:
            if self.failure(key):
                self._path("failures", key, ".json").unlink(missing_ok=True)

    def _path(self, folder: str, key: str, suffix: str = "") -> Path:
        """Return FOLDER/ab/KEY. The key's first two digits keep each directory small."""
        return self.root.joinpath(folder, key[:2], f"{key}{suffix}")

    def _load(self, path: Path, read: Callable[[Path], Content]) -> Content | None:
        """Return what `read` makes of a file, or None if that is missing or damaged."""
        try:
            return read(path)
        except FileNotFoundError:
            return None
        except Damaged as damage:
            if self.set_aside:
                self._move_aside(path, damage)
            else:
                self.notify(f"{damage}; the next run will make it again.")
            return None

    def _move_aside(self, path: Path, damage: Damaged) -> None:
        aside = path.with_name(f"{path.name}.{uuid.uuid4().hex[:6]}.damaged")
        try:
            path.replace(aside)
        except FileNotFoundError:  # another run was quicker
            return
        except OSError as error:
            raise StoreError(
                f"{damage}, and cannot be moved: {error.strerror}; remove it"
            ) from error
        self.notify(f"{damage}; it was set aside as {aside.name} and will be made again.")


def _batch_of(arrays: dict[str, np.ndarray]) -> Batch:
    """Return the batch that a file's arrays hold. An older file does not say where it ran."""
    rollouts = Rollouts(arrays["rows"], arrays["y"])
    first = int(arrays["first"])
    draws = range(first, first + len(rollouts.y))
    ran_on = {name: str(arrays[name]) for name in ("device", "precision") if name in arrays}
    steps = int(arrays["steps"])
    seconds = float(arrays["seconds"])
    return Batch(draws, steps, seconds, rollouts, **ran_on, covariates=arrays.get("covariates"))

"""Results by their addresses.

There are no locks and no index. Every file is written atomically and its name determines its
content, so two runs may write the same one, and stores merge by copying files.
"""

import uuid
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from tabmgp import files
from tabmgp.engine.cache import Batch, RolloutCache
from tabmgp.engine.martingale import Rollouts
from tabmgp.engine.shortcuts.first_pass import FirstPass
from tabmgp.errors import StoreError
from tabmgp.store import formats
from tabmgp.store.result import Result


class Store:
    """The folder OUT/store. `notify` hears of each damaged file, which may also be set aside."""

    def __init__(self, out: Path, notify: Callable[[str], None], set_aside: bool = True) -> None:
        self.root, self.notify, self.set_aside = out / "store", notify, set_aside

    def read_only(self) -> "Store":
        """Return the same store for a look at files that may not be needed: damage goes untold."""
        return Store(self.root.parent, lambda line: None, set_aside=False)

    def _path(self, kind: str, key: str, suffix: str = "") -> Path:
        return self.root / kind / key[:2] / f"{key}{suffix}"

    def posterior_path(self, key: str) -> Path:
        """Where that posterior is, or would be."""
        return self._path("posteriors", key, ".nc")

    def acid_path(self, key: str) -> Path:
        """Where those a.c.i.d. terms are, or would be."""
        return self._path("acid", key, ".npz")

    def _load(self, path: Path, read: Callable[[Path], Any]) -> Any:
        try:
            return read(path)
        except FileNotFoundError:
            return None
        except formats.Damaged as error:
            aside = path.with_name(f"{path.name}.{uuid.uuid4().hex[:6]}.damaged")
            if not self.set_aside:
                self.notify(f"{error}; the next run will make it again.")
                return None
            try:
                path.replace(aside)
            except FileNotFoundError:  # another run was quicker
                return None
            except OSError as fault:
                raise StoreError(
                    f"{error}, and cannot be moved: {fault.strerror}; remove it"
                ) from fault
            self.notify(f"{error}; it was set aside as {aside.name} and will be made again.")
            return None

    def check_writable(self) -> None:
        """Raises before the long work if nothing could be saved."""
        probe = self.root / f".{uuid.uuid4().hex}.probe"
        files.write_atomically(probe, bytes(4096))
        probe.unlink()

    def posterior(self, key: str, whole: bool = False) -> Result | None:
        """If it is there and sound; only if `whole`, with its data."""
        return self._load(self.posterior_path(key), lambda p: formats.read_posterior(p, whole))

    def put_posterior(self, key: str, result: Result) -> None:
        """Save it under its key."""
        files.write_atomically(self.posterior_path(key), formats.posterior_bytes(result))

    def acid(self, key: str) -> dict[str, np.ndarray] | None:
        """The sizes and terms of an a.c.i.d. sum, if they are there."""
        return self._load(self.acid_path(key), formats.read_arrays)

    def put_acid(self, key: str, sizes: np.ndarray, terms: np.ndarray) -> None:
        """Save them under their key."""
        content = formats.arrays_bytes(sizes=sizes, terms=terms)
        files.write_atomically(self.acid_path(key), content)

    def first_pass(self, key: str) -> FirstPass | None:
        """The rule's predictive on the observed data, by its rollouts' key."""
        arrays = self._load(self._path("first_passes", key, ".npz"), formats.read_arrays)
        return arrays and formats.first_pass_of(arrays["table"], arrays)

    def cache(self, key: str) -> RolloutCache:
        """What it holds of those rollouts. All that is added to them is saved at once."""

        def keep(made: Batch | FirstPass) -> None:
            if isinstance(made, Batch):
                return self.put_batch(key, made)
            content = formats.arrays_bytes(table=made.table, **made.fixed)
            files.write_atomically(self._path("first_passes", key, ".npz"), content)

        return RolloutCache(self.batches(key), self.first_pass(key), keep)

    def copy(self, old: str, new: str) -> None:
        """Give the rollouts or the posterior of one key to another that stands for the same."""
        folder = self._path("rollouts", new)
        moves = {path: folder / path.name for path in self._path("rollouts", old).glob("*.npz")}
        for source, copy in (moves | {self.posterior_path(old): self.posterior_path(new)}).items():
            if source.exists() and not copy.exists():
                files.write_atomically(copy, source.read_bytes())

    def failure(self, key: str) -> str | None:
        """The cause, if that work has failed."""
        record = self._load(self._path("failures", key, ".json"), formats.read_json)
        return record and record["cause"]

    def put_failure(self, key: str, cause: str, trace: str) -> None:
        """Record why that work failed."""
        content = formats.json_text({"cause": cause, "traceback": trace})
        files.write_atomically(self._path("failures", key, ".json"), content)

    def forget_failures(self, keys: list[str]) -> None:
        """Of work that is about to be tried again."""
        for key in keys if (self.root / "failures").exists() else []:
            if self.failure(key):
                self._path("failures", key, ".json").unlink(missing_ok=True)

    def batches(self, key: str) -> list[Batch]:
        """All that are sound of those rollouts."""
        found = []
        for path in sorted(self._path("rollouts", key).glob("*.npz")):
            if arrays := self._load(path, formats.read_arrays):
                first, rollouts = int(arrays["first"]), Rollouts(arrays["rows"], arrays["y"])
                draws = range(first, first + len(rollouts.y))
                ran = {k: str(arrays[k]) for k in ("device", "precision") if k in arrays}
                steps, seconds = int(arrays["steps"]), float(arrays["seconds"])
                found.append(Batch(draws, steps, seconds, rollouts, **ran))
        return found

    def put_batch(self, key: str, batch: Batch) -> None:
        """Save it among its key's rollouts."""
        first, last = batch.draws[0], batch.draws[-1]
        about = {key: getattr(batch, key) for key in ("steps", "seconds", "device", "precision")}
        content = formats.arrays_bytes(first=first, **about, **formats.compact(batch.rollouts))
        path = self._path("rollouts", key) / f"{first}-{last}_{batch.steps}.npz"
        files.write_atomically(path, content)

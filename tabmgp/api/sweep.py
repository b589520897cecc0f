"""A sweep in the user's hands."""

import dataclasses
import os
import warnings
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd

from tabmgp.api import results
from tabmgp.errors import TabMGPError, TabMGPWarning, unknown
from tabmgp.report import writing
from tabmgp.report.contents import Report
from tabmgp.report.tables import frames
from tabmgp.store.result import Result
from tabmgp.store.store import Store
from tabmgp.study import manifest
from tabmgp.study.manifest import Entry


class SweptPosterior(results.Posterior):
    """One of a sweep. `truth` is θ* by parameter, or None for a table that is no population."""

    def __init__(self, result: Result, truth: list[float] | None) -> None:
        super().__init__(result)
        index = pd.Index(result.parameters, name="parameter")
        self.truth = None if truth is None else pd.Series(truth, index, name="truth")


class Sweep:
    """Made by `tabmgp.load` from a folder. It reads the store, and changes nothing."""

    def __init__(self, folder: Path) -> None:
        self._folder, self._manifest = folder.resolve(), manifest.read(folder)

    @cached_property
    def _report(self) -> Report:
        return writing.read(self._folder, self._manifest)

    @property
    def cells(self) -> pd.DataFrame:
        """A row for each: its keys, and how many repetitions are done, failed and missing."""
        last = ["reps", "failed", "missing", "status"]
        rows = [
            o.ids | o.entry.labels | {k: v for k, v in frames.joint_row(o).items() if k in last}
            for o in self._report.outcomes
        ]
        return frames.arranged(rows, frames.IDS, last)

    def table(self, name: str, *, against: str | None = None) -> pd.DataFrame:
        """That CSV file of tables/, as in "joint". `against` names the method for "paired"."""
        report, names = self._report, []
        if against is not None:
            if name != "paired":
                raise TabMGPError('against is for the table "paired"; remove it')
            writing.check(self._manifest, None, against)
            report = dataclasses.replace(report, against=against)
        if name == "paired" and report.against is None:
            raise TabMGPError('say which method the differences are from, as in against="bb"')
        for found, frame in writing.numbers(report):
            if found == name:
                for line in [*report.damaged, *report.warnings]:
                    warnings.warn(line, TabMGPWarning, stacklevel=2)
                return frame.copy()
            names.append(found)
        raise unknown("table", name, names)

    def posterior(self, rep: int = 0, **keys: Any) -> SweptPosterior:
        """That of the one cell with these keys. A key's last word will do, as in `n=50`."""
        entries = [entry for entry in self._manifest.entries if not entry.is_acid]
        for name, value in keys.items():
            key = self._key(name)
            taken = [_keys(entry).get(key, value) for entry in entries]  # a cell may not use it
            if value not in taken:
                listed = ", ".join(dict.fromkeys(map(str, taken)))
                raise TabMGPError(f"no such cell has {name}={value!r}; choose from {listed}")
            entries = [entry for entry, own in zip(entries, taken, strict=True) if own == value]
        entry = _the_one(entries, rep)
        writing.check_stores(self._folder, dataclasses.replace(self._manifest, entries=[entry]))
        store = Store(entry.out_of(self._folder), warnings.warn, set_aside=False)
        if not (result := store.posterior(entry.keys[rep], whole=True)):
            cause = store.failure(entry.keys[rep])
            raise TabMGPError(
                f"that posterior {f'failed ({cause})' if cause else 'is missing'}; to finish the "
                f"sweep, run: {self._manifest.command}"
            )
        result = result.with_rollouts(store.cache(result.about["rollouts"]))
        about = result.about | {"title": entry.look.title, "notices": entry.notices}
        return SweptPosterior(dataclasses.replace(result, about=about), entry.truth_of(rep))

    def _key(self, name: str) -> str:
        """A swept key goes before any other with that last word."""
        entries = self._manifest.entries
        known = dict.fromkeys(key for entry in entries for key in _keys(entry))
        for keys in ([name] * (name in known), {k for e in entries for k in e.labels}, known):
            if len(found := sorted(k for k in keys if name in (k, k.rpartition(".")[2]))) == 1:
                return found[0]
            if found:
                raise TabMGPError(f"{name} may be {' or '.join(found)}; give it as **{{KEY: ...}}")
        raise unknown("key", name, known)

    def __repr__(self) -> str:
        return f"The sweep {self._folder}, of {len(self._manifest.entries)} cells"


def _keys(entry: Entry) -> dict[str, Any]:
    ids = {"setup": entry.setup, "method": entry.method, "model": entry.model}
    return entry.settings | entry.labels | ids


def _the_one(entries: list[Entry], rep: int) -> Entry:
    if not (ran := [entry for entry in entries if entry.keys]):
        raise TabMGPError(f"that cell was skipped: {entries[0].skipped if entries else 'no draws'}")
    if not (having := [entry for entry in ran if rep in range(len(entry.keys))]):
        raise TabMGPError(f"rep is {rep!r}; choose from 0 to {max(len(e.keys) for e in ran) - 1}")
    having = [entry for entry in having if "tables" in entry.shows] or having
    if len({entry.keys[rep] for entry in having}) > 1:
        named = dict.fromkeys([*frames.IDS, *(key for entry in having for key in entry.labels)])
        open_ = [key for key in named if len({repr(_keys(e).get(key)) for e in having}) > 1]
        raise TabMGPError(f"{len(having)} cells have those keys; add {' or '.join(open_)}")
    return having[0]


def load(path: str | os.PathLike) -> Any:
    """From a sweep's folder, a Sweep. From a saved `.nc` file or one of a store, a Posterior."""
    path = Path(path).expanduser()
    return Sweep(path) if path.is_dir() else results.load(path)

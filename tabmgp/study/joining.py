"""Several sweeps as one. Its cells are labelled as if one command had asked for them all."""

import os
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from tabmgp.study import manifest
from tabmgp.study.manifest import Entry, Manifest

_OF_SETUP = ("setup", "functional", "seed", "level")
_OF_METHOD = ("method", "model", "rollout", "reps")
_NO_LABELS = ("_target_", "kind", "name", "title", "batch")


def join(folders: Sequence[Path], into: Path) -> Manifest:
    """The sweep for the folder `into`. Its results stay in their own stores."""
    sweeps = [manifest.read(folder) for folder in folders]
    cells: list[tuple[Path, Entry]] = []
    for folder, sweep in zip(folders, sweeps, strict=True):
        tabled = any("tables" in entry.shows for entry in sweep.entries)
        for entry in sweep.entries:
            entry.out = os.path.relpath(entry.out_of(folder), into.resolve())
            entry.shows += [] if tabled or entry.is_acid else ["tables"]
            cells.append((folder, entry))
    if any("marginal_coverage" in entry.shows for _, entry in cells):
        for sweep in (s for s in sweeps if all(e.shows == ["tables"] for e in s.entries)):
            for entry in sweep.entries:
                entry.shows.append("marginal_coverage")

    _label(cells, _OF_SETUP, lambda entry: entry.setup)
    _label(cells, _OF_METHOD, lambda entry: (entry.setup, entry.method, entry.model))
    alike: dict[str, dict[str, tuple[Path, Entry]]] = {}
    for folder, entry in cells:
        labels = sorted(entry.labels.items()), "tables" in entry.shows or entry.shows
        group = alike.setdefault(repr((entry.setup, entry.method, entry.model, labels)), {})
        kept = group.setdefault(repr((entry.keys, entry.truth)), (folder, entry))[1]
        kept.shows = list(dict.fromkeys(kept.shows + entry.shows))
    for group in (group for group in alike.values() if len(group) > 1):  # as after an edit to code
        names = {folder.resolve().name for folder, _ in group.values()}
        for folder, entry in group.values():
            entry.labels["sweep"] = folder.resolve().name if len(names) > 1 else str(folder)
    entries = [entry for group in alike.values() for _, entry in group.values()]
    manifest.tell_apart(entries)

    versions = {
        name: ", ".join(dict.fromkeys(s.versions[name] for s in sweeps if name in s.versions))
        for name in sweeps[0].versions
    }
    departures = list(dict.fromkeys(words for sweep in sweeps for words in sweep.departures))
    command = "; ".join(sweep.command for sweep in sweeps)
    return Manifest(command, None, departures, versions, entries, list(map(str, folders)))


def _label(cells: list[tuple[Path, Entry]], parts: Sequence[str], owner: Callable) -> None:
    """By the keys of those parts of the config in which the sweeps differ for one owner."""
    groups: dict[Any, list[tuple[Path, Entry, dict[str, Any]]]] = {}
    for folder, entry in cells:
        values = {k: v for k, v in entry.settings.items() if k.partition(".")[0] in parts}
        groups.setdefault((owner(entry), "tables" in entry.shows), []).append(
            (folder, entry, values)
        )
    for group in groups.values():
        keys = dict.fromkeys(key for _, _, values in group for key in values)
        for key in (key for key in keys if key.rpartition(".")[2] not in _NO_LABELS):
            having = [(folder, e, values[key]) for folder, e, values in group if key in values]
            taken: dict[Path, set[str]] = {}
            for folder, _, value in having:
                taken.setdefault(folder, set()).add(repr(value))
            if len(set(map(frozenset, taken.values()))) > 1:
                for _, entry, value in having:
                    entry.labels[key] = value if type(value) in (bool, int, float) else str(value)

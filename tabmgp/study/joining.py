"""Several sweeps as one. Its cells are labelled as if one command had asked for them all."""

import os
from collections.abc import Callable, Hashable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from tabmgp.study import manifest
from tabmgp.study.manifest import Entry, Manifest

# The groups of config keys that can set two cells of one setup apart, and two of one method.
_SETUP_GROUPS = ("setup", "functional", "seed", "level")
_METHOD_GROUPS = ("method", "model", "rollout", "reps")
# A key with one of these last words never becomes a label.
_NO_LABELS = ("_target_", "kind", "name", "title", "batch")


class _Cell(NamedTuple):
    """A cell, and the folder of the sweep that it comes from."""

    folder: Path
    entry: Entry


def join(folders: Sequence[Path], into: Path) -> Manifest:
    """Return the joined sweep for the folder `into`. Its results stay in their own stores."""
    sweeps = [manifest.read(folder) for folder in folders]
    cells = []
    for folder, sweep in zip(folders, sweeps, strict=True):
        for entry in sweep.entries:
            entry.out = os.path.relpath(entry.out_of(folder), into.resolve())
            cells.append(_Cell(folder, entry))
    _show_side_by_side(sweeps)

    _label(cells, _SETUP_GROUPS, lambda entry: entry.setup)
    _label(cells, _METHOD_GROUPS, lambda entry: (entry.setup, entry.method, entry.model))
    entries = _distinct(cells)
    manifest.tell_apart(entries)

    departures = []
    for sweep in sweeps:
        departures += sweep.departures
    return Manifest(
        command="; ".join(sweep.command for sweep in sweeps),
        experiment=None,
        departures=list(dict.fromkeys(departures)),
        versions=_versions(sweeps),
        entries=entries,
        joins=[str(folder) for folder in folders],
    )


def _show_side_by_side(sweeps: list[Manifest]) -> None:
    """Let each sweep feed the outputs in which the sweeps can be compared."""
    for sweep in sweeps:
        if _shows(sweep, "tables"):
            continue
        for entry in sweep.entries:
            if not entry.is_acid:
                entry.shows.append("tables")

    if not any(_shows(sweep, "marginal_coverage") for sweep in sweeps):
        return
    for sweep in sweeps:
        if all(entry.shows == ["tables"] for entry in sweep.entries):
            for entry in sweep.entries:
                entry.shows.append("marginal_coverage")


def _shows(sweep: Manifest, output: str) -> bool:
    return any(output in entry.shows for entry in sweep.entries)


def _label(cells: list[_Cell], groups: Sequence[str], owner: Callable[[Entry], Hashable]) -> None:
    """Label the cells of each owner by those keys of the groups in which their sweeps differ."""
    by_owner: dict[Hashable, list[_Cell]] = {}
    for cell in cells:
        is_in_tables = "tables" in cell.entry.shows
        by_owner.setdefault((owner(cell.entry), is_in_tables), []).append(cell)

    for comparable in by_owner.values():
        values_by_key: dict[str, list[tuple[_Cell, Any]]] = {}
        for cell in comparable:
            for key, value in cell.entry.settings.items():
                if key.partition(".")[0] in groups and key.rpartition(".")[2] not in _NO_LABELS:
                    values_by_key.setdefault(key, []).append((cell, value))
        for key, values in values_by_key.items():
            if _sweeps_differ(values):
                for cell, value in values:
                    cell.entry.labels[key] = _as_label(value)


def _sweeps_differ(values: list[tuple[_Cell, Any]]) -> bool:
    """Return whether a key takes another set of values in one sweep than in another."""
    by_sweep: dict[Path, set[str]] = {}
    for cell, value in values:
        by_sweep.setdefault(cell.folder, set()).add(repr(value))
    return len({frozenset(taken) for taken in by_sweep.values()}) > 1


def _as_label(value: Any) -> bool | int | float | str:
    if isinstance(value, bool | int | float):
        return value
    return str(value)


def _distinct(cells: list[_Cell]) -> list[Entry]:
    """Return each cell once. Cells that look alike but have other results name their sweep."""
    by_appearance: dict[str, dict[str, _Cell]] = {}
    for cell in cells:
        by_results = by_appearance.setdefault(_appearance(cell.entry), {})
        results = repr((cell.entry.keys, cell.entry.truth))
        kept = by_results.setdefault(results, cell).entry
        kept.shows = list(dict.fromkeys(kept.shows + cell.entry.shows))

    entries = []
    for by_results in by_appearance.values():
        alike = list(by_results.values())
        if len(alike) > 1:  # as after an edit to a user's code
            _label_by_sweep(alike)
        entries += [cell.entry for cell in alike]
    return entries


def _appearance(entry: Entry) -> str:
    """Return all by which a reader of the report tells this cell from others."""
    outputs = entry.shows
    if "tables" in outputs:  # there it meets the other cells, whatever else it feeds
        outputs = ["tables"]
    return repr((entry.setup, entry.method, entry.model, sorted(entry.labels.items()), outputs))


def _label_by_sweep(cells: list[_Cell]) -> None:
    """Label each cell by its sweep's name, or by its whole path if all have the same name."""
    names = {cell.folder.resolve().name for cell in cells}
    for cell in cells:
        if len(names) > 1:
            cell.entry.labels["sweep"] = cell.folder.resolve().name
        else:
            cell.entry.labels["sweep"] = str(cell.folder)


def _versions(sweeps: list[Manifest]) -> dict[str, str]:
    """Return, for each package, the versions that the sweeps ran with."""
    versions = {}
    for package in sweeps[0].versions:
        used = [sweep.versions[package] for sweep in sweeps if package in sweep.versions]
        versions[package] = ", ".join(dict.fromkeys(used))
    return versions

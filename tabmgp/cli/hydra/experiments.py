"""From a command's arguments to the cells of its sweep, and the folder of its tables.

A part is one grid of an experiment, and a point is one value for each of its keys. A cell is the
config that is composed from a point, and a request is a cell with its labels and outputs.
"""

from collections.abc import Iterator
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from omegaconf import OmegaConf

from tabmgp import choices
from tabmgp.cli.hydra import grids, labels, overrides
from tabmgp.cli.hydra.command import Command
from tabmgp.cli.hydra.composer import Merged
from tabmgp.cli.hydra.originals import Originals, flat
from tabmgp.cli.hydra.overrides import Grid, Point
from tabmgp.cli.hydra.usage import Usage
from tabmgp.config import KEYS, OPEN_GROUPS, Config, moves_results
from tabmgp.errors import TabMGPError
from tabmgp.keys import Scope
from tabmgp.methods.defaults import in_papers_experiment
from tabmgp.study import manifest
from tabmgp.study.plan import Request


@dataclass
class Sweep:
    """What a command asks for."""

    command: Command
    requests: list[Request]
    first: Point  # the overrides of the first request
    folder: Path  # OUT/NAME
    experiment: str | None
    departures: list[str]  # from the paper's settings, in an experiment of the paper's
    notices: list[str]

    def as_yaml(self) -> str:
        """Return the resolved config. Where cells differ, `cells` lists each one's own values."""
        records = [_as_in_a_file(request.config) for request in self.requests]
        cells = [flat(record) for record in records]
        differing = labels.differing_keys(cells)
        shared = records[0]
        if differing:
            for key in differing:
                _remove(shared, key)
            shared["cells"] = []
            for cell in cells:
                shared["cells"].append({key: cell[key] for key in differing if key in cell})
        return OmegaConf.to_yaml(shared)


def _as_in_a_file(config: Config) -> dict[str, Any]:
    record = overrides.escaped(asdict(config))
    for group in OPEN_GROUPS:
        options = record[group].pop("options")
        record[group] |= options
    return record


def _remove(record: dict[str, Any], dotted_key: str) -> None:
    *path, last = dotted_key.split(".")
    for name in path:
        record = record.get(name) or {}
    record.pop(last, None)


def expand(arguments: list[str]) -> Sweep:
    """Return every cell of the sweep that these arguments of tabmgp-run ask for."""
    return expand_command(Command(arguments))


def expand_command(command: Command) -> Sweep:
    """Return every cell of the sweep that the command asks for."""
    usage = Usage(command.composer, command.given, command.selection.names)
    originals = Originals(command.composer)
    distinct: dict[str, Request] = {}  # several parts may ask for one cell
    departures: dict[str, Any] = {}
    for part in command.parts:
        grid = part.overridden(command.given)
        for point, config in _cells(command, part, usage):
            changed_by_files = originals.changes(point)  # where a user's files differ from ours
            request = Request(
                config,
                labels.of_cell(grid, point, config),
                shows=[],
                as_published=_is_as_published(point, changed_by_files),
                names=_names_of_files(command.composer.files(point), config),
                experiment=part.experiment,
            )
            # Parts that ask for one cell share a request and pool their `shows`, so those start
            # empty. An a.c.i.d. cell computes no posterior, and stays apart.
            is_acid = "acid" in part.shows
            identity = repr((request, is_acid))  # a request itself cannot be hashed
            request = distinct.setdefault(identity, request)
            request.shows += [show for show in part.shows if show not in request.shows]
            if part.paper:
                departures |= originals.other_defaults(point)
                for key, value in changed_by_files.items():
                    if key not in point:  # or else the point overrides the file
                        departures[key] = value
        if part.paper:
            departures |= _typed_departures(command.given, part)

    notices = [*command.notices, *usage.check()]
    requests = list(distinct.values())
    labels.tell_apart(requests)
    # Running fewer of the paper's setups or methods is no departure from its settings.
    shown_departures = [
        f"{key}={value}"
        for key, value in departures.items()
        if moves_results(key) and key not in ("setup", "method")
    ]
    first, _ = usage.cell(next(command.points(command.parts[0])))
    folder = _folder(command, requests)
    return Sweep(command, requests, first, folder, command.experiment, shown_departures, notices)


def a_few_requests(command: Command) -> list[Request]:
    """Return enough of the sweep's cells, without labels, to show which files it needs.

    They are each setup's first cell, and in each part the first of each method and model.
    """
    usage = Usage(command.composer, command.given)
    setups_seen: set[str | None] = set()
    requests = []
    for part in command.parts:
        rules_seen: set[tuple] = set()
        for point in command.points(part):
            rule = (point.get("method"), point.get("model"), point.get("model.path"))
            if point.get("setup") in setups_seen and rule in rules_seen:
                continue
            setups_seen.add(point.get("setup"))
            rules_seen.add(rule)
            _, config = usage.cell(point)
            requests.append(Request(config, shows=part.shows, experiment=part.experiment))
    return requests


def _cells(command: Command, part: grids.Part, usage: Usage) -> Iterator[tuple[Point, Config]]:
    """Yield each cell's point and config. A method without a model gets only the first model."""
    models = part.overridden(command.given).get("model", [None])
    for with_all_keys in command.points(part):
        point, config = usage.cell(with_all_keys)
        if part.paper:
            config = in_papers_experiment(config)
        if point.get("model") == models[0] or choices.uses(config, "model"):
            yield point, config


def _is_as_published(point: Point, changes: dict[str, Any]) -> bool:
    """Return whether the paper's numbers for this setup and method are comparable with the cell."""
    if any(key.startswith("setup.") for key in point):
        return False
    changed_groups = {key.partition(".")[0] for key in changes}
    return changed_groups.isdisjoint(("setup", "method", "functional"))


def _names_of_files(merged: Merged, config: Config) -> dict[str, str]:
    """Return, by group, the chosen file's name where the `name` inside it differs.

    That happens in a copy of another file. A `name` that was overridden is left alone.
    """
    names = {}
    for group in ("setup", "method"):
        name_inside = merged.names.get(group)
        is_not_overridden = name_inside == config.get(f"{group}.name")
        if is_not_overridden and merged.choices.get(group) != name_inside:
            names[group] = merged.choices[group]
    return names


def _typed_departures(given: Grid, part: grids.Part) -> dict[str, str]:
    """Return the user's values, as text, of the keys that the part has otherwise."""
    departures = {}
    for key, values in given.items():
        if values != part.grid.get(key):
            departures[key] = ",".join("its default" if text is None else text for text in values)
    return departures


def _folder(command: Command, requests: list[Request]) -> Path:
    first = requests[0].config
    for key, declared in KEYS.items():
        if declared.scope is not Scope.SWEEP:
            continue
        if any(request.config.get(key) != first.get(key) for request in requests):
            raise TabMGPError(f"{key} differs between the cells of this sweep; give it one value")
    name = first.name
    if name is None:
        name = command.experiment or labels.default_name(command, first)
        name = name.replace("/", "-")
    return manifest.folder_of(Path(first.out).expanduser(), name)

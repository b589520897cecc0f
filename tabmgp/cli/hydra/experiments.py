"""From a command's arguments to the cells of its sweep, and the folder of its tables."""

import hashlib
import itertools
import re
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from omegaconf import OmegaConf

from tabmgp import choices
from tabmgp.cli.hydra import grids, overrides
from tabmgp.cli.hydra.command import Command
from tabmgp.cli.hydra.originals import Originals, flat
from tabmgp.cli.hydra.overrides import Grid, Point
from tabmgp.cli.hydra.usage import Usage
from tabmgp.config import GROUPS, KEYS, OPEN_GROUPS, Config, moves_results
from tabmgp.errors import TabMGPError
from tabmgp.keys import Scope
from tabmgp.study import manifest
from tabmgp.study.plan import Request

_COLUMNS = ("setup", "method", "model")  # every table has these, so they are no labels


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
        """The resolved config. Where cells differ, `cells` lists each one's own values."""
        records = [overrides.escaped(asdict(request.config)) for request in self.requests]
        for record, group in itertools.product(records, OPEN_GROUPS):
            record[group] |= record[group].pop("options")
        shared, cells = records[0], [flat(record) for record in records]
        if differing := _differing(cells):
            for key in differing:
                *path, last = key.split(".")
                node = shared
                for name in path:
                    node = node.get(name) or {}
                node.pop(last, None)
            shared["cells"] = [{k: cell[k] for k in differing if k in cell} for cell in cells]
        return OmegaConf.to_yaml(shared)


def expand(arguments: list[str]) -> Sweep:
    """Every cell of the sweep that these arguments of tabmgp-run ask for."""
    command = Command(arguments)
    given, composer = command.given, command.composer
    usage, originals = Usage(composer, given), Originals(composer)
    requests, departures = dict[str, Request](), dict[str, Any]()
    for part in command.parts:
        grid = part.overridden(given)
        varied = [key for key, values in grid.items() if len(values) > 1 and key not in _COLUMNS]
        models = grid.get("model", [None])
        for whole in command.points(part):
            point, config = usage.cell(whole)
            if point.get("model") != models[0] and not choices.uses(config, "model"):
                continue  # the same cell as with the first model
            labels = {key: _label(key, point, config) for key in varied if key in point}
            if "auto" in models and len(models) > 1:
                labels["model.name"] = config.model.name  # auto is one of the others
            files, changes = composer.files(point), originals.changes(point)
            names = {
                group: files.choices[group]
                for group in ("setup", "method")
                if files.choices.get(group) != files.names.get(group) == config.get(f"{group}.name")
            }
            published = not any(key.startswith("setup.") for key in point) and not any(
                key.partition(".")[0] in ("setup", "method", "functional") for key in changes
            )
            fresh = Request(config, labels, [], as_published=published, names=names)
            request = requests.setdefault(repr((fresh, "acid" in part.shows)), fresh)
            request.shows += [show for show in part.shows if show not in request.shows]
            if part.paper:
                departures |= originals.other_defaults(point)
                departures |= {key: value for key, value in changes.items() if key not in point}
        for key, values in given.items() if part.paper else ():
            if values != part.grid.get(key):
                departures[key] = ",".join("its default" if v is None else v for v in values)
    notices = [*command.notices, *usage.check()]
    cells = list(requests.values())
    _tell_apart(cells)
    said = [f"{k}={v}" for k, v in departures.items() if moves_results(k) and k not in _COLUMNS[:2]]
    first = usage.cell(next(command.points(command.parts[0])))[0]
    return Sweep(command, cells, first, _folder(command, cells), command.experiment, said, notices)


def _label(key: str, point: Point, config: Config) -> Any:
    """A number as a number, and anything else as it was typed."""
    text = point[key]
    if key in GROUPS:
        return text
    stored_as = key if key in KEYS else key.replace(".", ".options.", 1)
    value = flat(asdict(config)).get(stored_as)
    if value is None and key not in KEYS and text is not None:
        value = overrides.value_of(key, text, bool)
    return value if isinstance(value, int | float) else text


def _tell_apart(requests: list[Request]) -> None:
    """Cells that a table would show alike are labelled by the keys in which they differ."""
    for show in grids.SHOWS:
        alike: dict[str, list[Request]] = {}
        for request in requests:
            if show in request.shows:
                names = [request.names.get(g, request.config.get(f"{g}.name")) for g in _COLUMNS]
                alike.setdefault(repr((names, sorted(request.labels.items()))), []).append(request)
        for group in [group for group in alike.values() if len(group) > 1]:
            records = [flat(asdict(request.config)) for request in group]
            for key, (request, record) in itertools.product(
                _differing(records), zip(group, records, strict=True)
            ):
                value = record.get(key)
                label = value if isinstance(value, int | float) else str(value)
                request.labels[key.replace(".options.", ".")] = label


def _differing(records: list[dict[str, Any]]) -> list[str]:
    keys = dict.fromkeys(key for record in records for key in record)
    return [key for key in keys if any(r.get(key) != records[0].get(key) for r in records)]


def _folder(command: Command, requests: list[Request]) -> Path:
    first = requests[0].config
    for key in [key for key in KEYS if KEYS[key].scope is Scope.SWEEP]:
        if any(request.config.get(key) != first.get(key) for request in requests):
            raise TabMGPError(f"{key} differs between the cells of this sweep; give it one value")
    name = first.name
    if name is None:
        name = (command.experiment or _default_name(command, first)).replace("/", "-")
    return manifest.folder_of(Path(first.out).expanduser(), name)


def _default_name(command: Command, config: Config) -> str:
    """Readable, safe as a folder's name, and different for different overrides."""
    given, made = command.given, command.composer.defaults
    first: Grid = {g: [made.get(g) or config.get(f"{g}.name")] for g in ("setup", "method")}
    kept = first | {key: given[key] for key in sorted(given) if moves_results(key)}
    words = [
        ("" if key in first else f"{key}-") + "+".join("unset" if v is None else v for v in values)
        for key, values in kept.items()
    ]
    if command.flags.config_name not in (None, "config", "config.yaml"):
        words.insert(0, command.flags.config_name.removesuffix(".yaml"))
    full = "_".join(words)
    if re.fullmatch(r"[\w.+-]{1,80}", full, re.ASCII):
        return full
    telling = [*words[:2], *filter(None, given.get("setup.target", []))]
    short = re.sub(r"[^\w.+-]+", "-", "_".join(telling), flags=re.ASCII)
    return f"{short[:50]}_{hashlib.sha256(full.encode(errors='replace')).hexdigest()[:8]}"

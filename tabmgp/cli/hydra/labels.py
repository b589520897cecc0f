"""What tells the cells of a sweep apart in its tables, and one sweep from another on disk."""

import hashlib
import re
from dataclasses import asdict
from typing import Any

from tabmgp.cli.hydra import grids, overrides
from tabmgp.cli.hydra.command import Command
from tabmgp.cli.hydra.originals import flat
from tabmgp.cli.hydra.overrides import Grid, Point
from tabmgp.config import GROUPS, KEYS, Config, moves_results
from tabmgp.study.plan import Request

_COLUMNS = ("setup", "method", "model")  # every table has these, so they are no labels
_PLAIN_NAME = r"[\w.+-]{1,80}"  # such a name serves as a folder's as it is
_KEPT_CHARACTERS = 50  # of any other name
_HASH_DIGITS = 8


def of_cell(grid: Grid, point: Point, config: Config) -> dict[str, Any]:
    """Return the cell's value of each key that the grid varies."""
    labels = {}
    for key, values in grid.items():
        if len(values) > 1 and key not in _COLUMNS and key in point:
            labels[key] = _label(key, point[key], config)
    models = grid.get("model", [])
    if "auto" in models and len(models) > 1:
        labels["model.name"] = config.model.name  # auto is one of the others
    return labels


def _label(key: str, text: str | None, config: Config) -> Any:
    """Return a number as a number, and anything else as it was typed."""
    if key in GROUPS:
        return text
    values = flat(asdict(config))
    if key in KEYS:
        value = values.get(key)
    else:
        value = values.get(key.replace(".", ".options.", 1))
        if value is None and text is not None:  # a variable, which only interpolations read
            value = overrides.value_of(key, text, bool)
    if isinstance(value, int | float):
        return value
    return text


def tell_apart(requests: list[Request]) -> None:
    """Label the cells that a table would show alike by the keys in which they differ."""
    for show in grids.SHOWS:
        by_appearance: dict[str, list[Request]] = {}
        for request in requests:
            if show in request.shows:
                by_appearance.setdefault(_appearance(request), []).append(request)
        for alike in by_appearance.values():
            if len(alike) > 1:
                _label_differences(alike)


def _appearance(request: Request) -> str:
    names = [request.names.get(group, request.config.get(f"{group}.name")) for group in _COLUMNS]
    return repr((names, sorted(request.labels.items())))


def _label_differences(requests: list[Request]) -> None:
    records = [flat(asdict(request.config)) for request in requests]
    for key in differing_keys(records):
        for request, record in zip(requests, records, strict=True):
            value = record.get(key)
            if not isinstance(value, int | float):
                value = str(value)
            request.labels[key.replace(".options.", ".")] = value


def differing_keys(records: list[dict[str, Any]]) -> list[str]:
    """Return the keys whose values are not the same in all records, in order of appearance."""
    every_key: dict[str, Any] = {}
    for record in records:
        every_key |= record
    differing = []
    for key in every_key:
        if any(record.get(key) != records[0].get(key) for record in records):
            differing.append(key)
    return differing


def default_name(command: Command, config: Config) -> str:
    """Return a sweep's name: readable, safe for a folder, and different for different overrides."""
    given = command.given
    defaults = command.composer.defaults
    words = []
    if command.flags.config_name not in (None, "config", "config.yaml"):
        words.append(command.flags.config_name.removesuffix(".yaml"))
    for group in ("setup", "method"):
        by_default = defaults.get(group) or config.get(f"{group}.name")
        words.append(_joined(given.get(group, [by_default])))
    for key in sorted(given):
        if key not in ("setup", "method") and moves_results(key):
            words.append(f"{key}-{_joined(given[key])}")
    full = "_".join(words)
    if re.fullmatch(_PLAIN_NAME, full, re.ASCII):
        return full

    targets = [target for target in given.get("setup.target", []) if target]
    short = re.sub(r"[^\w.+-]+", "-", "_".join([*words[:2], *targets]), flags=re.ASCII)
    digest = hashlib.sha256(full.encode(errors="replace")).hexdigest()
    return f"{short[:_KEPT_CHARACTERS]}_{digest[:_HASH_DIGITS]}"


def _joined(values: list[str | None]) -> str:
    return "+".join("unset" if value is None else value for value in values)

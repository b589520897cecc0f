"""Where a user's config files differ from the packaged ones, whose names they may bear.

A table must not show the paper's numbers beside a `setup=concrete` that a user has redefined.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

from omegaconf import OmegaConf

from tabmgp.cli.hydra.composer import Composer
from tabmgp.cli.hydra.overrides import Point
from tabmgp.config import GROUPS


@dataclass
class Originals:
    """Compares what the user's files compose with what the packaged files alone would."""

    users: Composer

    @cached_property
    def _packaged(self) -> Composer:
        return Composer()

    def changes(self, point: Point) -> dict[str, Any]:
        """Return what the point's files set otherwise. An unpackaged choice is one change."""
        if not self.users.folders:
            return {}
        merged = self.users.files(point)
        default = self._packaged.files({})
        values = flat(OmegaConf.to_container(merged.tree))
        originals = flat(OmegaConf.to_container(default.tree))
        changes = {}
        for group in GROUPS:
            name = merged.choices.get(group) or values.get(f"{group}.name", default.choices[group])
            if name in self._packaged.options(group):
                tree = self._packaged.files({group: name}).tree
                originals |= flat({group: OmegaConf.to_container(tree[group])})
            else:
                changes[group] = name
        for key, value in values.items():
            group = key.partition(".")[0]
            if group not in changes and value != originals.get(key):
                changes[key] = value
        return changes

    def other_defaults(self, point: Point) -> dict[str, Any]:
        """Return the choices that the user's files make in place of the packaged defaults."""
        if not self.users.folders:
            return {}
        choices = self.users.files(point).choices
        defaults = self._packaged.files({}).choices
        others = {}
        for group in GROUPS:
            if group not in point and group in choices and choices[group] != defaults[group]:
                others[group] = choices[group]
        return others


def flat(record: Any, prefix: str = "") -> dict[str, Any]:
    """Return a nested dict's values by their dotted keys."""
    values: dict[str, Any] = {}
    for key, value in record.items():
        dotted = f"{prefix}{key}"
        if isinstance(value, dict):
            values |= flat(value, f"{dotted}.")
        else:
            values[dotted] = value
    return values

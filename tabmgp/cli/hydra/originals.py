"""Where a user's config files differ from the packaged ones, whose names they may bear."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

from omegaconf import OmegaConf

from tabmgp.cli.hydra.composer import Composer
from tabmgp.cli.hydra.overrides import Point
from tabmgp.config import GROUPS


@dataclass
class Originals:
    """The packaged files alone."""

    users: Composer

    @cached_property
    def _packaged(self) -> Composer:
        return Composer()

    def changes(self, point: Point) -> dict[str, Any]:
        """What the point's files set otherwise. A choice that is not packaged is one change."""
        if not self.users.folders:
            return {}
        files, default = self.users.files(point), self._packaged.files({})
        found, wanted = flat(OmegaConf.to_container(files.tree)), dict[str, Any]()
        changes = {}
        for group in GROUPS:
            name = files.choices.get(group) or found.get(f"{group}.name", default.choices[group])
            if name in self._packaged.options(group):
                tree = self._packaged.files({group: name}).tree
                wanted |= flat({group: OmegaConf.to_container(tree[group])})
            else:
                changes[group] = name
        wanted = flat(OmegaConf.to_container(default.tree)) | wanted
        for key, value in found.items():
            if key.partition(".")[0] not in changes and value != wanted.get(key):
                changes[key] = value
        return changes

    def other_defaults(self, point: Point) -> dict[str, Any]:
        """The choices that the user's files make in place of the packaged defaults."""
        if not self.users.folders:
            return {}
        made, default = self.users.files(point).choices, self._packaged.files({}).choices
        return {
            g: made[g] for g in GROUPS if g not in point and made.get(g, default[g]) != default[g]
        }


def flat(record: Any, prefix: str = "") -> dict[str, Any]:
    """A nested dict's values by their dotted keys."""
    found: dict[str, Any] = {}
    for key, value in record.items():
        dotted = f"{prefix}{key}"
        found |= flat(value, f"{dotted}.") if isinstance(value, dict) else {dotted: value}
    return found

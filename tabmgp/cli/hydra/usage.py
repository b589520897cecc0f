"""A key applies to the cells whose choices use it. One that no cell of the sweep uses is refused.

So `method=bb,bayes method.chains=2` is one sweep. unused_keys.py judges each single cell.
"""

import contextlib
from collections.abc import Collection
from dataclasses import dataclass, field

from tabmgp import unused_keys
from tabmgp.cli.hydra.composer import Composer
from tabmgp.cli.hydra.insides import has
from tabmgp.cli.hydra.overrides import Grid, Point
from tabmgp.config import KEYS, Config, declaration_of
from tabmgp.errors import TabMGPError, unknown


@dataclass
class Usage:
    """Composes the cells of one sweep, and notes which keys they use."""

    composer: Composer
    given: Grid  # what the user typed
    narrowed: Collection[str] = ()  # the groups of which `only` keeps some choices
    used: set[str] = field(default_factory=set)
    ignored: dict[str, Point] = field(default_factory=dict)  # each with a cell that dropped it
    _cells: dict[tuple, tuple[Point, Config]] = field(default_factory=dict)

    def cell(self, point: Point) -> tuple[Point, Config]:
        """Return the point without the keys that its choices do not use, and its config."""
        identity = tuple(sorted(point.items()))
        if identity not in self._cells:
            self._cells[identity] = self._compose(point)
        return self._cells[identity]

    def check(self) -> list[str]:
        """Raise if no cell used a key. Return the notices for such keys that are tolerated."""
        notices = []
        for key, point in sorted(self.ignored.items()):
            if key not in self.used and not self._is_for_a_replaced_choice(key):
                notices.append(self._notice_or_refusal(key, point))
        return notices

    def _compose(self, point: Point) -> tuple[Point, Config]:
        with_all_keys = self.composer.config(point)
        kept = {key: text for key, text in point.items() if self._uses(point, with_all_keys, key)}
        config = with_all_keys
        if kept != point:
            config = self.composer.config(kept)
        self.used.update(kept)
        for key in point.keys() - kept.keys():
            # Typing a default is harmless, but for this one: a simulator keeps its own units.
            default_is_harmless = key in KEYS and key != "setup.standardise"
            if not default_is_harmless or with_all_keys.get(key) != config.get(key):
                self.ignored.setdefault(key, point)
        return kept, config

    def _uses(self, point: Point, config: Config, key: str) -> bool:
        """Return whether the key has an effect, given also where it came from."""
        if key == "rollout.refresh":  # an experiment's must not make the user's `exact` inexact
            return key in self.given or "rollout" not in self.given or point["rollout"] != "exact"
        if unused_keys.has_effect(config, key):
            return True
        # A key that the user's file has may be there for its interpolations to read.
        outermost = ".".join(key.split(".")[:2])
        return outermost not in KEYS and has(self.composer.files(point).tree, outermost)

    def _is_for_a_replaced_choice(self, key: str) -> bool:
        """Return whether it is an experiment's key, perhaps for a choice that the user replaced."""
        if key in self.given:
            return False
        group = key.partition(".")[0]
        return key in KEYS or group in self.given or group in self.narrowed

    def _notice_or_refusal(self, key: str, point: Point) -> str:
        """Raise for a key that no cell used, or return a notice if that is tolerated."""
        declared = declaration_of(key)
        group = key.partition(".")[0]
        if declared.own_table:
            raise TabMGPError(f"{key} is for your own table; add setup=csv")
        if group == "setup" and key in KEYS:
            return f"{key} has no effect on the chosen setups."

        choices_that_use_it = self._choices_that_use(key, point)
        if choices_that_use_it:
            cure = f"add {group}={' or '.join(choices_that_use_it)}"
        elif key in KEYS:
            cure = "remove it"
        else:
            raise unknown("key", key, self._other_keys(key))
        complaint = unused_keys.complaint(key, cure)
        if not declared.tolerated:
            raise TabMGPError(complaint)
        return f"{complaint}."

    def _choices_that_use(self, key: str, point: Point) -> list[str]:
        """Return the files of the key's group with which the key would have an effect."""
        group = key.partition(".")[0]
        outside_group = {k: text for k, text in point.items() if not k.startswith(f"{group}.")}
        names = []
        for name in self.composer.options(group):
            other = outside_group | {group: name}
            with contextlib.suppress(TabMGPError):  # a broken file that was not chosen
                config = self.composer.config(other | {key: point[key]})
                if self._uses(other, config, key):
                    names.append(name)
        return names

    def _other_keys(self, key: str) -> list[str]:
        """Return the keys that may have been meant: ours, and those in the sweep's files."""
        group = key.partition(".")[0]
        known = list(KEYS)
        for point, _ in self._cells.values():
            section = self.composer.files(point).tree[group]
            known.extend(f"{group}.{name}" for name in section)
        return [other for other in dict.fromkeys(known) if other != key]

"""A key applies to the cells whose choices use it. One that no cell uses is refused."""

import contextlib
from dataclasses import dataclass, field

from tabmgp import choices
from tabmgp.cli.hydra.composer import Composer
from tabmgp.cli.hydra.insides import has
from tabmgp.cli.hydra.overrides import KEYS, OPEN_GROUPS, TEXT, Grid, Point
from tabmgp.config import Config
from tabmgp.errors import TabMGPError, unknown

_OWN_TABLE = {key for key in TEXT if key.startswith("setup.")}
_TOLERATED = ("method.chains", "method.warmup", "method.kept")  # these get a notice instead


@dataclass
class Usage:
    """Composes the cells of one sweep, and notes which keys they use."""

    composer: Composer
    given: Grid  # what the user typed
    used: set[str] = field(default_factory=set)
    ignored: dict[str, Point] = field(default_factory=dict)  # each with a cell that dropped it
    _cells: dict[tuple, tuple[Point, Config]] = field(default_factory=dict)

    def cell(self, point: Point) -> tuple[Point, Config]:
        """The point without the keys that its choices do not use, and its config."""
        if (identity := tuple(sorted(point.items()))) not in self._cells:
            config = whole = self.composer.config(point)
            kept = {key: text for key, text in point.items() if self._uses(point, whole, key)}
            if kept != point:
                config = self.composer.config(kept)
            self.used.update(kept)
            for key in point.keys() - kept.keys():
                # A default is harmless, but for this one: a simulator keeps its own units.
                harmless = key in KEYS and key != "setup.standardise"
                if not harmless or whole.get(key) != config.get(key):
                    self.ignored.setdefault(key, point)
            self._cells[identity] = kept, config
        return self._cells[identity]

    def check(self) -> list[str]:
        """Raises if no cell used a key. Returns the notices for the keys that are tolerated."""
        notices = []
        for key, point in sorted(self.ignored.items()):
            group = key.partition(".")[0]
            # An experiment's key may be for a choice that the user replaced.
            if key in self.used or (key not in self.given and (key in KEYS or group in self.given)):
                continue
            if key in _OWN_TABLE:
                raise TabMGPError(f"{key} is for your own table; add setup=csv")
            if key == "rollout.passes":
                raise TabMGPError(f"{key} has no effect where a refresh is set; add rollout=fast")
            if key in ("rollout.guard", "rollout.full"):
                raise TabMGPError(
                    f"{key} is for a predictive rule, such as method=tabmgp; remove it"
                )
            if group == "setup" and key in KEYS:
                notices.append(f"{key} has no effect on the chosen setups.")
                continue
            if not (users := self._users(key, point)) and key not in KEYS:
                trees = [self.composer.files(kept).tree for kept, _ in self._cells.values()]
                own = [f"{group}.{name}" for tree in trees for name in tree[group]]
                raise unknown("key", key, [k for k in dict.fromkeys([*KEYS, *own]) if k != key])
            cure = f"add {group}={' or '.join(users)}" if users else "remove it"
            message = f"{key} has no effect here; {cure}"
            if key not in _TOLERATED:
                raise TabMGPError(message)
            notices.append(f"{message}.")
        return notices

    def _uses(self, point: Point, config: Config, key: str) -> bool:
        group, _, name = key.partition(".")
        if key == "rollout.passes":
            return config.rollout.refresh is None
        if key == "rollout.guard":
            method = choices.target(config.method)
            is_class = isinstance(method, type)  # one that does not say is a predictive rule's
            return not config.rollout.guard or getattr(method, "takes_guard", is_class)
        if key == "rollout.full":
            method = choices.target(config.method)
            return config.rollout.full is None or getattr(method, "in_blocks", False)
        if key == "rollout.refresh":  # an experiment's must not make the user's `exact` inexact
            return key in self.given or "rollout" not in self.given or point["rollout"] != "exact"
        if not name or group not in OPEN_GROUPS:
            return True
        if key in _OWN_TABLE:  # the paper's datasets have a target too, but not one to change
            kind = choices.target(config.setup)
            if kind.__module__.startswith("tabmgp.") and not kind.own_table:
                return False
        key = f"{group}.{name.partition('.')[0]}"
        if choices.uses(config, key):
            return True
        return key not in KEYS and has(self.composer.files(point).tree, key)

    def _users(self, key: str, point: Point) -> list[str]:
        group, users = key.partition(".")[0], []
        for name in self.composer.options(group):
            other = {k: v for k, v in point.items() if not k.startswith(f"{group}.")}
            other[group] = name
            with contextlib.suppress(TabMGPError):  # a broken file that was not chosen
                if self._uses(other, self.composer.config(other | {key: point[key]}), key):
                    users.append(name)
        return users

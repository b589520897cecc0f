"""The user's code in a sweep: which objects it consists of, and what each was when planned."""

import sys
import threading
import uuid
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from tabmgp import choices, plugins
from tabmgp.config import Config
from tabmgp.errors import TabMGPError
from tabmgp.fingerprint import reading, revisions
from tabmgp.fingerprint.reading import Fingerprint

# A setup is not among these. It is known by the data that it gives.
GROUPS = "method", "model", "functional"
_CONFIRMED: set[str] = set()  # the runs whose code this process, as a job, has found unchanged
_CONFIRMING = threading.Lock()  # so that no thread calls the code while another reads it


@dataclass(frozen=True)
class Named:
    """One object of the user's, as a config names it."""

    group: str
    key: str  # such as method.rule
    path: str | None  # None for an object that was passed in Python, where there is no store
    settings: tuple[str, ...]  # the texts among its constructor's arguments
    revision: str | None  # from its YAML file

    @property
    def revision_key(self) -> str:
        """The words for where its user may give it a revision."""
        if self.group in GROUPS:
            return f"{self.group}.revision"
        return "its attribute `revision`"

    def fingerprint(self) -> Fingerprint:
        """Return the fingerprint of the object as it is now."""
        if self.path is None:
            return Fingerprint({}, doubt="it has no import path")
        target = plugins.resolve(self.path, self.key)
        module, name = plugins.split(self.path)
        stated = revisions.fingerprint(self.path, target, self.revision)
        if stated:
            return stated
        return reading.read(sys.modules[module], name, self.settings)


@dataclass
class Snapshot:
    """The fingerprints of a run's code. They are taken before any call, which may fill a cache."""

    run: str
    fingerprints: dict[Named, Fingerprint]
    _is_from_here: bool = field(default=True, repr=False)

    @classmethod
    def take(cls, configs: Iterable[Config]) -> "Snapshot":
        """Return a snapshot of all the code that those configs name."""
        objects = []
        for config in configs:
            objects += named_in(config)
        return cls(uuid.uuid4().hex, _fingerprints(objects))

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_is_from_here": False}

    def of(self, config: Config, built: Mapping[str, Any]) -> dict[Named, Fingerprint]:
        """Return the fingerprints of one cell, whose objects are `built` for each group.

        In a job, this raises unless the code that it has imported is the code that was planned.
        """
        fingerprints = {}
        for named in named_in(config):
            if named not in self.fingerprints:  # a model may fill in keys that its config left open
                self.fingerprints[named] = named.fingerprint()
            planned = self.fingerprints[named]
            of_instance = revisions.set_by_constructor(built.get(named.group))
            if named.path and of_instance is not None:
                fingerprints[named] = revisions.stated(named.path, [named.revision, of_instance])
            elif planned.doubt:  # so its results get an address that no other run has
                fingerprints[named] = replace(planned, parts={"this run": self.run})
            else:
                with _CONFIRMING:
                    self._confirm(named)
                fingerprints[named] = planned
        return fingerprints

    def _confirm(self, named: Named) -> None:
        if self._is_from_here or self.run in _CONFIRMED:
            return
        now = _fingerprints(self.fingerprints)
        changes = {each: _changes(self.fingerprints[each], now[each]) for each in now}
        if not any(changes.values()):
            _CONFIRMED.add(self.run)
        if not changes[named]:
            return
        cure = "run the command again"
        if not revisions.is_stated(self.fingerprints[named], str(named.path)):
            cure += f", or set {named.revision_key}"
        raise TabMGPError(
            f"{changes[named][0]} changed after this job was submitted, or is not the same in "
            f"every process; {cure}"
        )


def named_in(config: Config) -> list[Named]:
    """Return the user's objects that a cell runs. Each group has at most one."""
    objects = []
    for group in GROUPS:
        choice = getattr(config, group)
        key = choices.key_of_code(choice)
        if key is None or not choices.uses(config, group):
            continue
        source = config.get(key)
        if source is None:
            source = ""  # which is refused, with its cure, as it is resolved
        path = source if type(source) is str else None
        revision = choice.options.get("revision")
        settings = tuple(text for text in _texts(choices.keys(choice)) if text != path)
        objects.append(Named(group, key, path, settings, revisions.as_text(revision)))
    generator = config.rollout.covariates
    if generator is not None:
        path = generator if type(generator) is str else None
        objects.append(Named("rollout", "rollout.covariates", path, (), None))
    return objects


def _fingerprints(objects: Iterable[Named]) -> dict[Named, Fingerprint]:
    """Return the fingerprint of each distinct object.

    All are imported before any is read, since one's import may set a value of another's.
    """
    distinct = list(dict.fromkeys(objects))
    for named in distinct:
        if named.path is not None:
            plugins.resolve(named.path, named.key)
    return {named: named.fingerprint() for named in distinct}


def _changes(planned: Fingerprint, now: Fingerprint) -> list[str]:
    """Return the parts that a job must not see differently."""
    if planned.doubt:
        return []
    if now.doubt:
        return ["your code"]
    changed = reading.changed(planned.parts, now.parts)
    return [name for name in changed if name not in planned.read_on_import]


def _texts(value: Any) -> Iterator[str]:
    """Yield the strings in a config's value, at any depth."""
    if type(value) is str:
        yield value
    elif type(value) is dict:
        yield from _texts(list(value.values()))
    elif type(value) in (list, tuple):
        for item in value:
            yield from _texts(item)

"""What determines a result, and so where it is stored.

Every word that is hashed is a literal, and never the name of a class or of a field, so renaming the
code moves no address. tests/store/test_frozen_words.py holds each of them.
"""

import hashlib
import json
from dataclasses import dataclass, replace
from typing import Any

from tabmgp.store import older
from tabmgp.streams import Streams

# Raise a component's revision when a change to it makes stored results wrong to reuse. They stay
# readable. Methods and models say which components they go through. "data only" includes
# a treatment effect without a model.
EVERYTHING = 1
OF_ROLLOUTS = {
    "class coupling": 1,
    "copula's categories": 1,
    "calibrated regressor": 3,
    "authors' seeds": 1,
    "integer fingerprints": 1,
}
OF_FITS = {
    "steady ends": 1,
    "estimated noise": 1,
    "one step": 1,
    "data only": 1,
    "spared rollouts": 1,
}


@dataclass(frozen=True)
class Address:
    """Device, batch size, shards and level are no part of it."""

    data: str  # a digest of what the rule sees
    streams: Streams
    method: str
    rule: dict[str, Any]  # the model, the schedule, and the keys of a user's object
    components: tuple[str, ...]
    # These move the result, and not its rollouts.
    size: Any
    steps: int
    tail: bool
    guard: bool
    sample: str  # a digest of what the functional sees
    own_units: bool
    functional: tuple[str, ...]
    other_models: tuple[dict[str, Any], ...]
    # These came with format 7. Without them, the keys are those of the formats before it.
    own_rule: dict[str, str] | None = None  # a user's code, and the labels that it can read
    own_functional: str | None = None  # a user's code
    labels: str | None = None  # of the sample and its formula, which a stored answer reads

    @property
    def rollouts(self) -> str:
        """The key of its rollouts, which any number of draws and steps share."""
        streams = {"seed": self.streams.seed, "setup": self.streams.setup, "rep": self.streams.rep}
        rule = self.rule | dict(self._revisions(OF_ROLLOUTS))
        if self.own_rule:
            rule["own code"] = self.own_rule
        return _hash(EVERYTHING, self.data, streams, self.method, rule)

    @property
    def result(self) -> str:
        """The key of its posterior."""
        fit = [self.sample, self.own_units, *self.functional]
        fit += self._revisions(OF_FITS)
        fit += self.other_models
        if self.guard:
            fit.append("guard")
        if self.own_functional:
            fit.append({"own code": self.own_functional})
        if self.labels:
            fit.append({"labels": self.labels})
        return _hash(self.rollouts, self.size, self.steps, self.tail, fit)

    def acid_terms(self, schedule: Any) -> str:
        """Return the key of its rule's a.c.i.d. terms, under that schedule of passes."""
        return _hash(self.rollouts, "acid", self.steps, schedule)

    def before_format_7(self) -> "Address":
        """Return the address without what those formats did not know."""
        return replace(self, own_rule=None, own_functional=None, labels=None)

    def _revisions(self, table: dict[str, int]) -> list[Any]:
        """Return the components of that table that the result goes through, as they are hashed."""
        used = set(self.components)
        if self.guard:
            used.add("data only")
        assert used <= {*OF_ROLLOUTS, *OF_FITS}
        spellings = []
        for component, revision in table.items():
            spelling = older.SPELLINGS.get((component, revision), (component, revision))
            if component in used and spelling is not None:
                spellings.append(spelling)
        return spellings


def _hash(*parts: Any) -> str:
    return hashlib.sha256(json.dumps(parts, sort_keys=True, default=int).encode()).hexdigest()[:32]

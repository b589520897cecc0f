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
# readable. Methods and models say which components they go through.
EVERYTHING = 1  # the revision that moves every address
# These move the rollouts, and so the results too.
OF_ROLLOUTS = {
    "class coupling": 1,
    "copula's categories": 1,
    "calibrated regressor": 3,
    "authors' seeds": 1,
    "integer fingerprints": 1,
}
# These move only the results.
OF_FITS = {
    "steady ends": 1,  # variance reduction
    "estimated noise": 1,
    "one step": 2,  # a treatment effect, with a model or without
    "data only": 1,
    "spared rollouts": 1,  # adaptive stopping
}
_KEY_DIGITS = 32  # hexadecimal, so 128 bits


@dataclass(frozen=True)
class Address:
    """All that determines one posterior. Its keys in the store are hashes of these fields.

    The device, the batch size, the shards and the level are no part of it.
    """

    # These determine the rollouts.
    data: str  # a digest of what the rule sees
    streams: Streams
    method: str
    rule: dict[str, Any]  # the model, the schedule, and the keys of a user's object
    components: tuple[str, ...]  # keys of OF_ROLLOUTS and OF_FITS
    # These move the result, and not its rollouts.
    size: Any  # the number of draws, as the method states it
    steps: int
    tail: bool
    guard: bool
    sample: str  # a digest of what the functional sees
    own_units: bool  # the fit is in the table's own units, as a user's is
    functional: tuple[str, ...]  # its identity, and the keys of a user's own
    other_models: tuple[dict[str, Any], ...]  # the identities of all but the first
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

    def _revisions(self, revisions: dict[str, int]) -> list[Any]:
        """Return the components among those that the result goes through, as they are hashed."""
        used = set(self.components)
        if self.guard:
            used.add("data only")
        assert used <= {*OF_ROLLOUTS, *OF_FITS}
        spellings = []
        for component, revision in revisions.items():
            if component not in used:
                continue
            spelling = older.SPELLINGS.get((component, revision), (component, revision))
            if spelling is not None:
                spellings.append(spelling)
        return spellings


def _hash(*parts: Any) -> str:
    text = json.dumps(parts, sort_keys=True, default=int)  # NumPy's integers are no JSON
    return hashlib.sha256(text.encode()).hexdigest()[:_KEY_DIGITS]

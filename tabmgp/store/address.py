"""What determines a result, and so where it is stored."""

import hashlib
import json
from dataclasses import dataclass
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
    rule: dict[str, Any]  # the model, the schedule, a user's code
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
    acid: Any = None  # its schedule, where the result is the a.c.i.d. terms

    @property
    def rollouts(self) -> str:
        """The key of its rollouts, which any number of draws and steps share."""
        revised = dict(self._revisions(OF_ROLLOUTS))
        return _hash(EVERYTHING, self.data, vars(self.streams), self.method, self.rule | revised)

    @property
    def result(self) -> str:
        """The key of its posterior, or of its a.c.i.d. terms."""
        if self.acid is not None:
            return _hash(self.rollouts, "acid", self.steps, self.acid)
        what = [self.sample, self.own_units, *self.functional, *self._revisions(OF_FITS)]
        what += [*self.other_models, *["guard"] * self.guard]
        return _hash(self.rollouts, self.size, self.steps, self.tail, what)

    def _revisions(self, table: dict[str, int]) -> list[Any]:
        used = {*self.components, *["data only"] * self.guard}
        assert used <= {*OF_ROLLOUTS, *OF_FITS}
        pairs = (pair for pair in table.items() if pair[0] in used)
        return list(filter(None, (older.SPELLINGS.get(pair, pair) for pair in pairs)))


def _hash(*parts: Any) -> str:
    return hashlib.sha256(json.dumps(parts, sort_keys=True, default=int).encode()).hexdigest()[:32]

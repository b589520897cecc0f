"""The rollouts that have been made so far."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from tabmgp.engine.martingale import Rollouts
from tabmgp.engine.shortcuts.first_pass import FirstPass


class Batch(NamedTuple):
    """Rollouts that were made together."""

    draws: range
    steps: int
    seconds: float
    rollouts: Rollouts
    device: str = "unknown"  # where the model ran
    precision: str = "unknown"


class RolloutCache:
    """The longest rollout of each draw, and the first pass. `keep` gets each new one at once."""

    def __init__(
        self,
        batches: Iterable[Batch] = (),
        first_pass: FirstPass | None = None,
        keep: Callable[[Batch | FirstPass], None] = lambda made: None,
        closed: bool = False,  # the rule must not be run for more
    ) -> None:
        self.first_pass, self.keep, self.closed = first_pass, keep, closed
        self.longest: dict[int, Batch] = {}
        self.spent = 0.0  # seconds, on adding to it
        for batch in batches:
            self.add(batch)

    def add(self, batch: Batch) -> None:
        """For each draw of which it has more steps than are known."""
        self.longest.update({d: batch for d in batch.draws if batch.steps > self.steps(d)})

    def steps(self, draw: int) -> int:
        """How far that rollout has come."""
        return self.longest[draw].steps if draw in self.longest else 0

    def missing(self, draws: range, steps: int) -> list[int]:
        """Those that have not come so far."""
        return [draw for draw in draws if self.steps(draw) < steps]

    def get(self, draws: range, steps: int | None) -> Rollouts:
        """The first steps of those rollouts, or all that is kept of them."""
        places = [(self.longest[d].rollouts, d - self.longest[d].draws[0]) for d in draws]
        rows, y = (np.stack([batch[part][i, :steps] for batch, i in places]) for part in (0, 1))
        return Rollouts(rows.astype(int), y if y.dtype.kind == "f" else y.astype(int))

    def batches(self, draws: range) -> list[Batch]:
        """That of each of those draws that has one."""
        return [self.longest[draw] for draw in draws if draw in self.longest]

    def seconds(self, draws: range, steps: int) -> float:
        """What those rollouts cost, up to that many steps."""
        return sum(b.seconds / len(b.draws) * steps / b.steps for b in self.batches(draws))

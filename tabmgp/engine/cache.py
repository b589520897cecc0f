"""The rollouts that have been made so far.

A rollout depends only on its draw's number and the streams, so more draws or more steps go on from
those that are here.
"""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from tabmgp.engine.martingale import Rollouts
from tabmgp.engine.shortcuts.first_pass import FirstPass


class Batch(NamedTuple):
    """Rollouts that were made together."""

    draws: range
    steps: int
    seconds: float  # what all of them cost, from their first step
    rollouts: Rollouts
    device: str = "unknown"  # where the model ran
    precision: str = "unknown"
    covariates: np.ndarray | None = None  # [B, T, d]: each step's x, if that was generated


class RolloutCache:
    """The longest rollout of each draw, and the model's first pass.

    `keep` gets each new batch or first pass as soon as it is made, so that a store can write it.
    If the cache is `closed`, as in a refit, the rule must not be run for more.
    """

    def __init__(
        self,
        batches: Iterable[Batch] = (),
        first_pass: FirstPass | None = None,
        keep: Callable[[Batch | FirstPass], None] = lambda new: None,
        closed: bool = False,
    ) -> None:
        self.first_pass = first_pass
        self.keep = keep
        self.closed = closed
        self.longest: dict[int, Batch] = {}  # by draw, the batch that has its longest rollout
        self.spent = 0.0  # the seconds that this process has spent on adding to it
        for batch in batches:
            self.add(batch)

    def add(self, batch: Batch) -> None:
        """Take the batch's rollout for each draw of which it has more steps than are known."""
        longer = {draw: batch for draw in batch.draws if batch.steps > self.steps(draw)}
        self.longest.update(longer)

    def steps(self, draw: int) -> int:
        """Return how many steps of that draw's rollout are known."""
        if draw not in self.longest:
            return 0
        return self.longest[draw].steps

    def missing(self, draws: range, steps: int) -> list[int]:
        """Return those of the draws whose rollouts have fewer steps than that."""
        return [draw for draw in draws if self.steps(draw) < steps]

    def get(self, draws: range, steps: int | None) -> Rollouts:
        """Return the cached rollouts of `draws`, cut to `steps` if that is given."""
        rows = []
        responses = []
        for draw in draws:
            batch = self.longest[draw]
            position = draw - batch.draws[0]
            rows.append(batch.rollouts.rows[position, :steps])
            responses.append(batch.rollouts.y[position, :steps])
        y = np.stack(responses)
        if y.dtype.kind != "f":  # classes are stored in the smallest integer type
            y = y.astype(int)
        return Rollouts(np.stack(rows).astype(int), y)

    def covariates(self, draws: range, steps: int) -> np.ndarray | None:
        """Return the generated x [B, T, d] of those rollouts, or None if they are the urn's."""
        of_draws = []
        for draw in draws:
            batch = self.longest[draw]
            if batch.covariates is None:
                return None
            of_draws.append(batch.covariates[draw - batch.draws[0], :steps])
        return np.stack(of_draws)

    def batches(self, draws: range) -> list[Batch]:
        """Return the batch of each of those draws that has a rollout, with repeats."""
        return [self.longest[draw] for draw in draws if draw in self.longest]

    def seconds(self, draws: range, steps: int) -> float:
        """Return what those rollouts cost, up to that many steps."""
        return sum(
            batch.seconds / len(batch.draws) * steps / batch.steps for batch in self.batches(draws)
        )

"""What would fit a budget: a cheaper rollout, fewer cells, or fewer repetitions."""

import math
from collections.abc import Iterator
from dataclasses import replace

from tabmgp.cli.check.cost import Projection
from tabmgp.config import Config
from tabmgp.engine.shortcuts.schedule import PASSES
from tabmgp.engine.time_estimate import duration
from tabmgp.study.plan import Request

_DEAREST_CELLS = 5  # that are named
_HOUR = 3600  # seconds


def with_fast_rollouts(request: Request) -> Request:
    """Return a copy of the request, with `rollout=fast` if it has `rollout=exact`."""
    rollout = request.config.rollout
    if rollout.refresh == 0 and rollout.covariates is None:
        rollout = replace(rollout, refresh=None, passes=PASSES)
    return replace(request, config=replace(request.config, rollout=rollout))


def lines(asked: Projection, fast: Projection | None, config: Config, reps: int) -> Iterator[str]:
    """Yield the lines that end a check.

    `fast` is the sweep under `rollout=fast`, if that is other work. `reps` are the most
    repetitions that any cell has.
    """
    yield "\nWhat would fit, in one process on this machine"
    yield f"As it stands: {duration(asked.total)}."
    if fast:
        yield f"With rollout=fast, which approximates the exact rollout: {duration(fast.total)}."
    if len(asked.by_cell) > 1 and asked.total > 0:
        yield "The dearest cells (only.setup=[...] and only.method=[...] keep a part of a sweep):"
        dearest_first = sorted(asked.by_cell.items(), key=lambda item: -item[1])
        for cell, seconds in dearest_first[:_DEAREST_CELLS]:
            yield f"  {cell}: {duration(seconds)} ({seconds / asked.total:.0%})"

    if config.hours is None:
        if reps > 1:
            yield "Add hours=H to see how many repetitions fit in that time."
        return
    limit = config.hours * _HOUR
    yield f"With hours={config.hours:g}: {_what_fits(asked, limit, reps, config.level)}."
    if fast and asked.total > limit:
        verdict = _what_fits(fast, limit, reps, config.level)
        yield f"With hours={config.hours:g} and rollout=fast: {verdict}."


def _what_fits(projection: Projection, limit: float, reps: int, level: float) -> str:
    """Return in words the repetitions that are whole after `limit` seconds, and their error."""
    fitting = _repetitions_within(projection, limit, reps)
    if fitting == 0:
        first = duration(projection.by_repetition[0])
        return f"not one repetition of every cell fits, since the first takes {first}"
    if reps == 1:
        return "all of it fits"

    count = f"{fitting} of the {reps} repetitions fit"
    if fitting == reps:
        count = f"all {reps} repetitions fit"
    error = math.sqrt(level * (1 - level) / fitting)  # that of a binomial rate
    return f"{count}; a coverage of {level:g} then has a Monte Carlo standard error of {error:.3f}"


def _repetitions_within(projection: Projection, limit: float, reps: int) -> int:
    """Return how many repetitions of every cell are done in that time, with the stored ones."""
    seconds = 0.0
    for rep in range(reps):
        seconds += projection.by_repetition[rep]
        if seconds > limit:
            return rep
    return reps

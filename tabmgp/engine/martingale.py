"""Algorithm 1: imagine the rest of the dataset. The minimiser on each rollout is one draw.

Shapes: B rollouts in lockstep, n observed rows, T steps, N = n + T.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from tabmgp.data.dataset import Data
from tabmgp.engine.memory import Budget
from tabmgp.engine.rule import Context, Rule, prior_weight, quantiles
from tabmgp.engine.shortcuts.coupling import draw_coupled
from tabmgp.engine.shortcuts.schedule import Schedule, pass_rows
from tabmgp.engine.urn import urn
from tabmgp.streams import Streams

EXACT = Schedule()


class Rollouts(NamedTuple):
    """The urn only repeats observed x, so a rollout is two short arrays."""

    rows: np.ndarray  # [B, T]
    y: np.ndarray  # [B, T]

    def after(self, data: Data) -> "Rollouts":
        """With the observed rows in front: [B, N]."""
        observed = (np.tile(part, (len(self.y), 1)) for part in (np.arange(data.n), data.y))
        return Rollouts(*(np.hstack(pair) for pair in zip(observed, self, strict=True)))


def roll_out(
    rule: Rule,
    data: Data,
    streams: Streams,
    draws: Sequence[int],
    steps: int,
    schedule: Schedule = EXACT,
    known: Rollouts | None = None,
    rows: np.ndarray | None = None,
    progress: Callable[[int], None] = lambda rows: None,
) -> Rollouts:
    """Return the rollouts of those draws, going on from the steps that are `known`.

    `rows` [B, T] replaces the urn's x, and `progress` hears how many rows each pass has taken.
    """
    n = data.n
    if rows is None:
        rows = urn(n, streams.uniform("x", draws, steps))  # x does not depend on y
    rows, y = Rollouts(rows, np.zeros(rows.shape, data.y.dtype)).after(data)  # [B, N]
    levels = streams.uniform("y", draws, steps)
    # The ensemble's predictive is its members' mean, so one member at random is exact.
    picks = member_picks(streams, draws, steps if schedule.exact else 1)
    done = 0
    if known is not None:
        done = known.y.shape[1]
        y[:, n : n + done] = known.y
    budget = Budget(len(y))

    # An exact schedule has a block for each step.
    for turn, (start, stop) in enumerate(schedule.blocks(n, steps)):
        if stop <= done:
            continue
        member = picks[:, start] if schedule.exact else picks[:, 0] + turn
        context = Context(data, rows[:, : n + start], y[:, : n + start], member)
        queries = rows[:, n + start : n + stop]
        imagine = partial(_imagine, rule, context, queries, levels[:, start:stop], schedule)
        new = np.concatenate(budget.in_parts(imagine, len(y)))  # in one part, if memory allows
        y[:, n + max(start, done) : n + stop] = new[:, max(done - start, 0) :]
        progress(len(y) * pass_rows(n, start, stop))
    return Rollouts(rows[:, n:], y[:, n:])


def _imagine(
    rule: Rule,
    context: Context,
    queries: np.ndarray,
    levels: np.ndarray,
    schedule: Schedule,
    part: slice,
) -> np.ndarray:
    """Draw y at `queries` for part of a batch: the predictive's quantiles at those `levels`."""
    context = Context(context.data, context.rows[part], context.y[part], context.member[part])
    predictive = rule(context, queries[part])
    if schedule.restore and queries.shape[1] > 1:
        return draw_coupled(predictive, levels[part], context, queries[part], prior_weight(rule))
    return quantiles(predictive, levels[part], context.data)


def member_picks(streams: Streams, draws: Sequence[int], steps: int) -> np.ndarray:
    """Whole numbers [B, steps] at random. An ensemble of M members takes them modulo M."""
    return (streams.uniform("member", draws, steps) * 2**40).astype(int)


def tail_weights(streams: Streams, draws: Sequence[int], size: int) -> np.ndarray:
    """Dirichlet(1, …, 1) up to scale: a Bayesian bootstrap stands in for the steps beyond N."""
    return -np.log(streams.uniform("tail", draws, size))

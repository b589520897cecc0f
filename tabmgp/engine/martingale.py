"""Algorithm 1 of the paper: imagine the rest of the dataset, one row at a time.

     1  for l = 1 to L
     2      start from the observed rows z_1 … z_n
     3      for i = n to N - 1
     4          draw x_{i+1} from the empirical law of x_1 … x_i
     5          draw y_{i+1} from the rule's predictive, given x_{i+1} and z_1 … z_i
     6          append z_{i+1} = (x_{i+1}, y_{i+1})
     8      θ_l = argmin Σ_i loss(z_i, θ)

`roll_out` is lines 2 to 6, for a batch of the L rollouts at once. Line 8 is in fits.py.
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

EXACT = Schedule()  # a pass of the rule for each step, as in the paper
MEMBER_RANGE = 2**40  # so large that its remainders are all but uniform for any ensemble's size


class Rollouts(NamedTuple):
    """The imagined rows. Each x is a row of the data's table, so a rollout is two short arrays."""

    rows: np.ndarray  # [B, T]: each step's row of the table; the urn only repeats observed ones
    y: np.ndarray  # [B, T]

    def after(self, data: Data) -> "Rollouts":
        """Return the rollouts with the observed rows in front of each, as [B, N]."""
        batch = len(self.y)
        observed_rows = np.tile(np.arange(data.n_observed), (batch, 1))
        observed_y = np.tile(data.y, (batch, 1))
        return Rollouts(np.hstack([observed_rows, self.rows]), np.hstack([observed_y, self.y]))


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

    One pass of the rule serves a block of steps. Under the exact schedule a block is one step.
    `rows` [B, T] replaces the urn's x, and `progress` hears how many rows each pass has taken.
    """
    n = data.n_observed
    if rows is None:  # line 4, for all steps at once, since x does not depend on y
        rows = urn(n, streams.uniform("x", draws, steps))
    rows, y = Rollouts(rows, np.zeros(rows.shape, data.y.dtype)).after(data)  # line 2: [B, N]
    done = 0
    if known is not None:
        done = known.y.shape[1]
        y[:, n : n + done] = known.y

    levels = streams.uniform("y", draws, steps)  # each y is the predictive's quantile at its level
    blocks = list(schedule.blocks(n, steps))
    members = _members_of_passes(streams, draws, len(blocks), schedule)
    budget = Budget(len(y))
    for turn, (start, stop) in enumerate(blocks):  # line 3
        if stop <= done:
            continue
        context = Context(data, rows[:, : n + start], y[:, : n + start], members[:, turn])
        queries = rows[:, n + start : n + stop]
        imagine = partial(_imagine, rule, context, queries, levels[:, start:stop], schedule)
        new_y = np.concatenate(budget.in_parts(imagine, len(y)))  # line 5, as memory allows
        first_new = max(start, done)
        y[:, n + first_new : n + stop] = new_y[:, first_new - start :]  # line 6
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


def _members_of_passes(
    streams: Streams, draws: Sequence[int], passes: int, schedule: Schedule
) -> np.ndarray:
    """Return the member [B, passes] of the rule's ensemble that answers in each pass."""
    if schedule.exact:
        # The ensemble's predictive is its members' mean, so one member at random is exact.
        return member_picks(streams, draws, passes)
    # Few passes take the members in turn, from one at random.
    return member_picks(streams, draws, 1) + np.arange(passes)


def member_picks(streams: Streams, draws: Sequence[int], steps: int) -> np.ndarray:
    """Return whole numbers [B, steps] at random. An ensemble of M members takes them modulo M."""
    return (streams.uniform("member", draws, steps) * MEMBER_RANGE).astype(int)


def tail_weights(streams: Streams, draws: Sequence[int], size: int) -> np.ndarray:
    """Return Dirichlet(1, …, 1) weights [B, size], up to their scale.

    The martingale posterior is the law of θ(F_∞) (equation 2), and Algorithm 1 stops at F_N. This
    Bayesian bootstrap on the N rows stands in for the steps beyond N.
    """
    return -np.log(streams.uniform("tail", draws, size))

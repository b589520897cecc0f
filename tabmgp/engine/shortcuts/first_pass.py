"""The first pass sees the observed data alone, so it is run once and serves every rollout.

Shapes: M members, n observed rows, B rollouts, m queries, K classes, G knots.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from scipy.special import ndtr

from tabmgp.data.dataset import Data
from tabmgp.engine.martingale import Rollouts, member_picks, roll_out
from tabmgp.engine.memory import Budget
from tabmgp.engine.rule import (
    Context,
    Predictive,
    Rule,
    class_probabilities,
    members,
    prior_weight,
    quantiles,
)
from tabmgp.engine.shortcuts.schedule import Schedule
from tabmgp.streams import Streams

KNOTS = np.linspace(-3.2, 3.2, 33)  # the normal scores at which a continuous predictive is kept
ROWS_AT_ONCE = 4000  # members × rows: a predictive may hold 5,000 bins for each


@dataclass(frozen=True)
class FirstPass:
    """What is kept of it."""

    # The members' mean of quantiles [n, G]; or of class probabilities [n, K], each row scaled to
    # what it is worth: the observed row, and the rule's prior there.
    table: np.ndarray
    fixed: dict[str, np.ndarray] = field(default_factory=dict)  # by a rule, for its `Adjustment`


def first_pass(
    rule: Rule, data: Data, streams: Streams, draws: Sequence[int], steps: int, schedule: Schedule
) -> tuple[FirstPass, Rollouts]:
    """Return the pass, and the draws' first block as `roll_out` would make it."""
    count = members(rule)
    _, stop = next(schedule.blocks(data.n, steps))
    member_of_draw = member_picks(streams, draws, 1)[:, 0] % count
    block = Rollouts(np.empty((len(draws), stop), int), np.empty((len(draws), stop), data.y.dtype))

    def run(part: slice) -> np.ndarray:
        """Return some members' table, and fill in the block of the draws that they serve."""
        group = np.arange(count)[part]
        rows = np.tile(np.arange(data.n), (len(group), 1))
        predictive = rule(Context(data, rows, data.y[rows], group), rows)
        if data.classes:
            predictive = class_probabilities(predictive, rows.shape, data)
            table = predictive * (1 + prior_weight(rule))
        else:
            levels = (np.full(rows.shape, level) for level in ndtr(KNOTS))
            table = np.stack([quantiles(predictive, u, data) for u in levels], 2)

        served = np.flatnonzero(np.isin(member_of_draw, group))
        if len(served):
            shared = _Shared(predictive, group, count, prior_weight(rule))
            made = roll_out(shared, data, streams, np.take(draws, served).tolist(), stop, schedule)
            block.rows[served] = made.rows
            block.y[served] = made.y
        return table

    at_once = count if count * data.n <= ROWS_AT_ONCE else 1
    tables = Budget(at_once).in_parts(run, count)
    return FirstPass(np.concatenate(tables).mean(0), getattr(rule, "fixed_arrays", {})), block


@dataclass(frozen=True)
class _Shared:
    """A rule that answers from some members' predictive on the observed data."""

    predictive: Predictive  # [len(group), n]
    group: np.ndarray  # the numbers of those members, which are consecutive
    members: int
    prior_weight: float

    def __call__(self, context: Context, queries: np.ndarray) -> Predictive:
        member = context.member[:, None] % self.members - self.group[0]
        if isinstance(self.predictive, np.ndarray):
            return self.predictive[member, queries]
        shape = (len(self.group), context.data.n)
        return _Picked(self.predictive, shape, member * context.data.n + queries, context.data)


@dataclass(frozen=True)
class _Picked:
    """The laws at some `cells` [B, m] of a predictive of that shape, which has only a `ppf`."""

    predictive: Predictive
    shape: tuple[int, int]
    cells: np.ndarray
    data: Data

    def ppf(self, levels: np.ndarray) -> np.ndarray:
        cells, wanted = self.cells.ravel(), levels.ravel()
        order = np.argsort(cells, kind="stable")
        turn = np.arange(len(cells)) - np.searchsorted(cells[order], cells[order])
        y, asked = np.empty(len(cells)), np.full(self.shape, 0.5)
        # One call takes one level for each cell, so a cell's k-th level goes into the k-th call.
        for chosen in np.split(order[np.argsort(turn)], np.cumsum(np.bincount(turn))[:-1]):
            asked.flat[cells[chosen]] = wanted[chosen]
            y[chosen] = quantiles(self.predictive, asked, self.data).flat[cells[chosen]]
        return y.reshape(levels.shape)

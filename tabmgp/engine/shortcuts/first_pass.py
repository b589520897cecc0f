"""The first pass sees the observed data alone, so it is run once and serves every rollout.

Shapes: n observed rows, B rollouts, m queries, K classes, G knots.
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
    """What is kept of the first pass, so that the control variates need no model."""

    # The members' mean of quantiles [n, G]; or of class probabilities [n, K], each row scaled to
    # what it is worth: the observed row, and the rule's prior there.
    table: np.ndarray
    fixed: dict[str, np.ndarray] = field(default_factory=dict)  # by a rule, for its `Adjustment`


def first_pass(
    rule: Rule, data: Data, streams: Streams, draws: Sequence[int], steps: int, schedule: Schedule
) -> tuple[FirstPass, Rollouts]:
    """Return the pass, and the draws' first block as `roll_out` would make it."""
    member_count = members(rule)
    member_of_draw = member_picks(streams, draws, 1)[:, 0] % member_count
    _, stop = next(schedule.blocks(data.n, steps))
    shape = (len(draws), stop)
    block = Rollouts(np.empty(shape, int), np.empty(shape, data.y.dtype))

    def ask_members(part: slice) -> np.ndarray:
        """Return some members' tables, and fill in the block of the draws that they serve."""
        group = np.arange(member_count)[part]
        rows = np.tile(np.arange(data.n), (len(group), 1))
        predictive = rule(Context(data, rows, data.y[rows], group), rows)
        if data.classes:
            predictive = class_probabilities(predictive, rows.shape, data)
            tables = predictive * (1 + prior_weight(rule))
        else:
            tables = _quantiles_at_knots(predictive, rows.shape, data)

        served = np.flatnonzero(np.isin(member_of_draw, group))
        if len(served):
            shared = _SharedRule(predictive, group, member_count, prior_weight(rule))
            served_draws = np.take(draws, served).tolist()
            rollouts = roll_out(shared, data, streams, served_draws, stop, schedule)
            block.rows[served] = rollouts.rows
            block.y[served] = rollouts.y
        return tables

    at_once = member_count if member_count * data.n <= ROWS_AT_ONCE else 1
    tables = np.concatenate(Budget(at_once).in_parts(ask_members, member_count))
    return FirstPass(tables.mean(0), getattr(rule, "fixed_arrays", {})), block


def _quantiles_at_knots(predictive: Predictive, shape: tuple[int, ...], data: Data) -> np.ndarray:
    """Return the quantiles [members, n, G] of a continuous predictive of that shape."""
    by_knot = [quantiles(predictive, np.full(shape, level), data) for level in ndtr(KNOTS)]
    return np.stack(by_knot, 2)


@dataclass(frozen=True)
class _SharedRule:
    """A rule that answers from some members' predictive on the observed data."""

    predictive: Predictive  # [len(group), n]
    group: np.ndarray  # the numbers of those members, which are consecutive
    members: int  # the size of the whole ensemble
    prior_weight: float

    def __call__(self, context: Context, queries: np.ndarray) -> Predictive:
        place_in_group = context.member[:, None] % self.members - self.group[0]
        if isinstance(self.predictive, np.ndarray):
            return self.predictive[place_in_group, queries]
        n = context.data.n
        cells = place_in_group * n + queries
        return _PickedLaws(self.predictive, (len(self.group), n), cells, context.data)


@dataclass(frozen=True)
class _PickedLaws:
    """The laws at some cells of a predictive that cannot be indexed, since it has only a `ppf`."""

    predictive: Predictive
    shape: tuple[int, int]  # the predictive's
    cells: np.ndarray  # [B, m]: flat positions in that shape, with repeats
    data: Data

    def ppf(self, levels: np.ndarray) -> np.ndarray:
        cells = self.cells.ravel()
        flat_levels = levels.ravel()
        y = np.empty(len(cells))
        asked = np.full(self.shape, 0.5)  # a cell that nobody wants needs a valid level too
        for queries in _rounds_without_repeats(cells):  # one call takes one level for each cell
            asked.flat[cells[queries]] = flat_levels[queries]
            y[queries] = quantiles(self.predictive, asked, self.data).flat[cells[queries]]
        return y.reshape(levels.shape)


def _rounds_without_repeats(cells: np.ndarray) -> list[np.ndarray]:
    """Split the positions of `cells` into rounds. A cell's k-th occurrence is in the k-th round."""
    order = np.argsort(cells, kind="stable")
    ascending = cells[order]
    occurrence = np.arange(len(cells)) - np.searchsorted(ascending, ascending)
    round_ends = np.cumsum(np.bincount(occurrence))
    return np.split(order[np.argsort(occurrence)], round_ends[:-1])

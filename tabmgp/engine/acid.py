"""How far a rule is from a martingale: the terms of the paper's a.c.i.d. sum, for classes.

A rule is "almost conditionally identically distributed" if the expected changes of its predictive
have a finite sum. Equation 11 of the paper takes them at one x*, which every future row repeats:

    Σ_i Σ_y | E p_{i+1}(y | x*) - p_i(y | x*) |

Shapes: S points x*, i rows so far, G values of i, K classes.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from tabmgp.data.dataset import Data
from tabmgp.engine.martingale import EXACT, roll_out
from tabmgp.engine.rule import Context, Rule, class_probabilities, members
from tabmgp.engine.shortcuts.schedule import Schedule
from tabmgp.streams import Streams

POINTS = 10  # the observed rows that serve as x*, each with a rollout of its own
SPACING = 20  # the steps from one term that is computed to the next


def terms(
    rule: Rule,
    data: Data,
    streams: Streams,
    steps: int,
    schedule: Schedule = EXACT,
    progress: Callable[[float], None] = lambda share: None,
) -> tuple[np.ndarray, np.ndarray]:
    """Return the sizes i [G], and the sum's term [S, G] for each x* at each of them."""
    count = min(POINTS, data.n)
    points = streams.rng("acid").choice(data.n, count, replace=False)[:, None]  # [S, 1]
    future_rows = points.repeat(steps, 1)
    uncoupled = replace(schedule, restore=False)
    imagined = roll_out(rule, data, streams, range(count), steps, uncoupled, rows=future_rows)
    rows, y = imagined.after(data)

    sizes = np.arange(data.n, data.n + steps + 1, SPACING)
    terms_by_size = []
    for i in sizes:
        terms_by_size.append(_term(rule, data, rows[:, :i], y[:, :i], points))
        progress(SPACING / steps)
    return sizes, np.stack(terms_by_size, 1)


def _term(
    rule: Rule, data: Data, rows: np.ndarray, y: np.ndarray, points: np.ndarray
) -> np.ndarray:
    """Return Σ_y |E p_{i+1}(y | x*) - p_i(y | x*)| as [S], after those rows and y [S, i]."""
    present = _ensemble_chances(rule, data, rows, y, points)
    next_rows = np.hstack([rows, points])
    expected = np.zeros_like(present)
    for k in np.flatnonzero(present.any(0)):  # each class that the next row can have
        next_y = np.hstack([y, np.full_like(points, k)])
        expected += present[:, [k]] * _ensemble_chances(rule, data, next_rows, next_y, points)
    return np.abs(expected - present).sum(1)


def _ensemble_chances(
    rule: Rule, data: Data, rows: np.ndarray, y: np.ndarray, points: np.ndarray
) -> np.ndarray:
    """Return the whole ensemble's class probabilities [S, K] at each x*, given its own context."""
    by_member = []
    for member in range(members(rule)):
        context = Context(data, rows, y, np.full(len(y), member))
        by_member.append(class_probabilities(rule(context, points), points.shape, data))
    return np.mean(by_member, 0)[:, 0]

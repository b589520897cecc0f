"""How far a rule is from a martingale: the terms of the paper's a.c.i.d. sum, for classes."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from tabmgp.data.dataset import Data
from tabmgp.engine.martingale import EXACT, roll_out
from tabmgp.engine.rule import Context, Rule, class_probabilities, members
from tabmgp.engine.shortcuts.schedule import Schedule
from tabmgp.streams import Streams

POINTS, SPACING = 10, 20


def terms(
    rule: Rule,
    data: Data,
    streams: Streams,
    steps: int,
    schedule: Schedule = EXACT,
    progress: Callable[[float], None] = lambda share: None,
) -> tuple[np.ndarray, np.ndarray]:
    """Sizes i [G], and Σ_y |E p_{i+1}(y | x*) - p_i(y | x*)| as [x*, G]. Every future x is x*."""
    stars = streams.rng("acid").choice(data.n, min(POINTS, data.n), replace=False)[:, None]
    fixed = stars.repeat(steps, 1)
    uncoupled = replace(schedule, restore=False)
    imagined = roll_out(rule, data, streams, range(len(stars)), steps, uncoupled, rows=fixed)
    rows, y = imagined.after(data)
    classes = np.arange(data.class_count)

    def predict(rows: np.ndarray, y: np.ndarray) -> np.ndarray:  # the whole ensemble's: [x*, K]
        contexts = (Context(data, rows, y, np.full(len(y), m)) for m in range(members(rule)))
        answers = [class_probabilities(rule(c, stars), stars.shape, data) for c in contexts]
        return np.mean(answers, 0)[:, 0]

    sizes, gaps = np.arange(data.n, data.n + steps + 1, SPACING), []
    for i in sizes:
        now, longer = predict(rows[:, :i], y[:, :i]), np.hstack([rows[:, :i], stars])
        expected = sum(
            now[:, [k]] * predict(longer, np.hstack([y[:, :i], np.full_like(stars, k)]))
            for k in classes[now.any(0)]
        )
        gaps.append(np.abs(expected - now).sum(1))
        progress(SPACING / steps)
    return sizes, np.stack(gaps, 1)

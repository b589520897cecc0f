"""How far a rule is from a martingale: the terms of the paper's a.c.i.d. sum, for classes."""

from collections.abc import Callable

import numpy as np

from tabmgp.data.dataset import Data
from tabmgp.methods.martingale import roll_out
from tabmgp.rules.protocol import Context, Rule, members
from tabmgp.streams import Streams

POINTS, SPACING = 10, 20


def terms(
    rule: Rule,
    data: Data,
    streams: Streams,
    steps: int,
    refresh: float = 0.0,
    progress: Callable[[int], None] = lambda steps: None,
) -> tuple[np.ndarray, np.ndarray]:
    """Sizes i [G], and Σ_y |E p_{i+1}(y | x*) - p_i(y | x*)| as [x*, G]. Every future x is x*."""
    stars = streams.rng("acid").choice(data.n, min(POINTS, data.n), replace=False)[:, None]
    fixed = stars.repeat(steps, 1)
    rows, y = roll_out(rule, data, streams, range(len(stars)), steps, refresh, rows=fixed).after(
        data
    )
    classes = np.arange(len(data.classes or []))

    def predict(rows: np.ndarray, y: np.ndarray) -> np.ndarray:  # the whole ensemble's: [x*, K]
        contexts = (Context(data, rows, y, np.full(len(y), m)) for m in range(members(rule)))
        answers = (rule(context, stars) for context in contexts)
        return np.mean([a.y[..., None] == classes if hasattr(a, "y") else a for a in answers], 0)[
            :, 0
        ]

    sizes, gaps = np.arange(data.n, data.n + steps + 1, SPACING), []
    for i in sizes:
        now, longer = predict(rows[:, :i], y[:, :i]), np.hstack([rows[:, :i], stars])
        expected = sum(
            now[:, [k]] * predict(longer, np.hstack([y[:, :i], np.full_like(stars, k)]))
            for k in classes[now.any(0)]
        )
        gaps.append(np.abs(expected - now).sum(1))
        progress(SPACING)
    return sizes, np.stack(gaps, 1)

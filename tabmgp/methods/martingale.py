"""Algorithm 1: imagine the rest of the dataset. The minimiser on each rollout is one draw.

Shapes: B rollouts in lockstep, n observed rows, T steps, N = n + T.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from tabmgp.data.dataset import Data
from tabmgp.errors import TabMGPError
from tabmgp.methods.coupling import couple
from tabmgp.methods.urn import urn
from tabmgp.rules.protocol import Context, Rule, draw
from tabmgp.streams import Streams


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
    refresh: float = 0.0,
    restore: bool = False,
    known: Rollouts | None = None,
    rows: np.ndarray | None = None,
    progress: Callable[[int], None] = lambda steps: None,
) -> Rollouts:
    """With refresh = 0, Algorithm 1 in law. Goes on from `known`; `rows` replaces the urn."""
    n = data.n
    drawn, copied = urn(n, streams.uniform("x", draws, steps))  # x does not depend on y
    blank = np.zeros(drawn.shape, data.y.dtype)
    rows, y = Rollouts(drawn if rows is None else rows, blank).after(data)  # [B, N]
    levels = streams.uniform("y", draws, steps)
    lots = (streams.uniform("member", draws, steps) * 2**40).astype(int)
    done = 0 if known is None else known.y.shape[1]
    y[:, n : n + done] = known.y if known else 0

    for turn, (start, stop) in enumerate(blocks(n, steps, refresh)):
        if stop > done:
            # The ensemble's predictive is its members' mean, so one member at random is exact.
            member = lots[:, 0] + turn if refresh else lots[:, start]
            context = Context(data, rows[:, : n + start], y[:, : n + start], member)
            queries, u = rows[:, n + start : n + stop], levels[:, start:stop]
            if restore and stop - start > 1:
                u = couple(context, queries, u, copied[:, start:stop])
            new = _checked(draw(rule(context, queries), u), u.shape, data)
            y[:, n + max(start, done) : n + stop] = new[:, max(done - start, 0) :]
        progress(stop - start)
    return Rollouts(rows[:, n:], y[:, n:])


def blocks(n: int, steps: int, refresh: float) -> Iterator[tuple[int, int]]:
    """The steps that each pass serves: a share `refresh` of the rows so far, and at least one."""
    start = 0
    while start < steps:
        stop = start + max(1, int(refresh * (n + start) + 1e-9))
        yield start, min(stop, steps)
        start = stop


def tail_weights(streams: Streams, draws: Sequence[int], size: int) -> np.ndarray:
    """Dirichlet(1, …, 1) up to scale: a Bayesian bootstrap stands in for the steps beyond N."""
    return -np.log(streams.uniform("tail", draws, size))


def _checked(y: np.ndarray, shape: tuple, data: Data) -> np.ndarray:
    valid = np.isin(y, range(len(data.classes))) if data.classes else np.isfinite(y)
    if y.shape != shape or not valid.all():
        raise TabMGPError(
            "the predictive rule gave an invalid y; it must return finite class probabilities "
            "[rollouts, queries, classes], or a distribution with a finite ppf [rollouts, queries]"
        )
    return y

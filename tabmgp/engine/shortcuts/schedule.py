"""Which steps of a rollout each pass of the rule serves. Those steps are the pass's block."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass

PASSES = 6  # the default: at n, 1.2n, 1.5n, 2n, 3n and 6n rows
ROUNDING = 1e-9  # keeps a product such as 0.29 × 100 from falling short of a whole number


@dataclass(frozen=True)
class Schedule:
    """Either `passes` that are even in 1/N, or geometric blocks. The default is a pass a step.

    >>> from tabmgp.engine.shortcuts.schedule import Schedule
    >>> list(Schedule(passes=3).blocks(n=100, steps=500))
    [(0, 50), (50, 200), (200, 500)]
    """

    refresh: float = 0.0  # a block's steps, as a share of the rows so far
    restore: bool = False  # couple the steps of a block: see coupling.py
    passes: int | None = None

    @property
    def exact(self) -> bool:
        """Whether this is Algorithm 1 in law."""
        return not (self.passes or self.refresh)

    def blocks(self, n: int, steps: int) -> Iterator[tuple[int, int]]:
        """Return each pass's first step and the next one's.

        More steps move none but the last stop, so a longer rollout can go on from a shorter one.
        """
        if self.passes:
            all_starts = _starts_even_in_variance(n, self.passes)
        else:
            all_starts = _geometric_starts(n, self.refresh)
        starts = list(itertools.takewhile(lambda start: start < steps, all_starts))
        stops = [*starts[1:], steps]
        return zip(starts, stops, strict=True)

    def rows(self, n: int, steps: int, done: int = 0) -> int:
        """Return the rows that go through a network for one rollout that has `done` steps."""
        blocks = self.blocks(n, steps)
        return sum(pass_rows(n, start, stop) for start, stop in blocks if stop > done)


def _starts_even_in_variance(n: int, passes: int) -> Iterator[int]:
    """Yield the first step of each of that many passes, but for any that would have no step.

    A martingale's variance grows like 1/n - 1/N, and each pass gets an equal share of its limit.
    So pass k starts at N = n · passes / (passes - k).
    """
    previous = -1
    for k in range(passes):
        start = round(n * k / (passes - k))
        if start > previous:
            yield start
            previous = start


def _geometric_starts(n: int, refresh: float) -> Iterator[int]:
    """Yield without end the first steps of blocks that each add that share to the rows so far."""
    start = 0
    while True:
        yield start
        start += max(1, int(refresh * (n + start) + ROUNDING))


def pass_rows(n: int, start: int, stop: int) -> int:
    """Return the most rows that one pass takes: its context, and its distinct queries."""
    return n + start + min(n, stop - start)

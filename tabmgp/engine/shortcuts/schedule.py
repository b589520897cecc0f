"""Which steps of a rollout each pass of the rule serves."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass

PASSES = 6


@dataclass(frozen=True)
class Schedule:
    """Either `passes` that are even in 1/N, or geometric blocks. The default is a pass a step."""

    refresh: float = 0.0  # a block's steps, as a share of the rows so far
    restore: bool = False  # couple the steps of a block: see coupling.py
    passes: int | None = None

    @property
    def exact(self) -> bool:
        """Whether this is Algorithm 1 in law."""
        return not (self.passes or self.refresh)

    def blocks(self, n: int, steps: int) -> Iterator[tuple[int, int]]:
        """Each pass's first step and the next one's. More steps move none but the last stop."""
        starts = list(itertools.takewhile(lambda start: start < steps, self._starts(n)))
        return zip(starts, [*starts[1:], steps], strict=True)

    def _starts(self, n: int) -> Iterator[int]:
        start = 0
        yield start
        if self.passes:
            # The variance grows like 1/n - 1/N, so each pass gets an equal share of it.
            for k in range(1, self.passes):
                if (due := round(n * k / (self.passes - k))) > start:
                    yield (start := due)
            return
        while True:
            yield (start := start + max(1, int(self.refresh * (n + start) + 1e-9)))

    def rows(self, n: int, steps: int, done: int = 0) -> int:
        """The rows that go through a network for one rollout that has `done` steps already."""
        return sum(pass_rows(n, *block) for block in self.blocks(n, steps) if block[1] > done)


def pass_rows(n: int, start: int, stop: int) -> int:
    """The context of a pass, and its distinct queries at most."""
    return n + start + min(n, stop - start)

"""Saying how long a piece of work will take, to whoever listens."""

import contextlib
import time
from collections.abc import Callable, Iterator

Listener = Callable[[str, float], None]  # hears what is being done, and the seconds that are left

QUIET_SECONDS = 10  # work that takes longer says so

_listeners: list[Listener] = []


@contextlib.contextmanager
def heard_by(listener: Listener) -> Iterator[None]:
    """For all work that is done within this."""
    _listeners.append(listener)
    try:
        yield
    finally:
        _listeners.remove(listener)


def tell(what: str, seconds: float) -> None:
    """That this work will take so much longer."""
    for listener in _listeners[-1:]:
        listener(what, seconds)


class TimeEstimate:
    """Called with each part of the `total` as it is done, it tells how long the rest will take."""

    def __init__(self, what: str, total: int) -> None:
        self.what, self.total, self.done, self.started = what, total, 0, time.perf_counter()

    def __call__(self, part: int) -> None:
        self.done += part
        tell(self.what, (time.perf_counter() - self.started) * (self.total - self.done) / self.done)


def duration(seconds: float) -> str:
    """In a unit that suits it, to two digits."""
    for length, name in ((86400, "days"), (3600, "hours"), (60, "minutes")):
        if seconds >= 2 * length:
            return f"{float(f'{seconds / length:.2g}'):g} {name}"
    return f"{float(f'{seconds:.2g}'):g} s"

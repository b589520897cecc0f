"""Saying how long a piece of work will take, to whoever listens."""

import contextlib
import time
from collections.abc import Callable, Iterator

Listener = Callable[[str, float], None]  # hears what is being done, and the seconds that are left

QUIET_SECONDS = 10  # work that takes longer says so
_SECONDS_IN = {"days": 86400, "hours": 3600, "minutes": 60}

_listeners: list[Listener] = []


@contextlib.contextmanager
def heard_by(listener: Listener) -> Iterator[None]:
    """Send the listener the estimates of all work that is done within this block."""
    _listeners.append(listener)
    try:
        yield
    finally:
        _listeners.remove(listener)


def tell(what: str, seconds: float) -> None:
    """Tell the newest listener, if there is one, that this work will take so much longer."""
    for listener in _listeners[-1:]:  # a slice, since another thread may empty the list
        listener(what, seconds)


class TimeEstimate:
    """Called with each part of the `total` as it is done, it tells how long the rest will take."""

    def __init__(self, what: str, total: int) -> None:
        self.what = what
        self.total = total
        self.done = 0
        self.started = time.perf_counter()

    def __call__(self, part: int) -> None:
        self.done += part
        elapsed = time.perf_counter() - self.started
        tell(self.what, elapsed * (self.total - self.done) / self.done)


def duration(seconds: float) -> str:
    """Return that time in words, to two digits and in a unit that suits it.

    >>> from tabmgp.engine.time_estimate import duration
    >>> duration(10_000)
    '2.8 hours'
    """
    for unit, length in _SECONDS_IN.items():
        if seconds >= 2 * length:
            return f"{_two_digits(seconds / length)} {unit}"
    return f"{_two_digits(seconds)} s"


def _two_digits(value: float) -> str:
    rounded = float(f"{value:.2g}")
    return f"{rounded:g}"  # 120, where .2g alone would write 1.2e+02

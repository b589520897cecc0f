"""The moment at which a sweep with `hours=` stops.

It is a time of day, and not a duration, so that it means the same in the command's own process,
in a worker, and in a job that has waited in a queue or has been requeued.
"""

import contextlib
import math
import signal
import sys
import threading
import time
import traceback
from collections.abc import Iterator
from dataclasses import dataclass
from types import FrameType

SECONDS_AN_HOUR = 3600
GRACE_SECONDS = 2  # that work gets after the deadline to stop by itself
_LONGEST_ALARM_SECONDS = 10**8  # some systems refuse a longer one


def now() -> float:
    """Return the seconds since the epoch, on which the machines of a cluster agree."""
    return time.time()


@dataclass(frozen=True)
class Deadline:
    """A moment after which no more work is done."""

    moment: float  # in seconds since the epoch

    def has_passed(self) -> bool:
        """Return whether the time is up."""
        return now() >= self.moment


NEVER = Deadline(math.inf)


def after(hours: float | None) -> Deadline:
    """Return the deadline that lies so many hours from now. Without hours there is none."""
    if hours is None:
        return NEVER
    return Deadline(now() + hours * SECONDS_AN_HOUR)


@contextlib.contextmanager
def enforced(deadline: Deadline, stop: type[BaseException]) -> Iterator[None]:
    """Raise `stop` inside the block, as Ctrl-C would, if it runs on past the deadline.

    This is for work that never looks at the deadline, such as a user's method. It needs an alarm
    signal, so it does nothing on Windows or outside the main thread.
    """
    is_main_thread = threading.current_thread() is threading.main_thread()
    if sys.platform == "win32" or deadline == NEVER or not is_main_thread:
        yield
        return

    def ring(number: int, frame: FrameType | None) -> None:
        # The report is still to be written, and a half-imported library would break it.
        if deadline.has_passed() and not _is_importing(frame):
            signal.setitimer(signal.ITIMER_REAL, 0)
            raise stop

    seconds_left = min(max(deadline.moment - now(), 0), _LONGEST_ALARM_SECONDS)
    earlier_handler = signal.signal(signal.SIGALRM, ring)
    try:
        signal.setitimer(signal.ITIMER_REAL, seconds_left + GRACE_SECONDS, GRACE_SECONDS)
        yield
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, earlier_handler)


def _is_importing(frame: FrameType | None) -> bool:
    """Return whether the frame runs as a part of an import."""
    callers = (caller for caller, _ in traceback.walk_stack(frame))
    return any(caller.f_code.co_name == "_find_and_load" for caller in callers)

"""The moment at which a sweep with `hours=` stops.

It is a time of day, and not a duration, so that it means the same in the command's own process,
in a worker, and in a job that has waited in a queue or has been requeued.
"""

import math
import time
from dataclasses import dataclass

SECONDS_AN_HOUR = 3600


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

"""A progress bar with the time left. Where there is no terminal, a line now and then."""

import contextlib
import datetime
import sys
import threading
import time
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from rich import progress
from rich.console import Console
from rich.text import Text

from tabmgp.engine import time_estimate
from tabmgp.engine.time_estimate import QUIET_SECONDS, duration
from tabmgp.report import log
from tabmgp.report.console import ForgivingStream, tell

SHORT_SECONDS = 3  # a piece of work that is not worth a line
_ERASE_LINE = "\r\x1b[2K"  # a carriage return, and ANSI's "erase in line"


class _Reading(NamedTuple):
    """How much was done by some time."""

    time: float
    done: float


class Estimate:
    """The time left, from the rate since work was first heard of: all before that is set-up."""

    def __init__(self, total: float) -> None:
        self.total = total
        self._first: _Reading | None = None
        self._latest = _Reading(0.0, 0.0)
        self._step_seconds = 0.0  # between the last two readings

    def hear(self, now: float, done: float) -> None:
        """Note that this much is done in all."""
        reading = _Reading(now, done)
        if self._first is None:
            self._first = reading
            self._latest = reading
        elif done > self._latest.done:
            self._step_seconds = now - self._latest.time
            self._latest = reading

    def seconds_left(self, now: float) -> float | None:
        """Return the seconds left, or None until there is a rate."""
        first = self._first
        latest = self._latest
        if first is None or latest.done <= first.done:
            return None
        left = (self.total - latest.done) * (latest.time - first.time) / (latest.done - first.done)
        # It counts down between steps, but by one step's time at most.
        elapsed = min(now - latest.time, self._step_seconds)
        return max(left - elapsed, 0)

    def words(self, now: float) -> str:
        """Return words like `0:01:30 left`, or nothing while the time is not known."""
        left = self.seconds_left(now)
        if left is None:
            return ""
        return f"{datetime.timedelta(seconds=round(left))} left"


class _TimeLeft(progress.ProgressColumn):
    """The column of the bar that shows our estimate in place of rich's own."""

    def __init__(self, estimate: Estimate) -> None:
        super().__init__()
        self.estimate = estimate

    def render(self, task: progress.Task) -> Text:
        return Text(self.estimate.words(time.monotonic()), style="progress.remaining")


class _Bar:
    """What is done and what has been said of it. Each worker's thread may call its methods."""

    def __init__(self, total: int, logged: bool) -> None:
        stream: Any = ForgivingStream(sys.stderr)
        self.console = Console(file=stream)
        is_live = total > 0 and (self.console.is_terminal or self.console.is_jupyter)
        self.is_on_terminal = is_live and self.console.is_interactive
        self.logged = logged and not is_live
        self.estimate = Estimate(total)
        self.display = progress.Progress(
            progress.TextColumn("{task.description}", markup=False),
            progress.BarColumn(),
            progress.TaskProgressColumn(),
            _TimeLeft(self.estimate),
            console=self.console,
            transient=True,
            disable=not is_live,
        )
        self.display.add_task("", total=total)
        self.task = self.display.tasks[0]
        self.lock = threading.Lock()
        self.started = time.monotonic()
        self.last_line_at = self.started
        self.done_at_last_line = 0.0
        self.foreseen_end = self.started

    def advance(
        self, share: float | None = None, at: float | None = None, text: str | None = None
    ) -> None:
        """Hear that a `share` of an item more is done, or `at` items in all."""
        with self.lock:
            self.display.update(self.task.id, advance=share, completed=at, description=text)
            now = time.monotonic()
            begins_first_item = text is not None and not self.task.completed
            if not begins_first_item:  # any later word, even of no work, says that set-up is over
                self.estimate.hear(now, self.task.completed)
            if self.logged:
                self._log_if_due(now)

    def expect(self, what: str, seconds: float) -> None:
        """Say how long a long piece of work will take, until whole items give the time left."""
        with self.lock:
            end = time.monotonic() + seconds
            is_long = seconds > SHORT_SECONDS and end - self.started > QUIET_SECONDS
            is_news = end > self.foreseen_end + max(SHORT_SECONDS, seconds / 2)
            if is_long and is_news and self.task.completed < 1:
                self.foreseen_end = end
                line = f"Making {what}: about {duration(seconds)} more."
                log.write(line)
                self.console.out(line, highlight=False)

    def _log_if_due(self, now: float) -> None:
        done = self.task.completed
        pause = max(QUIET_SECONDS, (now - self.started) / 10)  # ever longer, to keep a log short
        if done <= self.done_at_last_line or now - self.last_line_at <= pause:
            return
        self.last_line_at = now
        self.done_at_last_line = done
        line = f"{done / self.estimate.total:4.0%} {self.task.description}"
        time_left = self.estimate.words(now)
        if time_left:
            line += f", {time_left}"
        tell(line)


_shown: list[_Bar] = []


def make_room() -> None:
    """Erase any bar from the terminal, so that a line can be printed. The bar comes back below."""
    for shown in _shown:
        if shown.is_on_terminal:
            shown.console.file.write(_ERASE_LINE)
            shown.console.file.flush()


@contextlib.contextmanager
def bar(total: int, logged: bool = True) -> Iterator[Callable[..., None]]:
    """Show the progress through `total` items, and yield `advance(share, at=None, text=None)`."""
    shown = _Bar(total, logged)
    with shown.display, time_estimate.heard_by(shown.expect):
        _shown.append(shown)
        try:
            yield shown.advance
        finally:
            _shown.remove(shown)

"""A progress bar with the time left. Where there is no terminal, a line now and then."""

import contextlib
import datetime
import sys
import threading
import time
from collections.abc import Callable, Iterator
from typing import Any

from rich import progress
from rich.console import Console
from rich.text import Text

from tabmgp.engine import time_estimate
from tabmgp.engine.time_estimate import QUIET_SECONDS, duration
from tabmgp.report.console import ForgivingStream, tell

SHORT_SECONDS = 3  # a piece of work that is not worth a line


class Estimate:
    """The time left, from the rate since work was first heard of: all before that is set-up."""

    def __init__(self, total: float) -> None:
        self.total = total
        self._first: tuple[float, float] | None = None  # a time, and what was done by then
        self._last = (0.0, 0.0)
        self._step_seconds = 0.0

    def hear(self, now: float, done: float) -> None:
        """That much is done in all."""
        if self._first is None:
            self._first = self._last = now, done
        elif done > self._last[1]:
            self._step_seconds, self._last = now - self._last[0], (now, done)

    def seconds_left(self, now: float) -> float | None:
        """None until there is a rate. It counts down between steps, by one step's time at most."""
        if self._first is None or self._last[1] <= self._first[1]:
            return None
        (began, done_before), (heard, done) = self._first, self._last
        left = (self.total - done) * (heard - began) / (done - done_before)
        return max(left - min(now - heard, self._step_seconds), 0)

    def words(self, now: float) -> str:
        """As in `0:01:30 left`, or nothing while that is not known."""
        left = self.seconds_left(now)
        return "" if left is None else f"{datetime.timedelta(seconds=round(left))} left"


class _TimeLeft(progress.ProgressColumn):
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
        is_live = self.console.is_terminal or self.console.is_jupyter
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
                self.console.out(f"Making {what}: about {duration(seconds)} more.", highlight=False)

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


@contextlib.contextmanager
def bar(total: int, logged: bool = True) -> Iterator[Callable[..., None]]:
    """Show the progress through `total` items, and yield `advance(share, at=None, text=None)`."""
    shown = _Bar(total, logged)
    with shown.display, time_estimate.heard_by(shown.expect):
        yield shown.advance

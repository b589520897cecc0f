"""A progress bar with the time left. Where there is no terminal, a line now and then."""

import contextlib
import datetime
import sys
import threading
import time
from collections.abc import Callable, Iterator

from rich import progress
from rich.console import Console
from rich.text import Text

from tabmgp.engine import pace
from tabmgp.engine.pace import QUIET_SECONDS, duration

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


@contextlib.contextmanager
def bar(total: int, logged: bool = True) -> Iterator[Callable[..., None]]:
    """Yields `advance(share, at=None, text=None)`: part of an item more, or `at` items done.

    Until whole items give the time left, each long piece of work says its own.
    """
    console, estimate, lock = Console(stderr=True), Estimate(total), threading.Lock()
    columns = (
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.TaskProgressColumn(),
        _TimeLeft(estimate),
    )
    live = console.is_terminal or console.is_jupyter
    started = said = foreseen = time.monotonic()
    done_then = 0.0
    with progress.Progress(*columns, console=console, transient=True, disable=not live) as shown:
        task = shown.add_task("", total=total)

        def advance(
            share: float | None = None, at: int | None = None, text: str | None = None
        ) -> None:
            nonlocal said, done_then
            with lock:  # each worker's thread calls this
                shown.update(task, advance=share, completed=at, description=text)
                now, done = time.monotonic(), shown.tasks[0].completed
                if share is not None or done:  # a share of 0 says that set-up is over
                    estimate.hear(now, done)
                is_due = now - said > max(QUIET_SECONDS, (now - started) / 10)
                if logged and not live and done > done_then and is_due:
                    said, done_then = now, done
                    parts = f"{done / total:4.0%} {shown.tasks[0].description}", estimate.words(now)
                    print(", ".join(filter(None, parts)), file=sys.stderr)

        def expect(what: str, seconds: float) -> None:
            nonlocal foreseen
            with lock:
                now = time.monotonic()
                is_long = seconds > SHORT_SECONDS and now + seconds - started > QUIET_SECONDS
                is_news = now + seconds > foreseen + max(SHORT_SECONDS, seconds / 2)
                if is_long and is_news and shown.tasks[0].completed < 1:
                    foreseen = now + seconds
                    console.out(f"Making {what}: about {duration(seconds)} more.", highlight=False)

        with pace.heard_by(expect):
            yield advance

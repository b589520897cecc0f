"""A progress bar with the time left. Where there is no terminal, a line now and then."""

import contextlib
import datetime
import sys
import time
from collections.abc import Callable, Iterator

from rich import progress
from rich.console import Console

QUIET_SECONDS = 10


@contextlib.contextmanager
def bar(total: int, logged: bool = True) -> Iterator[Callable[..., None]]:
    """Yields `advance(share, at=None, text=None)`: part of an item more, or `at` items done."""
    console = Console(stderr=True)
    columns = (
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.TaskProgressColumn(),
        progress.TimeRemainingColumn(),
        "left",
    )
    live = console.is_terminal or console.is_jupyter
    started = said = time.monotonic()
    with progress.Progress(
        *columns, console=console, transient=True, disable=not live, speed_estimate_period=3600
    ) as shown:
        task = shown.add_task("", total=total)

        def advance(share: float = 0, at: int | None = None, text: str | None = None) -> None:
            nonlocal said
            shown.update(task, advance=share, completed=at, description=text)
            now, done, text = time.monotonic(), shown.tasks[0].completed, shown.tasks[0].description
            if (
                not live
                and logged
                and done
                and now - said > max(QUIET_SECONDS, (now - started) / 10)
            ):
                said, left = now, round((now - started) * max(total / done - 1, 0))
                print(
                    f"{done / total:4.0%} {text}, {datetime.timedelta(seconds=left)} left",
                    file=sys.stderr,
                )

        yield advance

"""A sweep's log: all that a command printed, and the detail that it kept off the terminal.

Each command adds to the file. As with the terminal, text that cannot be written never ends a run.
"""

import contextlib
import datetime
import threading
from collections.abc import Iterator
from pathlib import Path

NAME = "tabmgp.log"


class _Log:
    """The log of one command. Its text is held back until the sweep's folder is the command's."""

    def __init__(self, command: str) -> None:
        now = datetime.datetime.now().astimezone().isoformat(" ", "seconds")
        self.unwritten = [f"\n===== {now}  {command}\n"]
        self.path: Path | None = None
        self.lock = threading.Lock()

    def add(self, text: str) -> None:
        with self.lock:
            self.unwritten.append(text)
            if self.path is None:
                return
            content = "".join(self.unwritten).encode(errors="backslashreplace")
            self.unwritten.clear()
            with contextlib.suppress(OSError), self.path.open("ab") as file:
                file.write(content)


_kept: list[_Log] = []  # empty in Python and in a worker, which keep no log


@contextlib.contextmanager
def kept(command: str) -> Iterator[None]:
    """Keep a log of that command within the block. No file is touched before `begin_in`."""
    _kept.append(_Log(command))
    try:
        yield
    finally:
        _kept.pop()


def begin_in(folder: Path) -> None:
    """Write the text so far into the log of that folder, and all further text as it comes."""
    for log in _kept:
        log.path = folder / NAME
        log.add("")


def write(text: str) -> None:
    """Add the text as a line, if a log is being kept."""
    for log in _kept:
        log.add(f"{text}\n")

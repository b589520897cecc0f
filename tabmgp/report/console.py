"""Standard output and standard error, made harmless to the work.

A log's disk may fill up, a pipe's reader may leave, and a daemon may start us with no streams at
all. Results go to files, so none of that may end a run or fail a repetition.
"""

import contextlib
import os
import sys
from collections.abc import Iterable, Iterator
from typing import Any, TextIO

from tabmgp.report import log

_STREAM_ERRORS = (OSError, ValueError)  # a closed file raises ValueError
_STANDARD_DESCRIPTORS = (0, 1, 2)


class ForgivingStream:
    """A text stream that drops what cannot be written, and keeps the reason in `error`."""

    def __init__(self, stream: TextIO | None) -> None:
        self.stream = stream  # Python has None for a stream that was closed when it started
        self.error: Exception | None = None

    def write(self, text: str) -> int:
        """Write the text if that is possible."""
        self._attempt("write", text)
        return len(text)

    def writelines(self, lines: Iterable[str]) -> None:
        """Write the lines if that is possible."""
        for line in lines:
            self.write(line)

    def flush(self) -> None:
        """Flush the stream if that is possible."""
        self._attempt("flush")

    def close(self) -> None:
        """Leave the stream open, since one cell's code must not silence the cells after it."""

    def isatty(self) -> bool:
        """Return whether the stream is an open terminal."""
        with contextlib.suppress(*_STREAM_ERRORS):
            return self.stream is not None and self.stream.isatty()
        return False

    def __getattr__(self, name: str) -> Any:
        return getattr(self.stream, name)

    def _attempt(self, method: str, *arguments: str) -> None:
        if self.stream is None:
            return
        try:
            getattr(self.stream, method)(*arguments)
        except _STREAM_ERRORS as error:
            self.error = error


def tell(line: str) -> None:
    """Print a line on standard error at once, or drop it if that cannot be done. Log it too."""
    log.write(line)
    stream = ForgivingStream(sys.stderr)
    stream.write(f"{line}\n")  # in one piece, so that two threads' lines do not interleave
    stream.flush()


@contextlib.contextmanager
def forgiving_streams() -> Iterator[None]:
    """Make both streams forgiving for all code in the block, a user's `print` included."""
    _occupy_closed_descriptors()
    stdout: Any = ForgivingStream(sys.stdout)
    stderr: Any = ForgivingStream(sys.stderr)
    try:
        with contextlib.redirect_stdout(stdout), contextlib.redirect_stderr(stderr):
            yield
    finally:
        _drop_unwritten_text(stdout.stream)
        _drop_unwritten_text(stderr.stream)


def lost_output() -> OSError | None:
    """Return why standard output has lost text, unless its reader left as `head` does."""
    sys.stdout.flush()
    error = getattr(sys.stdout, "error", None)
    if isinstance(error, OSError) and not isinstance(error, BrokenPipeError):
        return error
    return None


def _occupy_closed_descriptors() -> None:
    """Open the null device on each standard descriptor that is closed.

    Otherwise the next file to be opened gets that number, and a C library's message to standard
    error would end up inside a stored result.
    """
    for descriptor in _STANDARD_DESCRIPTORS:
        try:
            os.fstat(descriptor)
        except OSError:
            opened = os.open(os.devnull, os.O_RDWR)  # it takes the lowest free number
            os.set_inheritable(opened, True)


def _drop_unwritten_text(stream: TextIO | None) -> None:
    """Send what a stream cannot flush to the null device, or Python would exit with status 120."""
    if stream is None:
        return
    try:
        stream.flush()
    except _STREAM_ERRORS:
        with contextlib.suppress(*_STREAM_ERRORS), open(os.devnull, "w") as nowhere:  # noqa: PTH123
            os.dup2(nowhere.fileno(), stream.fileno())

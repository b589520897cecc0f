"""Reading a stored file, and telling damage to it from a passing trouble of the reader's.

A damaged file is set aside and made again, which may take hours. So an error counts as damage only
if it lasts, and cannot be put down to this process, its memory or the disk.
"""

import errno
import io
import re
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

from tabmgp.errors import StoreError, TabMGPError, is_stop_request, one_line

Content = TypeVar("Content")

# Errors in reading that say nothing about the file. A caller may turn warnings into errors.
_OF_THE_PROCESS = MemoryError, RecursionError, ImportError, TimeoutError, InterruptedError, Warning
_SHORTAGES = errno.ENOMEM, errno.EMFILE, errno.ENFILE, errno.EAGAIN, errno.EIO, errno.ESTALE
# HDF5 and zlib say only in words that memory ran out, in errors of these types.
_OF_THE_LIBRARIES = OSError, RuntimeError, ValueError, KeyError, zlib.error
_OUT_OF_MEMORY = re.compile(r"memory allocation failed|allocate memory|out of memory", re.I)


class Damaged(TabMGPError):
    """A file's content cannot be read."""

    def __init__(self, path: Path, error: Exception) -> None:
        super().__init__(f"{path} is damaged or not a file of tabmgp's ({one_line(error)})")


def read(path: Path, parse: Callable[[io.BytesIO], Content]) -> Content:
    """Return what `parse` makes of a file's content.

    It raises FileNotFoundError if there is no such file, Damaged for a lasting fault in the
    content, and StoreError for any other trouble. A file that seems damaged gets a second reading,
    since a network file system may have answered with only a part of it.
    """
    try:
        return _read_once(path, parse)
    except Damaged:
        pass
    return _read_once(path, parse)


def _read_once(path: Path, parse: Callable[[io.BytesIO], Content]) -> Content:
    try:
        return parse(io.BytesIO(bytes_of(path)))
    except (FileNotFoundError, StoreError):
        raise
    except Exception as error:  # HDF5, zip and JSON each have several errors for broken input
        if is_stop_request(error):
            raise
        trouble = _passing_trouble(error)
        if trouble is None:
            raise Damaged(path, error) from error
        raise StoreError(
            f"cannot read {path} just now ({one_line(trouble)}), and it was left as it is; run "
            "the command again, with more memory if that ran out"
        ) from error


def bytes_of(path: Path) -> bytes:
    """Return a file's content. It raises FileNotFoundError, or for other trouble StoreError."""
    try:
        return path.read_bytes()
    except FileNotFoundError:
        raise
    except OSError as error:
        cure = "check the path and its disk, and try again"
        if isinstance(error, PermissionError | IsADirectoryError):
            cure = "check its permissions"
        raise StoreError(f"cannot read {path}: {error.strerror}; {cure}") from error


def _passing_trouble(error: BaseException | None) -> BaseException | None:
    """Return the error, or one of its causes, if it tells of this process and not of the file."""
    while error is not None:
        if isinstance(error, _OF_THE_PROCESS) or getattr(error, "errno", None) in _SHORTAGES:
            return error
        if isinstance(error, _OF_THE_LIBRARIES) and _OUT_OF_MEMORY.search(str(error)):
            return error
        error = error.__cause__ or error.__context__
    return None

"""A user's own code: a callable, or its import path."""

import contextlib
import functools
import importlib
import sys
import traceback
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from tabmgp import fingerprint
from tabmgp.errors import TabMGPError, one_line


def split(path: str) -> tuple[str, str]:
    """Return the module and the name in `package.module:name` or `package.module.name`."""
    separator = ":" if ":" in path else "."
    module, _, name = path.rpartition(separator)
    return module.removesuffix(".py"), name


def resolve(source: Any, key: str) -> Callable:
    """Return the callable at an import path. Its module may lie in the working directory."""
    if callable(source):
        return source
    module, name = split(str(source or ""))
    if not module:
        raise TabMGPError(f"set {key} to an import path, such as {key}=my_module:my_function")
    if module not in sys.modules and str(Path.cwd()) not in sys.path:
        sys.path.append(str(Path.cwd()))
    try:
        function = getattr(importlib.import_module(module), name)
    except (Exception, SystemExit) as error:
        raise TabMGPError(f"cannot import {key}={source} ({describe(error)}); check it") from error
    if not callable(function):
        raise TabMGPError(f"{key}={source} is not callable; name a function")
    return function


def label(function: Any) -> str:
    """Return the name by which results call a function, a class or an object."""
    if isinstance(function, functools.partial):
        return label(function.func)
    return getattr(function, "__name__", type(function).__name__)


def describe(error: BaseException) -> str:
    """Return the error in one line, with the last place that it passed in the user's code."""
    frames = _frames_from_our_first(error)
    # A library's Cython code has a relative path, which does not show that it is installed.
    in_python = [frame for frame in frames if not frame.filename.endswith((".pyx", ".pxi"))]
    of_user = [frame for frame in in_python if not fingerprint.is_library(frame.filename)]
    if not of_user:
        return one_line(error)
    return f"{one_line(error)}, at {of_user[-1].filename}, line {of_user[-1].lineno}"


def _frames_from_our_first(error: BaseException) -> list[traceback.FrameSummary]:
    """Return the error's frames without those before ours, which belong to tabmgp's caller."""
    frames = traceback.extract_tb(error.__traceback__)
    package = Path(__file__).parent
    for position, frame in enumerate(frames):
        if package in Path(frame.filename).parents:
            return frames[position:]
    return frames


@contextlib.contextmanager
def errors_located() -> Iterator[None]:
    """Turn an error of the user's own code into one line with its place. Ours keep their trace."""
    try:
        yield
    except TabMGPError:
        raise
    except Exception as error:
        if describe(error) == one_line(error):
            raise
        raise TabMGPError(f"your code failed ({describe(error)}); correct it") from error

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
        found = getattr(importlib.import_module(module), name)
    except (Exception, SystemExit) as error:
        raise TabMGPError(f"cannot import {key}={source} ({describe(error)}); check it") from error
    if not callable(found):
        raise TabMGPError(f"{key}={source} is not callable; name a function")
    return found


def label(function: Any) -> str:
    """The name by which results call it."""
    if isinstance(function, functools.partial):
        return label(function.func)
    return getattr(function, "__name__", type(function).__name__)


def describe(error: BaseException) -> str:
    """The error in one line, with the last place in the user's own code that it went through."""
    frames = traceback.extract_tb(error.__traceback__)
    ours = [
        i for i, frame in enumerate(frames) if Path(__file__).parent in Path(frame.filename).parents
    ]
    called = frames[ours[0] :] if ours else frames  # what came before is the caller of tabmgp
    # A library's Cython code has a relative path, which does not show that it is installed.
    in_python = [frame for frame in called if not frame.filename.endswith((".pyx", ".pxi"))]
    users = [frame for frame in in_python if not fingerprint.is_library(frame.filename)]
    if not users:
        return one_line(error)
    return f"{one_line(error)}, at {users[-1].filename}, line {users[-1].lineno}"


@contextlib.contextmanager
def errors_located() -> Iterator[None]:
    """An error from the user's own code becomes one line with its place. Ours keep their trace."""
    try:
        yield
    except TabMGPError:
        raise
    except Exception as error:
        if describe(error) == one_line(error):
            raise
        raise TabMGPError(f"your code failed ({describe(error)}); correct it") from error

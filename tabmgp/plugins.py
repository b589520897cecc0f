"""A user's own loss or rule: a callable, or its import path."""

import hashlib
import importlib
import inspect
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

from tabmgp.errors import TabMGPError, one_line


def resolve(source: Any, key: str) -> Callable:
    """`package.module:name` or `package.module.name`, from the working directory too."""
    if callable(source):
        return source
    module, _, name = str(source or "").rpartition(":" if ":" in str(source) else ".")
    if not module:
        raise TabMGPError(f"set {key} to an import path, such as {key}=my_module:my_function")
    if str(Path.cwd()) not in sys.path:
        sys.path.append(str(Path.cwd()))
    try:
        found = getattr(importlib.import_module(module.removesuffix(".py")), name)
    except Exception as error:
        raise TabMGPError(f"cannot import {key}={source} ({one_line(error)}); check it") from error
    if not callable(found):
        raise TabMGPError(f"{key}={source} is not callable; name a function")
    return found


def label(function: Callable) -> str:
    return getattr(function, "__name__", type(function).__name__)


def identity(source: Any, key: str) -> str:
    """Changes when the module that defines it is edited, so that no stale result is reused."""
    function = resolve(source, key)
    try:
        code = inspect.getsource(inspect.getmodule(function) or function)
    except (OSError, TypeError):
        code = ""
    name = source if isinstance(source, str) else label(function)
    return f"{name}@{hashlib.sha256(code.encode()).hexdigest()[:16]}"

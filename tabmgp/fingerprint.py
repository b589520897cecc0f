"""A hash of a user's function or class and of all that it can reach, as it runs in this process.

It follows arguments bound by `functools.partial`, closures, and the globals that the code names,
into the user's other modules too. Installed libraries count by name. Comments, line numbers and
the rest of a file do not count.
"""

import contextlib
import dis
import functools
import hashlib
import importlib.util
import sys
import sysconfig
import types
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

_PLAIN = (type(None), bool, int, float, complex, str, bytes, range, type(...), np.generic, Path)
_NOT_CODE = ("__doc__", "__dict__", "__weakref__", "__module__", "__firstlineno__", "_abc_impl")
_DEEPEST = 60  # of a library's objects, which may lead anywhere
_LIBRARY_ROOTS = Path(sysconfig.get_path("stdlib")), Path(__file__).parent


def fingerprint(value: Any) -> str:
    """Sixteen hex digits."""
    return _Walk(value).digest(value)[:16]


def modules_reached(value: Any) -> set[str]:
    """The user's modules whose code or values enter the fingerprint."""
    walk = _Walk(value)
    walk.digest(value)
    return walk.modules


def is_library(file: str | None) -> bool:
    """Whether that source file is Python's, an installed package's or ours."""
    if not file or file.startswith("<frozen"):
        return True
    path = Path(file)
    installed = {"site-packages", "dist-packages"} & set(path.parts)
    return bool(installed) or any(path.is_relative_to(root) for root in _LIBRARY_ROOTS)


class _Walk:
    def __init__(self, root: Any) -> None:
        while isinstance(root, functools.partial):
            root = root.func
        # The root's own package is the user's, even where it is installed.
        self.package = str(getattr(root, "__module__", "")).partition(".")[0]
        self.open: list[int] = []  # what is being walked, so that a cycle ends
        self.done: dict[int, tuple[Any, str]] = {}  # holds each value, so that no id is reused
        self.modules: set[str] = set()

    def digest(self, value: Any) -> str:
        if isinstance(value, _PLAIN):
            return _hash(repr(value).encode())
        if id(value) in self.done:
            return self.done[id(value)][1]
        if id(value) in self.open or len(self.open) > _DEEPEST:
            return type(value).__name__
        self.open.append(id(value))
        found = _hash(" ".join(map(self.digest, self._parts(value))).encode())
        self.done[self.open.pop()] = value, found
        return found

    def _is_users(self, name: str | None) -> bool:
        package = str(name).partition(".")[0]
        if package == "tabmgp" or package in sys.stdlib_module_names - {"__main__"}:
            return False
        module = sys.modules.get(str(name))
        if package == self.package or not is_library(getattr(module, "__file__", None)):
            self.modules.add(str(name))
            return True
        return False

    def _parts(self, value: Any) -> list[Any]:
        match value:
            case list() | tuple():
                return [type(value).__name__, *value]
            case dict():
                return ["dict", *(part for item in value.items() for part in item)]
            case set() | frozenset():
                return ["set", *sorted(map(self.digest, value))]
            case np.ndarray():
                content = value.tolist() if value.dtype == object else _hash(value.tobytes())
                return [str(value.dtype), value.shape, content]
            case types.ModuleType():
                return [value.__name__]
            case types.CodeType():
                names = value.co_names, value.co_varnames, value.co_argcount
                return [value.co_code, value.co_exceptiontable, value.co_consts, *names]
            case types.FunctionType():
                return self._function(value)
            case types.MethodType():
                return [value.__func__, value.__self__]
            case functools.partial():
                return [value.func, value.args, value.keywords]
            case property() | functools.cached_property():
                return [getattr(value, "fget", None) or getattr(value, "func", None)]
            case type() if self._is_users(value.__module__):
                members = {k: v for k, v in vars(value).items() if k not in _NOT_CODE}
                return [value.__qualname__, value.__bases__, members]
            case type():
                return [value.__module__, value.__qualname__]
        return _state(value)

    def _function(self, function: types.FunctionType) -> list[Any]:
        cells = [_contents(cell) for cell in function.__closure__ or ()]
        if not self._is_users(function.__globals__.get("__name__")):
            # A library's decorator holds the user's function in its closure.
            inner = [cell for cell in cells if isinstance(cell, types.FunctionType)]
            wrapped = vars(function).get("__wrapped__")
            return [function.__module__, function.__qualname__, wrapped, inner]
        names = sorted(set(_names(function.__code__)))
        reached = {
            name: function.__globals__[name] for name in names if name in function.__globals__
        }
        modules = [*reached.values(), *cells, *_imported(function.__code__)]
        reached |= self._attributes(modules, names)
        defaults = function.__defaults__, function.__kwdefaults__
        return [function.__code__, defaults, cells, reached, vars(function)]

    def _attributes(self, values: list[Any], names: list[str]) -> dict[str, Any]:
        """What those names stand for in the user's modules among the values, and in theirs."""
        found: dict[str, Any] = {}
        waiting = list(values)
        for module in waiting:
            if isinstance(module, types.ModuleType) and self._is_users(module.__name__):
                for name in names:
                    if name in vars(module) and f"{module.__name__}.{name}" not in found:
                        found[f"{module.__name__}.{name}"] = vars(module)[name]
                        waiting.append(vars(module)[name])
        return found


def _state(value: Any) -> list[Any]:
    """Of any other object: what it wraps, its numbers, or what pickle would keep of it."""
    try:
        if hasattr(value, "__wrapped__"):  # jax.jit, functools.cache, staticmethod
            return [value.__wrapped__]
        if hasattr(value, "__array__"):
            tensor = value.detach().cpu() if hasattr(value, "detach") else value
            return [np.asarray(tensor), list(getattr(value, "columns", ()))]
        reduced = value.__reduce_ex__(4)
        if isinstance(reduced, str):
            return [reduced]
        return [type(value), *(list(p) if isinstance(p, Iterator) else p for p in reduced[1:])]
    except Exception:  # a lock, a file or a compiled object has no state to read
        return [type(value), getattr(value, "__dict__", None)]


def _imported(code: types.CodeType) -> Iterator[types.ModuleType]:
    """The user's modules that the code imports in its body."""
    for instruction in dis.get_instructions(code):
        if isinstance(instruction.argval, types.CodeType):
            yield from _imported(instruction.argval)
        elif instruction.opname == "IMPORT_NAME":
            with contextlib.suppress(Exception):  # the call itself will report a failing import
                spec = importlib.util.find_spec(instruction.argval.partition(".")[0])
                if spec and not is_library(
                    spec.origin or next(iter(spec.submodule_search_locations or []))
                ):
                    yield importlib.import_module(instruction.argval)


def _names(code: types.CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _names(constant)


def _contents(cell: types.CellType) -> Any:
    try:
        return cell.cell_contents
    except ValueError:  # not assigned yet
        return None


def _hash(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()

"""Hashing data: numbers, text, arrays and frames with their labels, and the state of objects.

`joblib.hash` would not do. It sorts a dict, whose order code can read, and it cannot take a lambda.
"""

import copyreg
import functools
import hashlib
import io
import os
import random
import re
import sys
import types
import warnings
from collections.abc import Iterator, Mapping
from pathlib import PurePath
from typing import Any

import numpy as np
import pandas as pd

_PLAIN = {type(None), bool, int, float, complex, str, bytes, range, type(...)}
_LONG = 100  # from this length on, a list of plain values is hashed in one piece
_IMMUTABLE_TYPE = 1 << 8  # Py_TPFLAGS_IMMUTABLETYPE, which no class statement sets
# These belong to the process and not to the user's code. Each frozen distribution holds the first.
_OF_THE_PROCESS = np.random.mtrand._rand, random._inst, os.environ, sys.modules  # type: ignore[attr-defined]


class Code:
    """Tells a hasher about the code that it meets among the data. This one knows only names."""

    def owns(self, namespace: Mapping[str, Any]) -> bool:
        """Return whether the module with those globals is the user's."""
        return False

    def function(self, function: types.FunctionType) -> int:
        """Take note of a user's function. Return its place among its file's of the same name."""
        return 0

    def definition(self, namespace: Mapping[str, Any], name: str = "") -> None:
        """Take note of a user's module, and of the class of that name in it."""


class Hasher:
    """Hashes values. What a function does is not its concern, but the data that it holds is."""

    def __init__(self, code: Code) -> None:
        self._code = code
        self._path: dict[int, int] = {}  # the depth of each value that is being hashed, by its id
        self._done: dict[int, tuple[Any, str]] = {}  # it holds each value, so that no id is reused

    def digest(self, value: Any) -> str:
        """Return the SHA-256 of a value and of all that it holds."""
        if type(value) in _PLAIN or isinstance(value, np.generic | PurePath):
            return _hash(repr(value).encode())
        if id(value) in self._done:
            return self._done[id(value)][1]
        if id(value) in self._path:
            return f"{len(self._path) - self._path[id(value)]} levels up"
        self._path[id(value)] = len(self._path)
        digests = [self.digest(part) for part in self._parts(value)]
        del self._path[id(value)]
        found = _hash(" ".join(digests).encode())
        self._done[id(value)] = value, found
        return found

    def _parts(self, value: Any) -> list[Any]:
        """Return the simpler values that together stand for this one."""
        kind = type(value)
        if id(value) in map(id, _OF_THE_PROCESS):
            return [kind.__name__]
        if kind in (list, tuple):
            return _of_sequence(value)
        if kind in (dict, types.MappingProxyType):
            return _of_mapping(value)
        if kind in (set, frozenset):
            return ["set", *sorted(map(self.digest, value))]
        if kind in (np.ndarray, np.memmap):
            return _of_array(value)
        if isinstance(value, types.ModuleType):
            return self._of_module(value)
        if isinstance(value, types.FunctionType):
            return self._of_function(value)
        if isinstance(value, type):
            return self._of_class(value)
        if self._is_users(kind):  # its __getstate__ may leave something out
            return [kind, getattr(value, "__dict__", None), *_pickled(value)]
        return [kind, *_of_library_object(value)]

    def _is_users(self, kind: type) -> bool:
        module = sys.modules.get(kind.__module__)
        if module is None:
            return False
        if "__file__" not in vars(module) and kind.__flags__ & _IMMUTABLE_TYPE:
            return False  # compiled code, such as Cython's, makes up modules for its types
        return self._code.owns(vars(module))

    def _of_module(self, module: types.ModuleType) -> list[Any]:
        if self._code.owns(vars(module)):
            self._code.definition(vars(module))
        return ["module", module.__name__]

    def _of_function(self, function: types.FunctionType) -> list[Any]:
        name = [function.__module__, function.__qualname__]
        closure = _closure(function)
        defaults = function.__defaults__, function.__kwdefaults__
        if self._code.owns(function.__globals__):
            return [*name, self._code.function(function), closure, defaults, vars(function)]
        # A library's decorator holds the user's function, and perhaps caches of its own.
        held = [value for value in closure if callable(value) or type(value) in _PLAIN]
        return [*name, vars(function).get("__wrapped__"), held]

    def _of_class(self, kind: type) -> list[Any]:
        name = [kind.__module__, kind.__qualname__]
        if self._is_users(kind):
            self._code.definition(vars(sys.modules[kind.__module__]), kind.__qualname__)
        # A class that type() makes, or one of a file that is loaded by its path, has a false home.
        elif not any(map(self._is_users_function, vars(kind).values())):
            return name
        return [*name, type(kind), kind.__bases__, _members(kind)]

    def _is_users_function(self, value: Any) -> bool:
        if not isinstance(value, types.FunctionType) or "__file__" not in value.__globals__:
            return False
        return self._code.owns(value.__globals__)


def digest_of_settings(settings: Mapping[str, Any]) -> str:
    """Return sixteen hex digits for the keys of a config. Stored addresses depend on its form."""
    return Hasher(Code()).digest(dict(settings))[:16]


def digest_of_arguments(target: Any) -> str:
    """Return sixteen hex digits for what an instance, a partial or a closure was made with."""
    return _ArgumentHasher(Code()).digest(target)[:16]


class _ArgumentHasher(Hasher):
    """Knows all code by its name alone. Default arguments and class attributes count as code."""

    def _of_function(self, function: types.FunctionType) -> list[Any]:
        return [function.__qualname__, _closure(function)]


def _of_sequence(values: list | tuple) -> list[Any]:
    if len(values) >= _LONG and set(map(type, values)) <= _PLAIN:
        return [repr(values)]
    return [type(values).__name__, *values]


def _of_mapping(mapping: Mapping) -> list[Any]:
    if len(mapping) >= _LONG:
        return ["long dict", list(mapping), list(mapping.values())]
    parts: list[Any] = ["dict"]
    for key, value in mapping.items():
        is_docstring = type(key) is str and key == "__doc__"  # a wrapper copies its function's
        if not is_docstring:
            parts += [key, value]
    return parts


def _of_array(array: np.ndarray) -> list[Any]:
    if array.dtype.hasobject:  # its bytes are pointers
        return [str(array.dtype), array.shape, array.ravel().tolist()]
    content = np.ascontiguousarray(array).reshape(-1).view(np.uint8)
    return [str(array.dtype), array.shape, _hash(content.data)]


def _of_library_object(value: Any) -> list[Any]:
    """Return the state of an instance of a library's class, without its caches."""
    torch = sys.modules.get("torch")
    if isinstance(value, types.MethodType):
        return [value.__func__, value.__self__]
    if isinstance(value, functools.partial | functools.partialmethod):
        return [value.func, value.args, value.keywords, vars(value)]
    if isinstance(value, property):
        return [value.fget, value.fset]
    if isinstance(value, functools.cached_property):
        return [value.func]
    if isinstance(value, memoryview):
        return [np.asarray(value)]
    if isinstance(value, io.IOBase):
        return []
    if isinstance(value, pd.DataFrame):
        return [value.columns, value.index, value.attrs, *(c.array for _, c in value.items())]
    if isinstance(value, pd.Series):
        return [value.name, value.index, value.attrs, value.array]
    if isinstance(value, pd.Index):
        return [list(value.names), value.to_flat_index().array]
    if isinstance(value, pd.api.extensions.ExtensionArray):
        return _of_column(value)
    if torch and isinstance(value, torch.Tensor):  # its pickle holds an address in memory
        numbers = value.detach().cpu().to_dense()
        if numbers.dtype == torch.bfloat16:
            numbers = numbers.float()
        return [str(value.dtype), numbers.numpy(force=True)]
    if callable(value) and hasattr(value, "__wrapped__"):  # jax.jit, functools.cache, staticmethod
        return [value.__wrapped__]
    return _pickled(value)


def _of_column(column: Any) -> list[Any]:
    if isinstance(column, pd.Categorical):
        return [column.categories, column.ordered, column.codes]
    if isinstance(column, pd.arrays.NumpyExtensionArray) or column.dtype.kind in "mM":
        return [str(column.dtype), np.asarray(column)]
    return [str(column.dtype), column.tolist()]


def _pickled(value: Any) -> list[Any]:
    """Return what pickle would keep of an object, or else what it shows of itself."""
    reduce = copyreg.dispatch_table.get(type(value))  # a compiled pattern has its own
    try:
        with warnings.catch_warnings(action="ignore"):
            reduced = reduce(value) if reduce else value.__reduce_ex__(4)
    except Exception:  # a lock or a connection has no state to read
        shown = re.sub(r"0x[0-9a-fA-F]+", "", repr(value))  # without its place in memory
        return [shown, getattr(value, "__dict__", None)]
    if isinstance(reduced, str):
        return [getattr(value, "__module__", None), reduced]
    return [list(part) if isinstance(part, Iterator) else part for part in reduced]


def _members(kind: type) -> dict[str, Any]:
    """Return a class's attributes and methods, without those that Python keeps for itself."""
    members = {}
    for name, value in vars(kind).items():
        is_special = name.startswith("__") and name.endswith("__")
        if is_special and _is_generated(value):
            members[name] = getattr(value, "__defaults__", None)
        elif is_special and not callable(value):
            continue
        elif name != "_abc_impl":
            members[name] = value
    return members


def _is_generated(method: Any) -> bool:
    """Return whether a library wrote it, as `dataclass` and `namedtuple` write theirs."""
    while hasattr(method, "__wrapped__"):
        method = method.__wrapped__
    if not isinstance(method, types.FunctionType):
        return False
    return method.__code__.co_filename.startswith("<")


def _closure(function: types.FunctionType) -> list[Any]:
    values = []
    for cell in function.__closure__ or ():
        try:
            values.append(cell.cell_contents)
        except ValueError:  # it is not assigned yet
            values.append(None)
    return values


def _hash(content: bytes | memoryview) -> str:
    return hashlib.sha256(content).hexdigest()

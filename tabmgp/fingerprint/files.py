"""One of the user's files: its syntax, the globals of its module, and the part that is in use."""

import hashlib
import importlib.machinery
import importlib.util
import sys
import types
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from tabmgp.fingerprint import syntax
from tabmgp.fingerprint.syntax import Import, Statement, Summary

# Python puts these into a module. None of them says what its code does.
_BOOKKEEPING = {
    "__annotations__", "__builtins__", "__cached__", "__doc__", "__file__", "__loader__",
    "__name__", "__package__", "__path__", "__spec__", "__warningregistry__",
}  # fmt: skip


class Unknowable(Exception):
    """No source says what this code does. The message says why, and names a cure if it has one."""


class File:
    """A module's file. Its `namespace` is empty until the module is known to be imported."""

    def __init__(self, module: str, path: Path) -> None:
        self.module = module
        self.folder = path.parent
        self.namespace: Mapping[str, Any] = {}
        self.kept: dict[Statement, Summary] = {}

        # Its name does not depend on where the project lies, as in "package/kernels.py".
        is_package = path.stem == "__init__"
        self.package = module if is_package else module.rpartition(".")[0]
        self.name = "/".join([*filter(None, self.package.split(".")), path.name])

        if path.suffix == ".pyc" or not path.is_file():
            raise Unknowable(f"the module {module} has no source file")
        self._content = path.read_bytes()
        try:
            self.syntax = syntax.parse(self._content)
            self._is_python = True
        except (SyntaxError, ValueError):  # it is compiled or broken, and all its bytes count
            self.syntax = syntax.parse(b"")
            self._is_python = False

    def digest(self, with_docstrings: bool) -> str:
        """Return the hash of the statements that are kept, in their order."""
        if not self._is_python:
            return hashlib.sha256(self._content).hexdigest()
        parts = []
        for statement in self.syntax.statements:
            summary = self.kept.get(statement)
            if summary and summary.digest:
                parts.append(summary.digest)
            if summary and with_docstrings:
                parts += summary.docstrings
        return hashlib.sha256(ascii(parts).encode()).hexdigest()

    def absolute(self, imported: Import) -> str | None:
        """Return the full name of a module that this file imports, unless that is impossible."""
        try:
            return importlib.util.resolve_name("." * imported.level + imported.module, self.package)
        except ImportError:
            return None

    def place_of(self, function: types.FunctionType) -> int:
        """Return which of the file's functions of its name it is, since lambdas share a name.

        Raises unless the function was compiled from the text that the file has now.
        """
        code = function.__code__
        if code.co_filename != self.namespace.get("__file__"):
            raise Unknowable(f"the function {function.__name__} has no source file")
        loader = self.namespace.get("__loader__")
        if type(loader) is not importlib.machinery.SourceFileLoader:  # which may rewrite the code
            return code.co_firstlineno
        namesakes = self.syntax.functions.get(code.co_qualname, [])
        if code not in namesakes:
            raise Unknowable(
                f"Python runs an older {self.name} than the one on disk (restart it, and remove "
                "__pycache__ if this remains)"
            )
        return namesakes.index(code)

    def values(self) -> dict[str, Any]:
        """Return the module's globals, without those for which an import statement stands."""
        return {
            name: value
            for name, value in self.namespace.items()
            if name not in _BOOKKEEPING and not self._is_imported_code(name, value)
        }

    def is_bare_function(self, name: str, value: Any) -> bool:
        """Return whether that global is the file's one function of its name, and holds no data."""
        if not isinstance(value, types.FunctionType) or value.__globals__ is not self.namespace:
            return False
        if value.__defaults__ or value.__kwdefaults__ or value.__closure__ or vars(value):
            return False
        return value.__code__.co_qualname == name and len(self.syntax.functions.get(name, [])) == 1

    def _is_imported_code(self, name: str, value: Any) -> bool:
        if name not in self.syntax.imported_names:
            return False
        imported, attribute = self.syntax.imported_names[name]
        module = sys.modules.get(self.absolute(imported) or "")
        if attribute is None:
            return value is module
        is_code = callable(value) or isinstance(value, types.ModuleType)
        return is_code and getattr(module, "__dict__", {}).get(attribute) is value

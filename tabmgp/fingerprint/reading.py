"""The fingerprint of a user's function, class or object. It errs only towards changing.

1. Take the file that names the object, and each file of the user's that it imports, at any depth.
2. Drop comments and docstrings. Drop each plain function or class whose name is no word in what is
   kept, so that a second rule in a file does not change the first one's fingerprint.
3. Hash the statements that are left, and the values of the globals that they name. Those values
   include class attributes, default arguments and closures.
"""

import functools
import hashlib
import importlib
import json
import pkgutil
import re
import sys
import types
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from tabmgp import collector
from tabmgp.errors import is_stop_request, one_line
from tabmgp.fingerprint import modules, syntax, values
from tabmgp.fingerprint.files import File, Unknowable
from tabmgp.fingerprint.syntax import Summary

_DIGITS = 16  # of each part's hash
_IMPORT_PATH = re.compile(r"(?P<module>\w+(\.\w+)*)[.:](?P<name>\w+)")


@dataclass(frozen=True)
class Fingerprint:
    """The hashes of all that a piece of code consists of."""

    parts: dict[str, str]  # by names for people, such as "mine.py" and "SCALE in mine.py"
    # The values that no function reads, such as the time at which the import began.
    read_on_import: frozenset[str] = frozenset()
    doubt: str | None = None  # why the code cannot be known, if so

    @property
    def digest(self) -> str:
        """One hash of all its parts."""
        return hashlib.sha256(json.dumps(self.parts, sort_keys=True).encode()).hexdigest()[:32]


def read(module: types.ModuleType, name: str, settings: Iterable[str] = ()) -> Fingerprint:
    """Return the fingerprint of the global `name` of a module.

    `settings` are the texts among its constructor's arguments, which may name further code.
    """
    target = getattr(module, name)
    inner = target
    while isinstance(inner, functools.partial):
        inner = inner.func
    reader = _Reader(modules.OwnModules([module.__name__, str(getattr(inner, "__module__", ""))]))
    try:
        with collector.paused():  # a syntax tree is many objects and no garbage
            reader.definition(vars(module), name)
            reader.add_import(module.__name__, load=True)
            for setting in settings:
                reader.add_setting(setting)
            return reader.fingerprint(module, name)
    except Unknowable as doubt:
        return Fingerprint({}, doubt=str(doubt))
    except Exception as error:  # any object may be among the globals
        if is_stop_request(error):
            raise
        return Fingerprint({}, doubt=f"a value in it cannot be read ({one_line(error)})")


def changed(before: Mapping[str, str], now: Mapping[str, str]) -> list[str]:
    """Return the names of the parts that differ. If any file does, values are left out."""
    names = [name for name in {**now, **before} if before.get(name) != now.get(name)]
    files = [name for name in names if name.endswith(".py") and " in " not in name]
    return files or names


def _try_to_import(module: str) -> None:
    """Ignore a failure. If the module is needed, the user's own import will meet that again."""
    try:
        importlib.import_module(module)
    except (Exception, SystemExit) as error:
        if is_stop_request(error):
            raise


class _Reader(values.Code):
    """Gathers the files and the words that one object can reach, until no more turn up."""

    def __init__(self, own: modules.OwnModules) -> None:
        self._own = own
        self._files: dict[str, File] = {}  # by their paths
        self._imports: set[tuple[str, bool]] = set()  # those that have been followed
        self._words: set[str] = set()
        self._words_in_functions: set[str] = set()
        self._reads_attributes = False  # some kept code does so by a computed name
        self._imports_any = False  # some kept code imports by a computed name

    def fingerprint(self, module: types.ModuleType, name: str) -> Fingerprint:
        """Return that of a module's global, and of all that has been added."""
        self._words_in_functions.add(name)
        while True:
            self._keep_what_is_named()
            extent = self._extent()
            found = self._hash(module, name)
            # A value can lead to more code, such as a function in a registry.
            if self._extent() == extent:
                return found

    def owns(self, namespace: Mapping[str, Any]) -> bool:
        return self._own.owns(namespace)

    def function(self, function: types.FunctionType) -> int:
        self.definition(function.__globals__, function.__code__.co_qualname)
        return self._files[function.__globals__["__file__"]].place_of(function)

    def definition(self, namespace: Mapping[str, Any], name: str = "") -> None:
        if not self.owns(namespace):
            return
        self._words.add(name.partition(".")[0])
        module, path = str(namespace.get("__name__")), namespace.get("__file__")
        if not path and "__path__" in namespace:  # a folder without an __init__.py
            return
        if not path:
            raise Unknowable(f"{name or module} has no source file")
        file = self._file(module, path)
        if not file.namespace:
            file.namespace = namespace
            file.kept.clear()  # if it was a guess so far, its imports are now to be loaded
        elif file.namespace is not namespace:
            raise Unknowable(f"Python has loaded {file.name} twice")

    def add_setting(self, text: str) -> None:
        """Add the code that a key names, as in `kernel: {_target_: kernels.Matern}`."""
        self._words.update(syntax.words_of(text))
        path = _IMPORT_PATH.fullmatch(text)
        spec = self._own.find(path["module"]) if path else None
        if not (path and spec and spec.origin):
            return
        # The text may as well be a file's name, and `data.csv` must not run a script data.py.
        if ":" in text or File(spec.name, Path(spec.origin)).syntax.defines(path["name"]):
            self.add_import(spec.name, load=True)

    def add_import(self, module: str, load: bool) -> None:
        """Add a module and the packages above it, if they are the user's.

        With `load` they are imported, so that their globals count, and so that an edit in the
        middle of a run cannot reach a function that imports them late.
        """
        if (module, load) in self._imports:
            return
        self._imports.add((module, load))
        package = module.rpartition(".")[0]
        if package:
            self.add_import(package, load)
        spec = None
        if not (load and module in sys.modules):
            spec = self._own.find(module)
        if spec and spec.origin:
            self._file(module, spec.origin)
        if spec and load:
            _try_to_import(module)
        if load and sys.modules.get(module):
            self.definition(vars(sys.modules[module]))

    def _file(self, module: str, path: str) -> File:
        if path not in self._files:
            self._files[path] = File(module, Path(path))
        return self._files[path]

    def _extent(self) -> tuple[int, ...]:
        """Return counts that grow whenever anything is added."""
        files = self._files.values()
        kept = sum(len(file.kept) for file in files)
        loaded = sum(bool(file.namespace) for file in files)
        return len(files), kept, loaded, len(self._words)

    def _keep_what_is_named(self) -> None:
        extent = None
        while extent != self._extent():
            extent = self._extent()
            for file in list(self._files.values()):
                self._keep_statements(file)
            if self._imports_any:
                self._add_named_modules()

    def _keep_statements(self, file: File) -> None:
        is_whole = self._is_whole(file)
        for statement in file.syntax.statements:
            if statement in file.kept or (statement.is_for_scripts and file.module != "__main__"):
                continue
            name = statement.optional_name
            if name is None or name in self._words or is_whole:
                file.kept[statement] = statement.summary
                self._follow(file, statement.summary)

    def _is_whole(self, file: File) -> bool:
        """Return whether code can reach any definition in that file without spelling its name."""
        if "__subclasses__" in self._words:
            return True
        for summary in file.kept.values():
            if summary.reads_globals:
                return True
            if self._reads_attributes and {"modules", "__name__"} <= summary.words:
                return True
        is_named = file.module.rpartition(".")[2] in self._words
        return self._reads_attributes and (is_named or self._imports_any)

    def _follow(self, file: File, summary: Summary) -> None:
        """Add what a statement that is kept refers to."""
        self._words |= summary.words
        if summary.holds_code:
            self._words_in_functions |= summary.words
        self._reads_attributes |= summary.reads_attributes
        self._imports_any |= summary.imports_any
        moves_path = summary.holds_code and {"sys", "path"} <= summary.words
        for imported in summary.imports:
            module = file.absolute(imported)
            if not module:
                continue
            if moves_path and not modules.find_spec(module.partition(".")[0]):
                raise Unknowable(f"{file.name} finds {module} only while it runs")
            load = bool(file.namespace)
            self.add_import(module, load)
            for name in imported.names:  # each may be a module of that package
                self.add_import(f"{module}.{name}", load)

    def _add_named_modules(self) -> None:
        """Add all that an import by a computed name may mean. A guess is never imported."""
        candidates = {file.module.partition(".")[0] for file in self._files.values()}
        waiting = sorted(candidates | self._words)
        for file in list(self._files.values()):  # a name may be put together from pieces
            if not file.package and any(summary.imports_any for summary in file.kept.values()):
                beside = pkgutil.iter_modules([str(file.folder)])
                waiting += [module.name for module in beside]
        for module in waiting:
            if (module, False) in self._imports or not module.replace(".", "_").isidentifier():
                continue
            self.add_import(module, load=False)
            spec = self._own.find(module)
            folders = spec.submodule_search_locations if spec else None
            for inner in pkgutil.iter_modules(list(folders or [])):
                waiting.append(f"{module}.{inner.name}")

    def _hash(self, module: types.ModuleType, target: str) -> Fingerprint:
        hasher = values.Hasher(self)
        reads_docstrings = not self._words.isdisjoint(["__doc__", "getdoc"])
        parts: dict[str, str] = {}
        home = module.__name__
        read_on_import = set()
        for file in list(self._files.values()):
            label = file.name
            while label in parts:  # two files that were loaded by their paths
                label = f"another {label}"
            parts[label] = file.digest(reads_docstrings)[:_DIGITS]
            if file.namespace is vars(module):
                home = label
            is_whole = self._is_whole(file)
            for name, value in file.values().items():
                if name not in self._words and not is_whole:
                    continue
                if file.is_bare_function(name, value):
                    file.place_of(value)  # which raises if the file's text does not stand for it
                    continue
                parts[f"{name} in {label}"] = hasher.digest(value)[:_DIGITS]
                if name not in self._words_in_functions:
                    read_on_import.add(f"{name} in {label}")
        # Two rules may share every file, so the object's own name always counts.
        parts[f"{target} in {home}"] = hasher.digest(getattr(module, target))[:_DIGITS]
        return Fingerprint(parts, frozenset(read_on_import))

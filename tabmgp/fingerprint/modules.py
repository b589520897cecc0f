"""Telling a user's modules from libraries, and finding their files without importing them."""

import importlib.machinery
import importlib.util
import sys
import sysconfig
from collections.abc import Iterable, Mapping
from importlib.machinery import ModuleSpec
from pathlib import Path
from typing import Any

_LIBRARY_ROOTS = Path(sysconfig.get_path("stdlib")), Path(__file__).parent.parent
# These are never the user's, even if a config names one of their objects.
_LARGE_LIBRARIES = {"tabmgp", "jax", "jaxlib", "numpy", "pandas", "scipy", "sklearn", "torch"}


def is_library(file: str | None) -> bool:
    """Return whether that source file is Python's, an installed package's or ours."""
    if not file or file.startswith("<frozen"):
        return True
    path = Path(file)
    if {"site-packages", "dist-packages"} & set(path.parts):
        return True
    return any(path.is_relative_to(root) for root in _LIBRARY_ROOTS)


class OwnModules:
    """The user's modules: all that are not installed, and the packages of the modules `named`."""

    def __init__(self, named: Iterable[str]) -> None:
        packages = {_package_of(module) for module in named}
        self._named = packages - _LARGE_LIBRARIES - sys.stdlib_module_names
        self._verdicts: dict[tuple[str, str | None], bool] = {}

    def owns(self, namespace: Mapping[str, Any]) -> bool:
        """Return whether a module, given by its globals, is the user's. It may have no file."""
        module = str(namespace.get("__name__")), namespace.get("__file__")
        if module not in self._verdicts:
            self._verdicts[module] = self._owns(*module)
        return self._verdicts[module]

    def find(self, name: str) -> ModuleSpec | None:
        """Return the spec of the user's module of that name, if there is one."""
        spec = find_spec(_package_of(name))
        if spec is None or not self._owns(spec.name, _location(spec)):
            return None
        for part in name.split(".")[1:]:
            folders = list(spec.submodule_search_locations or [])
            spec = _find_in(folders, f"{spec.name}.{part}")
            if spec is None:
                return None
        return spec

    def _owns(self, name: str, file: str | None) -> bool:
        package = _package_of(name)
        if package in self._named:
            return True
        if package in _LARGE_LIBRARIES:
            return False
        if file:
            return not is_library(file)
        # A library's compiled parts and its namespaces have no file, but its package has a place.
        spec = find_spec(package)
        if spec is None:
            return True
        return not is_library(_location(spec))


def find_spec(package: str) -> ModuleSpec | None:
    """Return the spec of a top-level module or package, be it the user's or a library's."""
    try:
        return importlib.util.find_spec(package)
    except (ImportError, ValueError):  # a module that was made by hand has no spec
        return None


def _find_in(folders: list[str], name: str) -> ModuleSpec | None:
    """Return the spec of a package's module. The package need not have been imported."""
    last = name.rpartition(".")[2]
    spec = importlib.machinery.PathFinder.find_spec(last, folders)
    if spec is None:
        return None
    found = ModuleSpec(name, None, origin=spec.origin)
    if spec.submodule_search_locations is not None:
        found.submodule_search_locations = [str(Path(folder, last)) for folder in folders]
    return found


def _location(spec: ModuleSpec) -> str | None:
    """Return a module's file, or the folder of a package that has no __init__.py."""
    if spec.has_location:
        return spec.origin
    return next(iter(spec.submodule_search_locations or []), None)


def _package_of(module: str) -> str:
    return module.partition(".")[0]

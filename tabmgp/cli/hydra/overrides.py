"""KEY=VALUE arguments: Hydra's grammar, but with paths, names and formulas taken as typed."""

import difflib
import functools
import os
import re
from collections.abc import Callable
from typing import Any

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import QuotedString
from hydra.errors import HydraException
from omegaconf import OmegaConf

from tabmgp.cli.hydra import quoting
from tabmgp.config import GROUPS, KEYS, declaration_of
from tabmgp.errors import TabMGPError, unknown
from tabmgp.keys import Syntax

# A key's values, in Hydra's grammar unless the key is in TEXT. None stands for `~key`.
Grid = dict[str, list[str | None]]
Point = dict[str, str | None]

HYDRA_FOLDERS = ("hydra.run.dir", "hydra.sweep.dir")


def syntax_of(key: str) -> Syntax:
    """Return how the key's values are typed."""
    if key in HYDRA_FOLDERS:
        return Syntax.TEXT
    return declaration_of(key).syntax


def parse(arguments: list[str], parser: OverridesParser) -> Grid:
    """Each key with its values: several where it is swept. `+` and `++` change nothing here."""
    grid: Grid = {}
    for argument in arguments:
        key, equals, value = argument.lstrip("+").partition("=")
        if key.startswith("~") and key[1:]:
            if equals:
                raise TabMGPError(f"{argument!r} has a value; write {key} alone")
            grid[key[1:]] = [None]
        elif not (key and equals):
            raise TabMGPError(
                f"{argument!r} is not KEY=VALUE; quote values with spaces, or see --help"
            )
        elif syntax_of(key) is not Syntax.HYDRA and not value.startswith("choice("):
            grid[key] = _as_typed(key, value)
        else:
            grid[key] = _values(key, value, parser)
    return grid


def _as_typed(key: str, value: str) -> list[str | None]:
    """Return the values of a TEXT key that is given without `choice(...)`."""
    quote = value[:1]
    if quote in ("'", '"') and len(value) > 1 and value[-1] == quote and quote not in value[1:-1]:
        value = value[1:-1]
    if syntax_of(key) is Syntax.CODE:
        return [path.strip() for path in value.split(",")]
    if syntax_of(key) is Syntax.FILE and _names_several_files(value):
        swept = quoting.for_shell(key, quoting.each_quoted(f"choice({value})"))
        raise TabMGPError(
            f"{key} is taken as one path, commas and all; to sweep over these files, quote each "
            f"inside choice(), as in {swept}"
        )
    return [value]


def _names_several_files(value: str) -> bool:
    def exists(path: str) -> bool:
        # Unlike Path's, these two do not raise on a name that is too long or an unknown user.
        return os.path.exists(os.path.expanduser(path))  # noqa: PTH110, PTH111

    paths = [path.strip("'\"") for path in quoting.items(value)]
    return len(paths) > 1 and not exists(value) and all(map(exists, paths))


def _values(key: str, value: str, parser: OverridesParser) -> list[str | None]:
    """Return the values that Hydra's grammar reads: several, if they are a sweep."""
    try:
        override = parser.parse_override(f"{key}={value}")
        if syntax_of(key) is not Syntax.HYDRA:
            return _choices_as_typed(value, list(override.sweep_iterator()))
        if override.is_sweep_override():
            return list(override.sweep_string_iterator())
        if value.startswith("[") and not _may_be_text(key) and key not in GROUPS:
            swept = ",".join(quoting.items(value.strip()[1:-1]))
            raise TabMGPError(f"{key} takes no list; to run each value, write {key}={swept}")
        return [value]
    except HydraException as error:
        if key in GROUPS or key == "experiment":  # a file's name may have any letters
            return [*quoting.items(value)]
        if key not in KEYS and difflib.get_close_matches(key, KEYS, cutoff=0.85):
            raise unknown("key", key, KEYS) from error
        argument = f"{key}={value}"
        raise TabMGPError(f"cannot read {argument!r}; {_cure(key, value, parser)}") from error


def _choices_as_typed(value: str, read: list[Any]) -> list[str | None]:
    """Return the items of `choice(...)` as text. Hydra would make 1 of 01, and True of true."""
    typed = quoting.items(value.strip().removeprefix("choice(").removesuffix(")"))
    found: list[str | None] = []
    for position, item in enumerate(read):
        if isinstance(item, QuotedString):
            found.append(item.text)
        elif isinstance(item, str) or len(typed) != len(read):
            found.append(str(item))
        else:
            found.append(typed[position])
    return found


def _cure(key: str, value: str, parser: OverridesParser) -> str:
    """Return how to write a value that Hydra cannot read, with its quotes if those would help."""
    general = "give a value, or values with commas"
    if not _may_be_text(key):
        return general
    with_quotes = quoting.each_quoted(value)
    try:
        parser.parse_override(f"{key}={with_quotes}")
    except HydraException:
        return general
    return f"Hydra needs quotes around such text, as in {quoting.for_shell(key, with_quotes)}"


def _may_be_text(key: str) -> bool:
    """Return whether the key may take text or a list. A user's own key may take anything."""
    declared = str(declaration_of(key).annotation)
    return any(name in declared for name in ("str", "Any", "list"))


def value_of(key: str, text: str, is_key: Callable[[str], bool]) -> Any:
    """One of a grid's values, for OmegaConf.

    In a TEXT key, `${...}` is an interpolation only if it names a key or a resolver.
    """
    if syntax_of(key) is Syntax.HYDRA:
        return _parsed(key, text)
    if text == "null" and "." in key:
        return None

    def keep_or_escape(found: re.Match[str]) -> str:
        name, end = found[2], found[3]
        means = OmegaConf.has_resolver(name) if end == ":" else end == "}" and is_key(name)
        return 2 * found[1] + ("${" if means else r"\${")

    return re.sub(r"(\\*)\$\{(?=([\w.]*)(.?))", keep_or_escape, text)


@functools.cache
def _parsed(key: str, text: str) -> Any:
    override = OverridesParser.create().parse_override(f"key={text}")
    if override.is_sweep_override():
        raise TabMGPError(f"{key} is {text!r} in an experiment; write its values as a YAML list")
    return override.value()


def escaped(value: Any) -> Any:
    """Plain values, with all text safe from interpolation."""
    if isinstance(value, dict):
        return {key: escaped(item) for key, item in value.items()}
    if isinstance(value, list):
        return [escaped(item) for item in value]
    return re.sub(r"(\\*)\$\{", r"\1\1\\${", value) if isinstance(value, str) else value

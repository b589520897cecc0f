"""KEY=VALUE arguments: Hydra's grammar, but with paths, names and formulas taken as typed."""

import dataclasses
import difflib
import functools
import re
from collections.abc import Callable
from typing import Any

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Quote, QuotedString
from hydra.errors import HydraException
from omegaconf import OmegaConf

from tabmgp.config import Config
from tabmgp.errors import TabMGPError, unknown

# A key's values, in Hydra's grammar unless the key is in TEXT. None stands for `~key`.
Grid = dict[str, list[str | None]]
Point = dict[str, str | None]

GROUPS = [name for name, part in vars(Config()).items() if dataclasses.is_dataclass(part)]
OPEN_GROUPS = ("setup", "method", "model", "functional")  # a file of these may have keys of its own
KEYS = [*vars(Config()), *(f"{g}.{key}" for g in GROUPS for key in vars(getattr(Config(), g)))]
# These need only the shell's quoting.
TEXT = {
    "out", "name", "model.path", "method.rule", "functional.loss", "functional.treatment",
    "hydra.run.dir", "hydra.sweep.dir", "setup.predict",
    *(f"cluster.{key}" for key in ("partition", "gpu_partition", "gpu_type", "account")),
    *(f"setup.{key}" for key in ("path", "target", "formula", "sheet", "decimal", "encoding")),
    *(f"setup.{key}" for key in ("features", "categorical", "numeric", "ignore")),
    *(f"setup.{key}" for key in ("cluster", "weights", "frequency")), "functional.statistic",
}  # fmt: skip
_IMPORTS = ("method.rule", "functional.loss", "functional.statistic")  # a path has no comma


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
        elif key in TEXT and not value.startswith("choice("):
            quoted = (
                len(value) > 1 and value[0] == value[-1] in "'\"" and value[0] not in value[1:-1]
            )
            text = value[1:-1] if quoted else value
            grid[key] = [*map(str.strip, text.split(","))] if key in _IMPORTS else [text]
        else:
            grid[key] = _values(key, value, parser)
    return grid


def _values(key: str, value: str, parser: OverridesParser) -> list[str | None]:
    try:
        override = parser.parse_override(f"{key}={value}")
        if key in TEXT:
            return [getattr(item, "text", str(item)) for item in override.sweep_iterator()]
        return list(override.sweep_string_iterator()) if override.is_sweep_override() else [value]
    except HydraException as error:
        if key not in KEYS and difflib.get_close_matches(key, KEYS, cutoff=0.85):
            raise unknown("key", key, KEYS) from error
        raise TabMGPError(
            f"cannot read {f'{key}={value}'!r}; give a value, or values with commas"
        ) from error


def value_of(key: str, text: str, is_key: Callable[[str], bool]) -> Any:
    """One of a grid's values, for OmegaConf.

    In a TEXT key, `${...}` is an interpolation only if it names a key or a resolver.
    """
    if key not in TEXT:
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


def quoted(text: str) -> str:
    """Any text as one value of Hydra's grammar."""
    return QuotedString(text, Quote.single).with_quotes()

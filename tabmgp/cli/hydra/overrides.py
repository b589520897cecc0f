"""KEY=VALUE arguments: Hydra's grammar, but with paths, names and formulas taken as typed."""

import difflib
import functools
import os
import re
from collections.abc import Callable
from typing import Any

from omegaconf import OmegaConf

from tabmgp.cli.hydra import quoting
from tabmgp.cli.hydra.insides import HydraError, Override, Parser, new_parser
from tabmgp.config import GROUPS, KEYS, declaration_of, moves_results
from tabmgp.errors import TabMGPError, unknown
from tabmgp.keys import Syntax

# Each key's values, as text in that key's syntax. None stands for `~key`, which unsets it.
Grid = dict[str, list[str | None]]
Point = dict[str, str | None]  # one value for each key of a grid

HYDRA_FOLDERS = ("hydra.run.dir", "hydra.sweep.dir")
_TYPO_SIMILARITY = 0.85  # by difflib's ratio, from which an unknown key is taken for one of ours


def syntax_of(key: str) -> Syntax:
    """Return how the key's values are typed."""
    if key in HYDRA_FOLDERS:
        return Syntax.TEXT
    return declaration_of(key).syntax


def key_of(argument: str) -> str:
    """Return what stands before the `=` of an argument, without any `+`."""
    return argument.lstrip("+").partition("=")[0]


def is_hydras(key: str) -> bool:
    """Return whether the key is a setting or a group of Hydra itself."""
    return key.startswith(("hydra.", "hydra/"))


def can_be_swept(key: str) -> bool:
    """Return whether one command may give the key several values."""
    return key != "experiment" and moves_results(key) and not is_hydras(key)


def sets(grid: Grid, key: str) -> bool:
    """Return whether the grid gives the key a value, and does not merely unset it."""
    return grid.get(key, [None]) != [None]


def parse(arguments: list[str], parser: Parser) -> Grid:
    """Return each key with its values: several where it is swept. `+` and `++` change nothing."""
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
        elif syntax_of(key) is Syntax.HYDRA or value.startswith("choice("):
            grid[key] = _by_hydras_grammar(key, value, parser)
        else:
            grid[key] = _as_typed(key, value)
    return grid


def _as_typed(key: str, value: str) -> list[str | None]:
    """Return the values of a key that is taken as typed, and is given without `choice(...)`."""
    if quoting.has_quotes(value) and value[0] not in value[1:-1]:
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


def _by_hydras_grammar(key: str, value: str, parser: Parser) -> list[str | None]:
    """Return the values that Hydra's grammar reads: several, if they are a sweep."""
    argument = f"{key}={value}"
    try:
        override = Override(argument, parser)
        if syntax_of(key) is not Syntax.HYDRA:
            return _choices_as_typed(value, override.swept_values())
        if override.is_sweep:
            return [*override.swept_texts()]
    except HydraError as error:
        if key in GROUPS or key == "experiment":  # a file's name may have any letters
            return [*quoting.items(value)]
        if key not in KEYS and difflib.get_close_matches(key, KEYS, cutoff=_TYPO_SIMILARITY):
            raise unknown("key", key, KEYS) from error
        raise TabMGPError(f"cannot read {argument!r}; {_cure(key, value, parser)}") from error
    if value.startswith("[") and not _may_be_list(key):
        raise _takes_no_list(key, value)
    return [value]


def _may_be_list(key: str) -> bool:
    """Return whether one value of the key may be a list. A user's own key may take anything."""
    if key == "experiment":
        return False
    annotation = str(declaration_of(key).annotation)
    return "list" in annotation or "Any" in annotation


def _takes_no_list(key: str, value: str) -> TabMGPError:
    swept = ",".join(quoting.items(value.strip()[1:-1]))
    if swept and can_be_swept(key):
        return TabMGPError(f"{key} takes no list; to run each value, write {key}={swept}")
    return TabMGPError(f"{key} takes no list; give it one value, without brackets")


def _choices_as_typed(value: str, parsed: list[Any]) -> list[str | None]:
    """Return the items of `choice(...)` as text. Hydra would make 1 of 01, and True of true."""
    typed = quoting.items(value.strip().removeprefix("choice(").removesuffix(")"))
    texts: list[str | None] = []
    for position, item in enumerate(parsed):
        if isinstance(item, str) or len(typed) != len(parsed):
            texts.append(str(item))
        else:
            texts.append(typed[position])
    return texts


def _cure(key: str, value: str, parser: Parser) -> str:
    """Return how to write a value that Hydra cannot read, with its quotes if those would help."""
    general = "give a value, or values with commas"
    if not _may_be_text(key):
        return general
    with_quotes = quoting.each_quoted(value)
    try:
        Override(f"{key}={with_quotes}", parser)
    except HydraError:
        return general
    return f"Hydra needs quotes around such text, as in {quoting.for_shell(key, with_quotes)}"


def _may_be_text(key: str) -> bool:
    """Return whether the key may take text or a list. A user's own key may take anything."""
    annotation = str(declaration_of(key).annotation)
    return any(name in annotation for name in ("str", "Any", "list"))


def value_of(key: str, text: str, is_key: Callable[[str], bool]) -> Any:
    """Return one of a grid's values, for OmegaConf.

    In text that is taken as typed, `${...}` is an interpolation only if it names a resolver, or
    something for which `is_key` is true.
    """
    if syntax_of(key) is Syntax.HYDRA:
        return _parsed(key, text)
    if text == "null" and "." in key:
        return None

    def keep_or_escape(match: re.Match[str]) -> str:
        backslashes, name, following = match.groups()
        names_resolver = following == ":" and OmegaConf.has_resolver(name)
        names_key = following == "}" and is_key(name)
        literal_backslashes = 2 * backslashes  # OmegaConf halves those that stand before `${`
        if names_resolver or names_key:
            return literal_backslashes + "${"
        return literal_backslashes + r"\${"

    return re.sub(r"(\\*)\$\{(?=([\w.]*)(.?))", keep_or_escape, text)


@functools.cache
def _parsed(key: str, text: str) -> Any:
    override = Override(f"key={text}", new_parser())
    if override.is_sweep:
        raise TabMGPError(f"{key} is {text!r} in an experiment; write its values as a YAML list")
    return override.value()


def escaped(value: Any) -> Any:
    """Return plain values, lists or dicts with all their text safe from interpolation."""
    if isinstance(value, dict):
        return {key: escaped(item) for key, item in value.items()}
    if isinstance(value, list):
        return [escaped(item) for item in value]
    if isinstance(value, str):
        return re.sub(r"(\\*)\$\{", r"\1\1\\${", value)
    return value

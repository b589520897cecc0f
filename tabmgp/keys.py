"""What can be declared of a config key, beside its type and default. config.py declares them."""

import enum
import math
import re
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple


class Range(NamedTuple):
    """The values that a key allows."""

    wanted: str  # completes "it must be ..."
    holds: Callable[[Any], bool]


def at_least(least: int) -> Range:
    """Return the range of the whole numbers from `least` on, for a key that may also be unset."""

    def holds(value: Any) -> bool:
        if value is None:
            return True
        is_whole = hasattr(value, "__index__") and not isinstance(value, bool)
        return is_whole and value >= least

    return Range(f"a whole number of at least {least}", holds)


PROBABILITY = Range("between 0 and 1", lambda value: 0 < value < 1)
PROBABILITY_OR_UNSET = Range("between 0 and 1", lambda value: value is None or 0 < value < 1)
SHARE = Range("from 0 to 1", lambda value: value is None or 0 <= value <= 1)
POSITIVE = Range("positive", lambda value: value is None or 0 < value < math.inf)
SWITCH = Range("true or false", lambda value: value in (None, True, False))
DEVICE = Range(
    "auto, cpu, mps, cuda or cuda:N",
    lambda value: bool(re.fullmatch(r"auto|cpu|mps|cuda(:\d+)?", value)),
)


class Syntax(enum.Enum):
    """How a key's value is typed on the command line."""

    HYDRA = enum.auto()  # in Hydra's grammar, where commas make a sweep
    TEXT = enum.auto()  # taken as typed, commas and all, so it needs only the shell's quoting
    FILE = enum.auto()  # as TEXT, but several files with commas between them are refused
    CODE = enum.auto()  # the import path of a user's function. It has no comma, so commas sweep


class Scope(enum.Enum):
    """What a key governs."""

    RESULT = enum.auto()  # what is computed. Only such a key can be swept
    WORK = enum.auto()  # how or where one cell's work is done
    SWEEP = enum.auto()  # the sweep as a whole, so all cells must agree on it


@dataclass(frozen=True)
class Key:
    """The declaration of one key.

    The last four fields matter where a key is set but has no effect; see unused_keys.py.
    """

    allows: Range | None = None
    one_of: tuple[str, ...] = ()  # the only values, if it is a choice among words
    syntax: Syntax = Syntax.HYDRA
    scope: Scope = Scope.RESULT
    annotation: Any = Any  # its type, which is filled in from its field

    own_table: bool = False  # of the package's kinds of setup, only a user's table takes it
    needs: str | None = None  # the choice that gives it an effect. Without that it is refused
    if_unused: str | None = None  # what its refusal says after its name, in place of the usual
    tolerated: bool = False  # a sweep that never uses it gets a notice, and is not refused


def key(default: Any, allows: Range | None = None, **declaration: Any) -> Any:
    """Return a dataclass field with that default. The other arguments are those of `Key`."""
    return field(default=default, metadata={"key": Key(allows, **declaration)})

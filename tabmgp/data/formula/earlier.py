"""How formulas were read before they followed R's precedence. Only stored results need this.

A result's stored design shows which reading it was fitted under: see `fitted.as_fitted`. Under this
one, formulaic also expanded the terms, a test was always a number, and subscripts and tests of NaN
were Python's. None of these meanings may change.
"""

import re
from functools import cache
from typing import Any

import numpy as np

from tabmgp.data.formula import factors, functions
from tabmgp.data.formula.formulaic_insides import learns
from tabmgp.data.formula.operators import numbers


def with_ranges(words: list[str]) -> list[str]:
    """Rewrite each range of two whole numbers. All other operators had Python's precedence."""
    words = list(words)
    if "[" in words or "{" in words:
        return words
    for i in reversed(range(len(words) - 2)):
        if re.fullmatch(r"\d+ : \d+", " ".join(words[i : i + 3])):
            words[i : i + 3] = [f"seq({words[i]}, {words[i + 2]})"]
    return words


@cache
def namespace() -> dict[str, Any]:
    """Return today's functions, but with the earlier meaning of those that have changed."""
    return functions.namespace() | {
        # These two gave Python's lists, which * repeats and + joins.
        "c": lambda *values: list(functions.combined(*values)),
        "seq": _sequence,
        # These gave the values of a factor's levels.
        "as.numeric": numbers,
        "as.double": numbers,
        "as.integer": lambda x: np.trunc(numbers(x)),
        "as.character": factors.factor,
        "as.factor": factors.factor,
        "ifelse": lambda test, yes, no: np.where(numbers(test) != 0, yes, no),
        "cut": _cut,
        "relevel": _relevel,
    }


def _sequence(first: float, last: float, by: float = 1) -> list[float]:
    """A sequence never ran downwards by itself, so 3:1 was empty."""
    return np.arange(first, last + by * 1e-9, by).round(12).tolist()


@learns
def _cut(
    x: Any,
    breaks: Any,
    labels: Any = None,
    right: bool = True,
    include_lowest: bool = False,
    *,
    _state: dict,
) -> Any:
    """The last two arguments came in this order."""
    return factors.cut(x, breaks, labels, include_lowest, right, _state=_state)


@learns
def _relevel(values: Any, ref: Any, *, _state: dict) -> Any:
    """A number was always a level's value, and never its place."""
    return factors.relevel(values, str(ref), _state=_state)

"""A response that the formula takes the logarithm of, as in log(y) or log10(y).

The exponential of a mean of log(y) is a geometric mean of y, so a difference on that scale is a
ratio of geometric means.
"""

import math
import re
from dataclasses import dataclass

from tabmgp.data.formula.formula import Formula
from tabmgp.data.tables import names

_CALL = re.compile(r"((np|numpy|math)\.)?(?P<function>log|log2|log10|log1p)\((?P<inside>.+)\)")
_WITH_BASE = re.compile(r"(?P<argument>.+), *(base *= *)?(?P<base>\d+\.?\d*)")
_IN_I = re.compile(r"I\((?P<inside>.+)\)")
_QUOTED = re.compile(r"`[^`]*`|'[^']*'|\"[^\"]*\"")
_INNERMOST_BRACKETS = re.compile(r"\([^()]*\)")
_BASES = {"log": math.e, "log1p": math.e, "log2": 2, "log10": 10}


@dataclass(frozen=True)
class Logged:
    """The response is the logarithm of the quantity `of`, which is exp(log_base · response)."""

    of: str
    log_base: float


def logged(target: str, formula: str | None) -> Logged | None:
    """Return what the response is the logarithm of, or None unless the formula makes it one.

    The target's name says what was fitted, however a stored formula would be read today. A column
    that is only named like a logarithm does not count, since nothing says what its base is.
    """
    if not is_computed(formula):
        return None
    wrapped = _IN_I.fullmatch(target)
    if wrapped:
        target = wrapped["inside"]
    call = _CALL.fullmatch(target)
    if call is None:
        return None

    argument = call["inside"]
    base = _BASES[call["function"]]
    with_base = _WITH_BASE.fullmatch(argument)
    if with_base and call["function"] == "log":
        argument = with_base["argument"]
        base = float(with_base["base"])
    if base <= 1 or not _is_one_argument(argument):
        return None
    if call["function"] == "log1p":
        argument += " + 1"
    return Logged(argument, math.log(base))


def is_computed(formula: str | None) -> bool:
    """Return whether the formula computes its response, and does not just name a column."""
    if not formula:
        return False
    read = Formula(formula)
    return bool(read.response) and not names.matches(read.response, read.responses)


def _is_one_argument(text: str) -> bool:
    """Return whether the text is one whole expression, unlike the inside of log(a) - log(b)."""
    text = _QUOTED.sub("", text)
    while _INNERMOST_BRACKETS.search(text):
        text = _INNERMOST_BRACKETS.sub("", text)
    return set(text).isdisjoint("(),")

"""The labels of a categorical column: which spellings are one level, and which is meant."""

from collections.abc import Sequence
from typing import Any

from tabmgp.data.user import cells
from tabmgp.errors import TabMGPError


def match(value: object, levels: Sequence[Any]) -> Any:
    """The level that a value stands for: as written, as a number, or in another case. Or None."""
    text = cells.tidy(value)
    for key in (str, _as_number, lambda label: cells.folded(label).rstrip(".")):
        wanted = key(text)
        found = [level for level in levels if wanted is not None and key(str(level)) == wanted]
        if len(found) == 1:
            return found[0]
    return None


def find(value: object, levels: Sequence[Any], column: object) -> Any:
    """As `match`, but a value that is no level is an error."""
    if (level := match(value, levels)) is None:
        raise unseen(value, levels, column)
    return level


def unseen(value: object, levels: Sequence[Any], column: object) -> TabMGPError:
    """The error for a level that no observed row has."""
    listed = ", ".join(map(str, levels[:20])) + (", ..." if len(levels) > 20 else "")
    owner = "the term" if column is None else repr(column)
    return TabMGPError(f"{owner} has no level {value!r} in the observed rows; choose from {listed}")


def _as_number(text: str) -> float | None:
    marks = cells.decimal_marks([text])
    return cells.number(text, max(marks)) if marks else None  # of the two, the point

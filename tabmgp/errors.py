"""What goes wrong in ways that a user can mend. Each message names the cause and the cure."""

import difflib
from collections.abc import Iterable


class TabMGPError(ValueError):
    """Bad input or a bad environment."""


class NotApplicable(TabMGPError):
    """A method is not defined for this data or functional. A sweep skips it with the reason."""


class StoreError(TabMGPError):
    """Results cannot be written or read, so there is no point in going on."""


class TabMGPWarning(UserWarning):
    """A notice about the data or the model."""


def unknown(kind: str, name: str, known: Iterable[str]) -> TabMGPError:
    """The error for a name that is not among the known ones, with the nearest."""
    names = list(known)
    folded = {other.casefold(): other for other in names}
    grouped = [other for other in folded if other.endswith(f".{name.casefold()}")]
    if near := grouped or difflib.get_close_matches(name.casefold(), folded, n=1):
        return TabMGPError(f"there is no {kind} {name!r}; did you mean {folded[near[0]]!r}?")
    listed = ", ".join(names[:40]) + (", ..." if len(names) > 40 else "")
    return TabMGPError(f"there is no {kind} {name!r}; choose from {listed}")


def one_line(error: BaseException) -> str:
    """Another library's error, short enough to quote."""
    lines = str(error).strip().splitlines()
    if isinstance(error, TabMGPError):
        return " ".join(lines)
    return f"{type(error).__name__}: {lines[0][:200]}" if lines else type(error).__name__

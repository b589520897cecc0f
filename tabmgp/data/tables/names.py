"""Column names, as a table has them and as a user types them."""

import re
from collections.abc import Sequence
from typing import Any

import pandas as pd

from tabmgp.data.tables import cells, columns
from tabmgp.data.tables.record import Record
from tabmgp.errors import TabMGPError, unknown


def tidied(frame: pd.DataFrame, uses_all: bool, record: Record) -> pd.DataFrame:
    """With tidy names and distinct row labels; no empty row, and no index saved as a column.

    A column without a name is an error only if the user `uses_all` columns.
    """
    if not frame.index.is_unique or frame.index.nlevels > 1:
        frame = frame.reset_index(drop=True)
    found = [cells.tidy(name) for name in frame.columns]
    plain = [name if cells.unquoted(name) in found else cells.unquoted(name) for name in found]
    if plain != found:
        record.notices.append("The quotation marks round the columns' names were dropped.")
    nameless = [bool(re.fullmatch(r"|''|Unnamed: \d+(\.\d+)?|\.\.\.1", name)) for name in plain]
    for place in (i for i, flag in enumerate(nameless) if flag):
        text, label = columns.as_text(frame.iloc[:, place]), f"column {place + 1}"
        if not text.count():
            continue
        if all(nameless[:place]) and text.is_unique:
            notice = "The first column has no name and was taken for the row index."
            record.leave_out(label, "the row index", notice)
        elif uses_all and text.count() >= len(text) / 2:
            raise TabMGPError(f"{label} has values but no name; name it or remove it")
        else:
            record.leave_out(label, "no name", f"Column {place + 1} has no name and was left out.")
    frame = frame.set_axis(plain, axis=1).loc[:, [not flag for flag in nameless]]
    return frame.dropna(how="all")


def column(frame: pd.DataFrame, name: str) -> pd.Series:
    """The one column of this exact name."""
    found = frame[name]
    if isinstance(found, pd.DataFrame):
        raise TabMGPError(f"two columns are named {name!r}; rename one of them")
    return found


def listed(names: Sequence[object], most: int = 6) -> str:
    """The first few, for a message."""
    more = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(map(repr, names[:most])) + more


def matches(name: object, known: Sequence[str]) -> list[str]:
    """The columns that a name may mean: as it is, in another case, or as R would respell them."""
    if (text := cells.tidy(name)) in known:
        return [text]
    wanted = cells.folded(cells.unquoted(text))
    found = [other for other in known if cells.folded(cells.unquoted(other)) == wanted]
    if found or "." not in text.strip("."):
        return found
    return [other for other in known if re.sub(r"\W", ".", cells.folded(other)) == wanted]


def find(name: object, known: Sequence[str]) -> str:
    """The column that is meant, whatever the case and the stray spaces."""
    found = matches(name, known)
    if len(found) > 1:
        raise TabMGPError(f"{name!r} may mean {found[0]!r} or {found[1]!r}; spell it exactly")
    if not found:
        raise unknown("column", str(name), known)
    return found[0]


def find_all(names: Any, known: Sequence[str]) -> list[str]:
    """From a list, or from text such as `[a,b]` or `a,b`, where a name may hold commas itself."""
    if not isinstance(names, str):
        return list(dict.fromkeys(find(name, known) for name in ([] if names is None else names)))
    if matches(names, known):
        return [find(names, known)]
    bracketed = names.startswith("[") and names.endswith("]")
    pieces = (names[1:-1] if bracketed else names).split(",")
    found = []
    while pieces:
        options = [",".join(pieces[:k]).strip() for k in range(len(pieces), 0, -1)]
        options = [o if matches(o, known) else o.strip("'\"") for o in options]
        place = next((i for i, o in enumerate(options) if matches(o, known)), len(options) - 1)
        found.append(options[place])
        pieces = pieces[len(options) - place :]
    return find_all(filter(None, found), known)

"""Column names, as a table has them and as a user types them."""

import re
from collections.abc import Sequence
from typing import Any

import pandas as pd

from tabmgp.data.user import cells, columns
from tabmgp.errors import TabMGPError, unknown


def tidied(frame: pd.DataFrame, notices: list[str]) -> pd.DataFrame:
    """With tidy, distinct names and row labels; no empty row, and no index saved as a column."""
    if not frame.index.is_unique or frame.index.nlevels > 1:
        frame = frame.reset_index(drop=True)
    frame = frame.set_axis([cells.tidy(name) for name in frame.columns], axis=1)
    nameless = [
        bool(re.fullmatch(r"|Unnamed: \d+(\.\d+)?|\.\.\.1", name)) for name in frame.columns
    ]
    for place in (i for i, flag in enumerate(nameless) if flag):
        text = columns.as_text(frame.iloc[:, place])
        if text.count() and all(nameless[:place]) and text.is_unique:
            notices.append("The first column has no name and was taken for the row index.")
        elif text.count():
            raise TabMGPError(f"column {place + 1} has values but no name; name it or remove it")
    frame = frame.loc[:, [not flag for flag in nameless]]
    if len(twice := frame.columns[frame.columns.duplicated()]):
        raise TabMGPError(f"two columns are named {twice[0]!r}; rename one of them")
    return frame.dropna(how="all")


def matches(name: object, known: Sequence[str]) -> list[str]:
    if cells.tidy(name) in known:
        return [cells.tidy(name)]
    return [other for other in known if cells.folded(other) == cells.folded(name)]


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

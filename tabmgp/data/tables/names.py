"""Column names, as a table has them and as a user types them."""

import re
from collections.abc import Sequence
from typing import Any

import pandas as pd

from tabmgp.data.tables import cells, columns
from tabmgp.data.tables.record import Record
from tabmgp.errors import TabMGPError, unknown

_NO_NAME = re.compile(
    r"""
    ('')?                        # nothing, or nothing in quotation marks
    | Unnamed:[ ]\d+ (\.\d+)?    # what pandas calls a column without a name
    | \.\.\.1                    # what readr calls the first such column
    """,
    re.VERBOSE,
)


def tidied(frame: pd.DataFrame, uses_all: bool, record: Record) -> pd.DataFrame:
    """Return the frame with tidy names and distinct row labels, less empty rows and a saved index.

    A column without a name is an error only if the user `uses_all` columns.
    """
    if not frame.index.is_unique or frame.index.nlevels > 1:
        frame = frame.reset_index(drop=True)
    header = _plain_names(frame, record.notices)
    has_name = [not _NO_NAME.fullmatch(name) for name in header]

    for position in range(len(header)):
        if has_name[position]:
            continue
        text = columns.as_text(frame.iloc[:, position])
        if not text.count():
            continue
        label = f"column {position + 1}"
        is_leading = not any(has_name[:position])
        if is_leading and text.is_unique:
            notice = "The first column has no name and was taken for the row index."
            record.leave_out(label, "the row index", notice)
        elif uses_all and text.count() >= len(text) / 2:
            raise TabMGPError(f"{label} has values but no name; name it or remove it")
        else:
            notice = f"Column {position + 1} has no name and was left out."
            record.leave_out(label, "no name", notice)

    frame = frame.set_axis(header, axis=1).loc[:, has_name]
    return frame.dropna(how="all")


def _plain_names(frame: pd.DataFrame, notices: list[str]) -> list[str]:
    """Return the tidy names, without quotation marks unless only those tell two names apart."""
    written = [cells.tidy(name) for name in frame.columns]
    plain = []
    for name in written:
        unquoted = cells.unquoted(name)
        if unquoted in written:
            plain.append(name)
        else:
            plain.append(unquoted)
    if plain != written:
        notices.append("The quotation marks round the columns' names were dropped.")
    return plain


def column(frame: pd.DataFrame, name: str) -> pd.Series:
    """Return the one column of this exact name."""
    selected = frame[name]
    if isinstance(selected, pd.DataFrame):
        raise TabMGPError(f"two columns are named {name!r}; rename one of them")
    return selected


def listed(names: Sequence[object], most: int = 6) -> str:
    """Return the first few names as text, for a message."""
    text = ", ".join(map(repr, names[:most]))
    if len(names) > most:
        text += f" and {len(names) - most} more"
    return text


def matches(name: object, known: Sequence[str]) -> list[str]:
    """Return the columns that a name may mean: as it is, in another case, or as R respells it."""
    text = cells.tidy(name)
    if text in known:
        return [text]

    wanted = cells.folded(cells.unquoted(text))
    in_any_case = [other for other in known if cells.folded(cells.unquoted(other)) == wanted]
    has_inner_dot = "." in text.strip(".")
    if in_any_case or not has_inner_dot:
        return in_any_case
    # R's read.csv writes a dot for each character that cannot stand in a name.
    return [other for other in known if re.sub(r"\W", ".", cells.folded(other)) == wanted]


def find(name: object, known: Sequence[str]) -> str:
    """Return the column that is meant, whatever the case and the stray spaces."""
    candidates = matches(name, known)
    if not candidates:
        raise unknown("column", str(name), known)
    if len(candidates) > 1:
        raise TabMGPError(
            f"{name!r} may mean {candidates[0]!r} or {candidates[1]!r}; spell it exactly"
        )
    return candidates[0]


def find_all(names: Any, known: Sequence[str]) -> list[str]:
    """Return the columns that are meant, each once, by a list or by text such as `[a,b]`."""
    if names is None:
        return []
    if isinstance(names, str):
        names = _split(names, known)
    return list(dict.fromkeys(find(name, known) for name in names))


def _split(text: str, known: Sequence[str]) -> list[str]:
    """Return the names in text such as `[a,b]` or `a,b`, where a name may hold commas itself."""
    if matches(text, known):
        return [text]
    if text.startswith("[") and text.endswith("]"):
        text = text[1:-1]

    pieces = text.split(",")
    names = []
    while pieces:
        name, length = _leading_name(pieces, known)
        if name:
            names.append(name)
        pieces = pieces[length:]
    return names


def _leading_name(pieces: list[str], known: Sequence[str]) -> tuple[str, int]:
    """Return the longest known name that the first pieces spell, and how many pieces it takes.

    If they spell none, the first piece is returned, for the error to name.
    """
    for length in range(len(pieces), 0, -1):
        name = ",".join(pieces[:length]).strip()
        if matches(name, known):
            return name, length
        name = name.strip("'\"")
        if matches(name, known):
            return name, length
    return name, 1

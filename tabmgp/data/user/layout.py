"""Where the table stands among a file's rows: titles, the header, empty columns, footers."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any

import pandas as pd

from tabmgp.data.user import cells, limits
from tabmgp.errors import TabMGPError

Rows = list[tuple[int, list[Any]]]  # each row with its line number
_TOTAL = re.compile(r"((grand |sub)?totals?|sum|mean|average)\s*:?", re.IGNORECASE)


def filled(numbered: Iterable[tuple[int, Sequence[Any]]]) -> Rows:
    """The rows that hold anything, with text trimmed and no empty cells at the end."""
    rows = []
    for line, raw in numbered:
        row = [
            cell.strip() if isinstance(cell, str) else "" if cell is None else cell for cell in raw
        ]
        while row and row[-1] == "":
            row.pop()
        if row:
            rows.append((line, row))
            limits.check_shape(len(rows) - 100, 0)
    return rows


def _size(row: list[Any]) -> int:
    return len(row) - row.count("")


def naming(rows: Rows, target: str | None) -> list[int]:
    """The rows near the top that have the target's name in a cell."""
    wanted = cells.folded(target or "")
    return [
        i for i, (_, row) in enumerate(rows[:100]) if wanted and wanted in map(cells.folded, row)
    ]


def frame(rows: Rows, target: str | None, notices: list[str]) -> pd.DataFrame:
    if len(rows) < 2:
        raise TabMGPError("it has no rows of data; save the table with a header and its rows")
    usual = Counter(_size(row) for _, row in rows[:1000]).most_common(1)[0][0]
    named = [i for i in naming(rows, target) if _size(rows[i][1]) >= usual - 1]
    wide = [i for i, (_, row) in enumerate(rows) if _size(row) >= max(usual - 1, min(usual, 2))]
    top = ([i for i in named if i in wide] or wide)[0]
    header, body = rows[top][1], rows[top + 1 :]
    if top:
        notices.append(f"The header is on line {rows[top][0]}; what stands above it was skipped.")
    if not named and all(cells.is_number(str(cell)) for cell in header if cell != ""):
        raise TabMGPError(f"line {rows[top][0]} holds numbers, not names; add a header row")

    while body and _is_footer(body, usual):
        notices.append(f"Line {body[-1][0]} ({body[-1][1][0]!r}) is a note or a total: skipped.")
        body.pop()
    body = [(line, row) for line, row in body if row != header]  # joined files repeat it
    if not body:
        raise TabMGPError("it has a header but no rows of data; check the file")

    lengths = Counter(len(row) for _, row in body)
    if max(lengths) == len(header) + 1 == lengths.most_common(1)[0][0] and _names_rows(body):
        header = ["", *header]  # R leaves the row names without a heading
    for line, row in body:
        if len(row) > len(header):
            raise TabMGPError(
                f"line {line} has {len(row)} cells but the header has {len(header)}; name every "
                "column, and quote the cells that hold the delimiter"
            )
    limits.check_shape(len(body), _size(header))
    padded = [row + [""] * (len(header) - len(row)) for _, row in body]
    index = pd.Index([line for line, _ in body], name="line")
    return pd.DataFrame(padded, index, [str(name) for name in header], dtype=object)


def _names_rows(body: Rows) -> bool:
    first = [str(row[0]) for _, row in body]
    if len(set(first)) < len(first):
        return False
    numbers = [int(cell) for cell in first if cell.isdecimal()]
    counts_up = len(numbers) == len(first) and numbers == sorted(numbers)
    return counts_up or not any(map(cells.is_number, first))


def _is_footer(body: Rows, usual: int) -> bool:
    row = body[-1][1]
    first = str(next(cell for cell in row if cell != ""))
    if cells.is_number(first) or any(first in other for _, other in body[:-1]):
        return False
    return bool(_TOTAL.fullmatch(first)) or (_size(row) == 1 and usual > 1)

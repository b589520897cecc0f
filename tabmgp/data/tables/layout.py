"""Where the table stands among a file's rows: titles, the header, empty columns, footers."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from itertools import zip_longest
from typing import Any

import pandas as pd

from tabmgp.data.tables import cells, limits, names
from tabmgp.errors import TabMGPError

Rows = list[tuple[int, list[Any]]]  # each row with its line number
MAX_ANNOTATIONS = 4  # rows of units or labels under the header
_TOTAL = re.compile(r"((grand |sub)?totals?|sum|mean|average)\s*:?", re.IGNORECASE)
_SUMMARY = re.compile(
    r"(?i)n|count|median|(min|max)(imum)?|s[de]m?|var(iance)?|st\w*\W*(dev|err).*|std"
)
_NOTE = re.compile(r"[*†‡#]|(sources?|notes?)\b|.*[:=]$", re.IGNORECASE)
MAX_FOOTERS = 50


def filled(numbered: Iterable[tuple[int, Sequence[Any]]]) -> Rows:
    """The rows that hold anything, with text trimmed and no empty cells at the end."""
    rows = []
    for line, raw in numbered:
        row = [c.strip() if isinstance(c, str) else "" if c is None else c for c in raw]
        while row and row[-1] == "":
            row.pop()
        if row:
            rows.append((line, row))
            limits.check_rows(len(rows) - 100)
    return rows


def _size(row: list[Any]) -> int:
    return len(row) - row.count("")


def naming(rows: Rows, target: str | None) -> list[int]:
    """The rows near the top that have the target's name in a cell."""
    texts = (list(map(str, row)) for _, row in rows[:100])
    return [i for i, row in enumerate(texts) if target and names.matches(target, row)]


def frame(rows: Rows, target: str | None, notices: list[str]) -> pd.DataFrame:
    """The untyped cells under their header, indexed by line."""
    if len(rows) < 2:
        raise TabMGPError("it has no rows of data; save the table with a header and its rows")
    usual = Counter(_size(row) for _, row in rows[:1000]).most_common(1)[0][0]
    named = [i for i in naming(rows, target) if _size(rows[i][1]) >= usual - 1]
    wide = [i for i, (_, row) in enumerate(rows) if _size(row) >= max(usual - 1, min(usual, 2))]
    top = ([i for i in named if i in wide or len(rows[i][1]) == usual] or wide)[0]
    if top + 1 in named and _size(rows[top + 1][1]) > _size(rows[top][1]):
        top += 1  # the upper row names groups of columns
    header, body = rows[top][1], rows[top + 1 :]
    if top:
        notices.append(f"The header is on line {rows[top][0]}; what stands above it was skipped.")
    if not named and all(cells.is_number(str(cell)) for cell in header if cell != ""):
        raise TabMGPError(f"line {rows[top][0]} holds numbers, not names; add a header row")

    body = [(line, row) for line, row in body if row != header]  # joined files repeat it
    end = _end(body, usual)
    notices += [
        f"Line {n} ({_first(row)!r}) is a note or a total: skipped." for n, row in body[end:]
    ]
    body = body[:end]
    if not body:
        raise TabMGPError("it has a header but no rows of data; check the file")

    skipped = _annotations(body)
    for line, row in body[:skipped]:
        shown = ", ".join(str(cell)[:20] for cell in row[:5] if cell != "")
        notices.append(f"Line {line} ({shown}) holds units or labels, not data: skipped.")
    body = body[skipped:]

    lengths = Counter(len(row) for _, row in body)
    if max(lengths) == len(header) + 1 == lengths.most_common(1)[0][0] and _names_rows(body):
        header = ["", *header]  # R leaves the row names without a heading
    elif header[0] == "#" and max(lengths) == len(header) - 1:
        header = header[1:]  # numpy writes the header as a comment
    for line, row in body:
        if len(row) > len(header):
            raise TabMGPError(
                f"line {line} has {len(row)} cells but the header has {len(header)}; name every "
                "column, and quote the cells that hold the delimiter"
            )
    limits.check_rows(len(body))
    limits.check_cells(len(body) * len(header))
    padded = [row + [""] * (len(header) - len(row)) for _, row in body]
    index = pd.Index([line for line, _ in body], name="line")
    return pd.DataFrame(padded, index, [str(name) for name in header], dtype=object)


def _annotations(body: Rows) -> int:
    """How many rows under the header hold units or labels."""
    rows = [[cells.tidy(cell) for cell in row] for _, row in body[:200]]
    for count in range(min(MAX_ANNOTATIONS, len(rows) - 2), 0, -1):
        if rows[count - 1][0].startswith('{"ImportId"'):  # the last such row of a Qualtrics survey
            return count
        below = [set(column) for column in zip_longest(*rows[count:], fillvalue="")]
        if all(_annotates(row, below) for row in rows[:count]):
            return count
    return 0


def _annotates(row: list[str], below: list[set[str]]) -> bool:
    """Whether it has words above numbers, and nothing that a row of data would have."""
    gaps = cells.MISSING | cells.MISSING_NUMBER
    words = []
    for cell, column in zip(row, below, strict=False):
        if cell.casefold() in gaps or cell == "1":  # the unit of a pure number
            continue
        if cell in column or cells.is_number(cell) or cells.is_date(cell):
            return False
        values = [value for value in column if value.casefold() not in gaps]
        if values and sum(map(cells.is_number, values)) > len(values) / 2:
            words.append(cell)
    spelt = [word for word in words if not re.match(r"[-+<>≤≥~]? ?[.,]?\d", word)]  # not 12O or <5
    return len(spelt) > row.count("1")


def _names_rows(body: Rows) -> bool:
    first = [str(row[0]) for _, row in body]
    if len(set(first)) < len(first):
        return False
    numbers = [int(cell) for cell in first if cell.isdecimal()]
    counts_up = len(numbers) == len(first) and numbers == sorted(numbers)
    return counts_up or not any(map(cells.is_number, first))


def _first(row: list[Any]) -> str:
    return str(next(cell for cell in row if cell != ""))


def _end(body: Rows, usual: int) -> int:
    """Where the notes and totals begin: at a row that is surely one, or after an empty line."""
    end, above = len(body), [row for _, row in body[: max(len(body) // 2, len(body) - MAX_FOOTERS)]]
    texts = ([cells.tidy(cell) for cell in row] for row in above[:200])
    columns = [set(column) for column in zip_longest(*texts, fillvalue="")]
    has_marks = any(_NOTE.match(_first(row)) for row in above[:200])
    is_dense = len(body) > 1 and body[1][0] == body[0][0] + 1
    for i in reversed(range(len(body))):
        (line, row), first = body[i], _first(body[i][1])
        is_new = not cells.is_number(first) and not any(first in other for other in above)
        is_lone = _size(row) == 1 and usual > 1
        is_wordy = _annotates([cells.tidy(cell) for cell in row], columns) and usual > 1
        is_marked = bool(_NOTE.match(first)) and not has_marks
        if is_new and (_TOTAL.fullmatch(first) or is_lone or is_wordy or is_marked):
            end = i
        elif not (is_new and _SUMMARY.fullmatch(first)) and not _is_footnote(row, usual):
            break
        elif is_dense and line > body[i - 1][0] + 1:
            end = i
    return end


def _is_footnote(row: list[Any], usual: int) -> bool:
    """Whether it is a mark and then a sentence."""
    filled = [str(cell) for cell in row if cell != ""]
    return len(filled) == 2 < usual and len(filled[0]) <= 3 and " " in filled[1]

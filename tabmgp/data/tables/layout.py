"""Where the table stands among a file's rows: titles, the header, empty columns, footers.

From the top, a file may have titles, the header, annotations (rows of units or labels), the data,
and a footer of notes and totals. The "body" is what stands under the header. The "size" of a row is
the number of its cells that are filled.
"""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from itertools import zip_longest
from typing import Any

import pandas as pd

from tabmgp.data.tables import cells, limits, names
from tabmgp.errors import TabMGPError

Rows = list[tuple[int, list[Any]]]  # each row with its line number

HEADER_WITHIN = 100  # rows from the top, in which the target's name is looked for
ROWS_FOR_SIZE = 1000  # from which the usual size of a row is taken
ROWS_FOR_CONTENTS = 200  # from which we learn what each column holds
MAX_ANNOTATIONS = 4
MAX_FOOTERS = 50
LONGEST_FOOTNOTE_MARK = 3  # characters

_TOTAL = re.compile(r"((grand |sub)?totals?|sum|mean|average)\s*:?", re.IGNORECASE)
_STATISTIC = re.compile(
    r"""
    n | count | median | (min|max)(imum)? | var(iance)?
    | s[de]m?                  # SD, SE, SEM
    | st\w* \W* (dev|err).*    # Std. dev., standard error
    | std
    """,
    re.IGNORECASE | re.VERBOSE,
)
_NOTE = re.compile(
    r"""
    [*†‡#]                    # it begins with a footnote's mark,
    | (sources?|notes?) \b    # or with such a word,
    | .* [:=] $               # or it ends as a caption does
    """,
    re.IGNORECASE | re.VERBOSE,
)
_BEGINS_AS_NUMBER = re.compile(r"[-+<>≤≥~]? ?[.,]?\d")  # as the slip 12O and the bound <5 do
_QUALTRICS_LAST_ANNOTATION = '{"ImportId"'


def filled(numbered: Iterable[tuple[int, Sequence[Any]]]) -> Rows:
    """Return the rows that hold anything, with text trimmed and no empty cells at the end."""
    rows = []
    for line, raw_cells in numbered:
        row: list[Any] = []
        for cell in raw_cells:
            if isinstance(cell, str):
                row.append(cell.strip())
            elif cell is None:
                row.append("")
            else:
                row.append(cell)
        while row and row[-1] == "":
            row.pop()
        if row:
            rows.append((line, row))
            limits.check_rows(len(rows) - HEADER_WITHIN)  # the first rows may be no data
    return rows


def naming(rows: Rows, target: str | None) -> list[int]:
    """Return the positions of the rows near the top that have the target's name in a cell."""
    if not target:
        return []
    positions = []
    for position, (_, row) in enumerate(rows[:HEADER_WITHIN]):
        if names.matches(target, [str(cell) for cell in row]):
            positions.append(position)
    return positions


def frame(rows: Rows, target: str | None, notices: list[str]) -> pd.DataFrame:
    """Return the untyped cells of the data under their header, indexed by line."""
    if len(rows) < 2:
        raise TabMGPError("it has no rows of data; save the table with a header and its rows")
    usual_size = _commonest(_size(row) for _, row in rows[:ROWS_FOR_SIZE])

    top = _header_position(rows, target, usual_size)
    header_line, header = rows[top]
    if top:
        notices.append(f"The header is on line {header_line}; what stands above it was skipped.")

    # Files that were joined repeat the header.
    body = [(line, row) for line, row in rows[top + 1 :] if row != header]
    body = _without_footer(body, usual_size, notices)
    if not body:
        raise TabMGPError("it has a header but no rows of data; check the file")
    body = _without_annotations(body, notices)
    header = _aligned_header(header, body)

    limits.check_rows(len(body))
    limits.check_cells(len(body) * len(header))
    padded = [row + [""] * (len(header) - len(row)) for _, row in body]
    index = pd.Index([line for line, _ in body], name="line")
    return pd.DataFrame(padded, index, [str(name) for name in header], dtype=object)


def _header_position(rows: Rows, target: str | None, usual_size: int) -> int:
    """Return the position of the first wide row with the target, or else of the first wide row."""
    sizes = [_size(row) for _, row in rows]
    # One column may lack a name, but a lone cell is a title unless the table has one column.
    least_size = max(usual_size - 1, min(usual_size, 2))
    named = [position for position in naming(rows, target) if sizes[position] >= usual_size - 1]

    top = next(position for position, size in enumerate(sizes) if size >= least_size)
    for position in named:
        _, row = rows[position]
        # A lone name will do in a row of the usual length, as when one of two columns has none.
        if sizes[position] >= least_size or len(row) == usual_size:
            top = position
            break
    if top + 1 in named and sizes[top + 1] > sizes[top]:
        top += 1  # the upper row names groups of columns

    line, header = rows[top]
    if not named and all(cells.is_number(str(cell)) for cell in header if cell != ""):
        raise TabMGPError(f"line {line} holds numbers, not names; add a header row")
    return top


def _aligned_header(header: list[Any], body: Rows) -> list[Any]:
    """Return the header with each name above its column. A row that is longer is refused."""
    lengths = [len(row) for _, row in body]
    longest = max(lengths)
    lacks_one_name = longest == len(header) + 1 and longest == _commonest(lengths)
    if lacks_one_name and _has_row_names(body):
        header = ["", *header]  # R leaves the row names without a heading
    elif header[0] == "#" and longest == len(header) - 1:
        header = header[1:]  # numpy writes the header as a comment

    for line, row in body:
        if len(row) > len(header):
            raise TabMGPError(
                f"line {line} has {len(row)} cells but the header has {len(header)}; name every "
                "column, and quote the cells that hold the delimiter"
            )
    return header


def _has_row_names(body: Rows) -> bool:
    """Say whether the first cells all differ, and either count upwards or are all words."""
    first_cells = [str(row[0]) for _, row in body]
    if len(set(first_cells)) < len(first_cells):
        return False
    numbers = [int(cell) for cell in first_cells if cell.isdecimal()]
    counts_up = len(numbers) == len(first_cells) and numbers == sorted(numbers)
    return counts_up or not any(map(cells.is_number, first_cells))


def _without_annotations(body: Rows, notices: list[str]) -> Rows:
    """Return the body without the rows of units or labels at its top."""
    count = _count_annotations(body)
    for line, row in body[:count]:
        shown = ", ".join(str(cell)[:20] for cell in row[:5] if cell != "")
        notices.append(f"Line {line} ({shown}) holds units or labels, not data: skipped.")
    return body[count:]


def _count_annotations(body: Rows) -> int:
    """Return how many rows under the header hold units or labels."""
    rows = [_tidy_cells(row) for _, row in body[:ROWS_FOR_CONTENTS]]
    most = min(MAX_ANNOTATIONS, len(rows) - 2)  # two rows of data must be left to compare with
    for count in range(most, 0, -1):
        if rows[count - 1][0].startswith(_QUALTRICS_LAST_ANNOTATION):
            return count
        contents = _contents(rows[count:])
        if all(_is_annotation(row, contents) for row in rows[:count]):
            return count
    return 0


def _is_annotation(row: list[str], contents: list[set[str]]) -> bool:
    """Say whether a row has words where the data have numbers, and nothing that data would have.

    `contents` has the distinct cells of each column of the data.
    """
    missing = cells.MISSING | cells.MISSING_NUMBER
    words_among_numbers = 0
    for cell, column in zip(row, contents, strict=False):
        if cell.casefold() in missing or cell == "1":  # 1 is the unit of a pure number
            continue
        if cell in column or cells.is_number(cell) or cells.is_date(cell):
            return False
        values = [value for value in column if value.casefold() not in missing]
        is_numeric = sum(map(cells.is_number, values)) > len(values) / 2
        if is_numeric and not _BEGINS_AS_NUMBER.match(cell):
            words_among_numbers += 1
    # A 1 may also be data, so the words must outnumber the 1s.
    return words_among_numbers > row.count("1")


def _without_footer(body: Rows, usual_size: int, notices: list[str]) -> Rows:
    """Return the body without the notes and totals at its end."""
    start = _footer_start(body, usual_size)
    for line, row in body[start:]:
        notices.append(f"Line {line} ({_first_cell(row)!r}) is a note or a total: skipped.")
    return body[:start]


def _footer_start(body: Rows, usual_size: int) -> int:
    """Return where the footer begins: at a row that is surely in it, or after an empty line.

    The search goes up from the last row, and stops at the first that can only be data.
    """
    rows_surely_data = max(len(body) // 2, len(body) - MAX_FOOTERS)
    data = [row for _, row in body[:rows_surely_data]]
    contents = _contents([_tidy_cells(row) for row in data[:ROWS_FOR_CONTENTS]])
    data_look_like_notes = any(_NOTE.match(_first_cell(row)) for row in data[:ROWS_FOR_CONTENTS])
    lines = [line for line, _ in body]
    is_single_spaced = len(lines) > 1 and lines[1] == lines[0] + 1

    start = len(body)
    for position in reversed(range(len(body))):
        line, row = body[position]
        first = _first_cell(row)
        is_word_not_in_data = not cells.is_number(first) and not any(
            first in other for other in data
        )

        is_total = bool(_TOTAL.fullmatch(first))
        is_lone = usual_size > 1 and _size(row) == 1
        is_wordy = usual_size > 1 and _is_annotation(_tidy_cells(row), contents)
        is_note = bool(_NOTE.match(first)) and not data_look_like_notes
        if is_word_not_in_data and (is_total or is_lone or is_wordy or is_note):
            start = position
            continue

        # A statistic (SD, n) or a footnote could be data. It begins the footer only after an empty
        # line, and either way the search goes on upwards.
        is_statistic = is_word_not_in_data and bool(_STATISTIC.fullmatch(first))
        if not is_statistic and not _is_footnote(row, usual_size):
            break
        follows_empty_line = line > lines[position - 1] + 1
        if is_single_spaced and follows_empty_line:
            start = position
    return start


def _is_footnote(row: list[Any], usual_size: int) -> bool:
    """Say whether a row is a short mark and then a sentence, in a table of more columns."""
    texts = [str(cell) for cell in row if cell != ""]
    if len(texts) != 2 or usual_size <= 2:
        return False
    mark, sentence = texts
    return len(mark) <= LONGEST_FOOTNOTE_MARK and " " in sentence


def _size(row: list[Any]) -> int:
    return len(row) - row.count("")


def _first_cell(row: list[Any]) -> str:
    """Return the text of the first cell that is filled."""
    return str(next(cell for cell in row if cell != ""))


def _tidy_cells(row: list[Any]) -> list[str]:
    return [cells.tidy(cell) for cell in row]


def _contents(rows: list[list[str]]) -> list[set[str]]:
    """Return the distinct cells of each column."""
    return [set(column) for column in zip_longest(*rows, fillvalue="")]


def _commonest(numbers: Iterable[int]) -> int:
    """Return the number that occurs most often, and of several such the first."""
    number, _ = Counter(numbers).most_common(1)[0]
    return number

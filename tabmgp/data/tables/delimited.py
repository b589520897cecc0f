"""A text file such as a CSV as rows of cells: its encoding, its quotation marks, its delimiter."""

import codecs
import csv
import io
import itertools
import re
from collections import Counter
from typing import Any

from tabmgp.data.tables import cells, layout, names
from tabmgp.errors import TabMGPError

# How much of the start of a file is looked at to judge it.
BYTES_FOR_ENCODING = 400
CHARACTERS_FOR_DELIMITER = 100_000
ROWS_FOR_DELIMITER = 200
LINES_FOR_TITLE = 20

DELIMITERS = "\t;|,"  # of those that do equally well the first wins, since a comma may be decimal
ENOUGH_EVEN_ROWS = 3  # with so many rows of one length, a delimiter is preferred to the space
_NO_DELIMITER = "\x1f"  # a control character that no table holds
_PADDING = "\0\x1a"  # NUL bytes, and DOS's mark for the end of a file

_BYTE_ORDER_MARKS = {  # UTF-32's come first, since one of them begins as one of UTF-16's does
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_FIRST_SURROGATE = 0xDC00  # "surrogateescape" decodes a stray byte as this code plus the byte

_SINGLE_QUOTED_HEADER = re.compile(
    r"""
    ^ '[^'\r\n]*'                      # the first name, which may be empty
    ( [,;|\t ] [ ]* '[^'\r\n]+' )+     # the others, each after a delimiter
    \r? $
    """,
    re.MULTILINE | re.VERBOSE,
)
_DOUBLE_QUOTED_CELL = re.compile(r'(^|[,;|\t])"', re.MULTILINE)
_DECLARED_DELIMITER = re.compile(r'"?sep=(?P<delimiter>.)"?(?=[\r\n])')  # Excel's first line
_TRAILING_SPACES = re.compile(r"[ \t]+(?=[\r\n]|$)")


def decoded(content: bytes, encoding: str | None, notices: list[str]) -> str:
    """Return the file's text. `encoding` is the user's word, which a byte order mark overrules."""
    encoding = _encoding(content, encoding)
    try:
        text = content.decode(encoding or "utf-8")
    except LookupError:
        raise TabMGPError(f"setup.encoding is {encoding!r}; use a name such as cp1250") from None
    except UnicodeError as error:
        if encoding:
            raise TabMGPError(f"it is not {encoding} text; set setup.encoding") from error
        text = _as_utf8_or_windows(content)
        notices.append(
            "The file is not UTF-8 and was read as Windows-1252; if names look wrong, set "
            "setup.encoding."
        )
    if "\0" in text.rstrip("\0"):
        raise TabMGPError(
            "it holds NUL bytes, so it is not a table; save it as CSV, xlsx or Parquet"
        )
    return text.rstrip(_PADDING).replace(cells.BYTE_ORDER_MARK, "")


def _encoding(content: bytes, given: str | None) -> str | None:
    """Return the encoding that the content shows or the user gave, or None if there is neither."""
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if content.startswith(mark):
            return encoding
    if given is not None:
        return given

    # In UTF-16, each ASCII character has a zero byte, which comes second if it is little-endian.
    start = content[:BYTES_FOR_ENCODING]
    if start.count(0) <= len(start) / 4:
        return None
    if start[1::2].count(0) > start[0::2].count(0):
        return "utf-16-le"
    return "utf-16-be"


def _as_utf8_or_windows(content: bytes) -> str:
    """Decode as Windows-1252 only the bytes that are not UTF-8, as joined files may hold both."""
    windows_characters = {
        _FIRST_SURROGATE + byte: bytes([byte]).decode("cp1252", "backslashreplace")
        for byte in range(128, 256)
    }
    return content.decode("utf-8", "surrogateescape").translate(windows_characters)


def rows(text: str, target: str | None) -> tuple[layout.Rows, str | None]:
    """Return the text's rows and its delimiter, which is None if there is only one column."""
    start = text[:CHARACTERS_FOR_DELIMITER]
    quote = '"'
    if _SINGLE_QUOTED_HEADER.search(start) and not _DOUBLE_QUOTED_CELL.search(start):
        quote = "'"

    declared = _DECLARED_DELIMITER.match(text)
    if declared:
        delimiter = declared["delimiter"]
        text = text[declared.end() :]
    elif _is_one_column(start, target):
        delimiter = None  # a space or a comma is then part of the cell
    else:
        delimiter = _guess_delimiter(start, quote, target)
        if delimiter == " ":
            text = _TRAILING_SPACES.sub("", text)

    reader = _reader(text, delimiter or _NO_DELIMITER, quote)
    return layout.filled((reader.line_num, row) for row in reader), delimiter


def _reader(text: str, delimiter: str, quote: str) -> Any:
    lines = io.StringIO(text, newline=None)
    return csv.reader(lines, delimiter=delimiter, quotechar=quote, skipinitialspace=True)


def _is_one_column(start: str, target: str | None) -> bool:
    """Say whether the first line is the target's name alone, and is no title above a header."""
    wanted = cells.folded(target or "")
    lines = [cells.folded(line) for line in start.strip().splitlines()[:LINES_FOR_TITLE]]
    if not wanted or not lines:
        return False
    is_title = any(wanted in line for line in lines[1:])
    return cells.unquoted(lines[0]) == wanted and not is_title


def _guess_delimiter(start: str, quote: str, target: str | None) -> str:
    """Return the delimiter that gives the most rows one length, and if it can shows the target."""
    masked = _without_quoted_cells(start, quote)
    candidates = DELIMITERS + " "
    even_rows = {delimiter: _even_rows(masked, delimiter, quote) for delimiter in candidates}

    best = max(DELIMITERS, key=lambda delimiter: even_rows[delimiter])
    if even_rows[best] < min(ENOUGH_EVEN_ROWS, even_rows[" "]):
        best = " "
    if _shows_target(start, best, quote, target):
        return best

    # With spaces between the cells and decimal commas in them, the comma looks as good.
    for delimiter in candidates:
        is_as_even = even_rows[delimiter] >= even_rows[best]
        if is_as_even and _shows_target(start, delimiter, quote, target):
            return delimiter
    return best


def _without_quoted_cells(text: str, quote: str) -> str:
    """Return the text with _ for each quoted cell, within which no delimiter separates anything."""
    at_start_of_cell = r"(?<![^\s,;|])"
    inside = rf"(?:[^{quote}]|{quote}{quote})*"  # a quotation mark within the cell is doubled
    at_end_of_cell = r"(?![^\s,;|])"
    return re.sub(at_start_of_cell + quote + inside + quote + at_end_of_cell, "_", text)


def _even_rows(text: str, delimiter: str, quote: str) -> int:
    """Return how many of the first rows have the commonest length, of those over one cell."""
    first_rows = itertools.islice(_reader(text, delimiter, quote), ROWS_FOR_DELIMITER)
    rows_by_length = Counter(len(row) for row in first_rows if len(row) > 1)
    return max(rows_by_length.values(), default=0)


def _shows_target(text: str, delimiter: str, quote: str, target: str | None) -> bool:
    """Say whether the delimiter makes the target's name one of several cells near the top."""
    first_rows = itertools.islice(_reader(text, delimiter, quote), layout.HEADER_WITHIN)
    return any(names.matches(target, row) for row in first_rows if target and len(row) > 1)

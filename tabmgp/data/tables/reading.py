"""A file as rows of cells. What it is, is told by its content and not by its name."""

import codecs
import csv
import io
import itertools
import re
from collections import Counter
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from tabmgp.config import SetupConfig
from tabmgp.data.tables import cells, columns, labelled, layout, limits, names, packing, workbook
from tabmgp.errors import TabMGPError, one_line

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_SINGLE_QUOTED = re.compile(r"^'[^'\r\n]*'([,;|\t ] *'[^'\r\n]+')+\r?$", re.MULTILINE)  # a header
_DOUBLE_QUOTED = re.compile(r'(^|[,;|\t])"', re.MULTILINE)
_SHORT_FLOATS = {"float32": "f4", "float[pyarrow]": "f4", "float16": "f2"}
_EXACT_BELOW = {"f4": 2**24, "f2": 2**11, "xlsx": 10**15}  # each holds all whole numbers below it


@dataclass(frozen=True)
class Sheet:
    """A table as it was read, before any column has a type."""

    frame: pd.DataFrame  # indexed by the line of the file, where there are lines
    kind: str  # text, xlsx, labelled (Stata, SPSS or SAS), or frame (also Parquet)
    delimiter: str | None = None
    value_labels: labelled.ValueLabels = field(default_factory=dict)
    exact_below: dict[str, float] = field(default_factory=dict)  # see columns.Notation

    def notation(self, decimal: str | None) -> columns.Notation:
        """How its values are written. `decimal` is the user's word on the mark."""
        mark = decimal or columns.decimal_mark(self.frame, self.delimiter)
        na_is_gap = self.kind in ("text", "xlsx") and columns.na_is_gap(self.frame)
        return columns.Notation(
            mark, self.delimiter, na_is_gap, self.value_labels, self.exact_below
        )

    def unused_options(self, config: SetupConfig) -> list[str]:
        """Notices of the options that mean nothing for this kind of table."""
        notices = []
        if config.sheet and self.kind != "xlsx":
            notices.append(f"The table is no workbook, so sheet={config.sheet} has no effect.")
        if config.encoding and self.kind in ("xlsx", "frame"):
            notices.append(f"The table is not text, so encoding={config.encoding} has no effect.")
        return notices


def from_memory(table: Any) -> Sheet:
    """A pandas or a polars frame."""
    if type(table).__module__.partition(".")[0] == "polars" and hasattr(table, "lazy"):
        table = _from_polars(table.lazy().collect())
    if not isinstance(table, pd.DataFrame):
        raise TabMGPError(
            f"the table is a {type(table).__name__}; give a pandas or polars DataFrame, or a path"
        )
    return _with_doubles(Sheet(table, "frame"))


def _with_doubles(sheet: Sheet) -> Sheet:
    """Widen each float32 to the shortest decimal that it stands for: 0.2, not 0.20000000298."""

    def widened(values: Any, kind: str) -> np.ndarray:
        distinct, places = np.unique(values.to_numpy(kind, na_value=np.nan), return_inverse=True)
        return distinct.astype(str).astype(float)[places]

    frame = sheet.frame.copy(deep=False)
    exact_below: dict[str, float] = {}
    for j, (name, column) in enumerate(sheet.frame.items()):
        is_categorical = isinstance(column.dtype, pd.CategoricalDtype)
        values = column.cat.categories if is_categorical else column
        kind = _SHORT_FLOATS.get(str(values.dtype).lower())
        if kind is None:
            continue
        exact_below[cells.tidy(name)] = _EXACT_BELOW[kind]
        if is_categorical:
            frame.isetitem(j, column.cat.rename_categories(widened(values, kind)))
        else:
            frame.isetitem(j, widened(values, kind))
    return replace(sheet, frame=frame, exact_below=exact_below)


def _from_polars(table: Any) -> pd.DataFrame:
    frame = table.to_pandas()
    for name, kind in table.schema.items():
        if str(kind).startswith("Categorical"):  # unlike an Enum, it has no order of its own
            frame[name] = frame[name].cat.reorder_categories(sorted(frame[name].cat.categories))
    return frame


def read(config: SetupConfig, notices: list[str]) -> Sheet:
    """The file at `config.path`. The target's name helps to find its header and its sheet."""
    path = Path(str(config.path)).expanduser()
    try:
        limits.check_bytes(path.stat().st_size)
        content = path.read_bytes()
    except OSError as error:
        raise TabMGPError(f"cannot read {path}: {error.strerror}; check the path") from error
    try:
        content = packing.unpacked(content)
        if content.startswith(b"PAR1\x15"):
            return from_memory(_parquet(content))
        if content.startswith(b"PK\x03\x04"):
            rows = workbook.rows(content, config, notices)
            frame = layout.frame(rows, config.target, notices)
            exact_below = dict.fromkeys(map(cells.tidy, frame), float(_EXACT_BELOW["xlsx"]))
            return Sheet(frame, "xlsx", exact_below=exact_below)
        if kind := labelled.kind_of(content):
            frame, value_labels = labelled.read(content, kind, path, config.encoding, notices)
            return _with_doubles(Sheet(frame, "labelled", value_labels=value_labels))
        rows, delimiter = _delimited(_decode(content, config.encoding, notices), config.target)
        return Sheet(layout.frame(rows, config.target, notices), "text", delimiter)
    except TabMGPError as error:
        raise TabMGPError(f"{path}: {error}") from error
    except Exception as error:  # each format's library has errors of its own for a broken file
        raise TabMGPError(
            f"{path} is damaged or is no table ({one_line(error)}); save it again as CSV, xlsx "
            "or Parquet"
        ) from error


def _parquet(content: bytes) -> pd.DataFrame:
    from pyarrow.parquet import ParquetFile

    file = ParquetFile(io.BytesIO(content))
    limits.check_rows(file.metadata.num_rows)
    limits.check_cells(file.metadata.num_rows * file.metadata.num_columns)
    return file.read(use_pandas_metadata=True).to_pandas()


def _decode(content: bytes, encoding: str | None, notices: list[str]) -> str:
    encoding = next((name for mark, name in _MARKS.items() if content.startswith(mark)), encoding)
    if encoding is None and content[:400].count(0) > len(content[:400]) / 4:
        is_little = content[1:400:2].count(0) > content[:400:2].count(0)
        encoding = "utf-16-le" if is_little else "utf-16-be"
    try:
        text = content.decode(encoding or "utf-8")
    except LookupError:
        raise TabMGPError(f"setup.encoding is {encoding!r}; use a name such as cp1250") from None
    except UnicodeError as error:
        if encoding:
            raise TabMGPError(f"it is not {encoding} text; set setup.encoding") from error
        # Only the bytes that are not UTF-8, since joined files may hold both.
        strays = {
            0xDC00 + b: bytes([b]).decode("cp1252", "backslashreplace") for b in range(128, 256)
        }
        text = content.decode("utf-8", "surrogateescape").translate(strays)
        notices.append(
            "The file is not UTF-8 and was read as Windows-1252; if names look wrong, set "
            "setup.encoding."
        )
    if "\0" in text.rstrip("\0"):
        raise TabMGPError(
            "it holds NUL bytes, so it is not a table; save it as CSV, xlsx or Parquet"
        )
    return text.rstrip("\0\x1a").replace("\ufeff", "")


def _delimited(text: str, target: str | None) -> tuple[layout.Rows, str | None]:
    start = text[:100_000]
    quote = "'" if _SINGLE_QUOTED.search(start) and not _DOUBLE_QUOTED.search(start) else '"'

    def parse(delimiter: str, source: str) -> Any:
        lines = io.StringIO(source, newline=None)
        return csv.reader(lines, delimiter=delimiter, quotechar=quote, skipinitialspace=True)

    # What stands within quotation marks separates nothing, whichever the delimiter is.
    quoted = rf"(?<![^\s,;|]){quote}(?:[^{quote}]|{quote}{quote})*{quote}(?![^\s,;|])"
    masked = re.sub(quoted, "_", start)

    def evenness(delimiter: str) -> int:
        rows = itertools.islice(parse(delimiter, masked), 200)
        return max(Counter(len(row) for row in rows if len(row) > 1).values(), default=0)

    def shows_target(delimiter: str) -> bool:
        rows = itertools.islice(parse(delimiter, start), 100)
        return any(names.matches(target, row) for row in rows if target and len(row) > 1)

    if declared := re.match(r'"?sep=(.)"?(?=[\r\n])', text):
        delimiter, text = declared[1], text[declared.end() :]
    elif _is_one_column(start, target):
        reader = parse("\x1f", text)  # a space or a comma is then part of the cell
        return layout.filled((reader.line_num, row) for row in reader), None
    else:
        delimiter = max("\t;|,", key=evenness)  # of equals the first, since a comma may be decimal
        if evenness(delimiter) < min(3, evenness(" ")):
            delimiter = " "
        if not shows_target(delimiter):  # as with spaces between cells and decimal commas
            as_even = (d for d in "\t;|, " if evenness(d) >= evenness(delimiter))
            delimiter = next(filter(shows_target, as_even), delimiter)
        if delimiter == " ":
            text = re.sub(r"[ \t]+(?=[\r\n]|$)", "", text)
    reader = parse(delimiter, text)
    return layout.filled((reader.line_num, row) for row in reader), delimiter


def _is_one_column(start: str, target: str | None) -> bool:
    """Whether the first line is the target's name alone, and is no title above a header."""
    first, *rest = [cells.folded(line) for line in start.strip().splitlines()[:20]] or [""]
    wanted = cells.folded(target or "")
    is_title = any(wanted in line for line in rest)
    return bool(wanted) and cells.unquoted(first) == wanted and not is_title

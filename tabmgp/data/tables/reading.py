"""A file or a data frame as a sheet of cells. A file's content tells its format, not its name."""

import io
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from tabmgp.config import SetupConfig
from tabmgp.data.tables import (
    cells,
    columns,
    delimited,
    labelled,
    layout,
    limits,
    packing,
    workbook,
)
from tabmgp.errors import TabMGPError, one_line

_PARQUET = b"PAR1\x15"  # how such a file begins
# NumPy's type for each of pandas' names for a float that is shorter than a double.
_SHORT_FLOATS = {"float32": "float32", "float[pyarrow]": "float32", "float16": "float16"}
# Each of these holds every whole number below its bound. A spreadsheet keeps 15 digits.
_EXACT_BELOW = {"float32": 2**24, "float16": 2**11, "xlsx": 10**15}


@dataclass(frozen=True)
class Sheet:
    """A sheet is a table as it was read, before any column has a type."""

    frame: pd.DataFrame  # indexed by the line of the file, where there are lines
    origin: str  # text, xlsx, labelled (Stata, SPSS or SAS), or frame (also Parquet)
    delimiter: str | None = None
    value_labels: labelled.ValueLabels = field(default_factory=dict)
    exact_below: dict[str, float] = field(default_factory=dict)  # see columns.Notation

    def notation(self, decimal: str | None) -> columns.Notation:
        """Return how the sheet writes its values. `decimal` is the user's word on the mark."""
        mark = decimal or columns.decimal_mark(self.frame, self.delimiter)
        na_is_gap: bool | None = False  # the other formats have a missing value of their own
        if self.origin in ("text", "xlsx"):
            na_is_gap = columns.na_is_gap(self.frame)
        return columns.Notation(
            mark, self.delimiter, na_is_gap, self.value_labels, self.exact_below
        )

    def unused_options(self, config: SetupConfig) -> list[str]:
        """Return notices of the options that mean nothing for a table of this origin."""
        notices = []
        if config.sheet and self.origin != "xlsx":
            notices.append(f"The table is no workbook, so sheet={config.sheet} has no effect.")
        if config.encoding and self.origin in ("xlsx", "frame"):
            notices.append(f"The table is not text, so encoding={config.encoding} has no effect.")
        return notices


def read(config: SetupConfig, notices: list[str]) -> Sheet:
    """Read the file at `config.path`. The target's name helps to find its header and its sheet."""
    path = Path(str(config.path)).expanduser()
    try:
        limits.check_bytes(path.stat().st_size)
        content = path.read_bytes()
    except OSError as error:
        raise TabMGPError(f"cannot read {path}: {error.strerror}; check the path") from error
    try:
        return _from_bytes(packing.unpacked(content), path, config, notices)
    except TabMGPError as error:
        raise TabMGPError(f"{path}: {error}") from error
    except Exception as error:  # each format's library has errors of its own for a broken file
        raise TabMGPError(
            f"{path} is damaged or is no table ({one_line(error)}); save it again as CSV, xlsx "
            "or Parquet"
        ) from error


def _from_bytes(content: bytes, path: Path, config: SetupConfig, notices: list[str]) -> Sheet:
    """Return the sheet in a file's unpacked content. What has no other format is taken for text."""
    if content.startswith(_PARQUET):
        return from_memory(_parquet(content))

    if content.startswith(packing.ZIP):  # the only archive that stays packed is a workbook
        rows = workbook.rows(content, config, notices)
        frame = layout.frame(rows, config.target, notices)
        exact_below = {cells.tidy(name): float(_EXACT_BELOW["xlsx"]) for name in frame}
        return Sheet(frame, "xlsx", exact_below=exact_below)

    file_format = labelled.format_of(content)
    if file_format:
        frame, value_labels = labelled.read(content, file_format, path, config.encoding, notices)
        return _with_doubles(Sheet(frame, "labelled", value_labels=value_labels))

    text = delimited.decoded(content, config.encoding, notices)
    rows, delimiter = delimited.rows(text, config.target)
    return Sheet(layout.frame(rows, config.target, notices), "text", delimiter)


def _parquet(content: bytes) -> pd.DataFrame:
    from pyarrow.parquet import ParquetFile

    file = ParquetFile(io.BytesIO(content))
    limits.check_rows(file.metadata.num_rows)
    limits.check_cells(file.metadata.num_rows * file.metadata.num_columns)
    return file.read(use_pandas_metadata=True).to_pandas()


def from_memory(table: Any) -> Sheet:
    """Return the sheet of a pandas or a polars frame."""
    library, _, _ = type(table).__module__.partition(".")
    if library == "polars" and hasattr(table, "lazy"):
        table = _from_polars(table.lazy().collect())
    if not isinstance(table, pd.DataFrame):
        raise TabMGPError(
            f"the table is a {type(table).__name__}; give a pandas or polars DataFrame, or a path"
        )
    return _with_doubles(Sheet(table, "frame"))


def _from_polars(table: Any) -> pd.DataFrame:
    frame = table.to_pandas()
    for name, dtype in table.schema.items():
        if str(dtype).startswith("Categorical"):  # unlike an Enum, it has no order of its own
            levels = sorted(frame[name].cat.categories)
            frame[name] = frame[name].cat.reorder_categories(levels)
    return frame


def _with_doubles(sheet: Sheet) -> Sheet:
    """Return the sheet with its short floats widened, and with a note of how exact they were."""
    frame = sheet.frame.copy(deep=False)
    exact_below: dict[str, float] = {}
    for position, (name, column) in enumerate(sheet.frame.items()):
        is_categorical = isinstance(column.dtype, pd.CategoricalDtype)
        values = column.cat.categories if is_categorical else column
        short_type = _SHORT_FLOATS.get(str(values.dtype).lower())
        if short_type is None:
            continue
        exact_below[cells.tidy(name)] = _EXACT_BELOW[short_type]
        doubles = _widened(values.to_numpy(short_type, na_value=np.nan))
        if is_categorical:
            frame.isetitem(position, column.cat.rename_categories(doubles))
        else:
            frame.isetitem(position, doubles)
    return replace(sheet, frame=frame, exact_below=exact_below)


def _widened(short_floats: np.ndarray) -> np.ndarray:
    """Return each float as the shortest decimal that it stands for: 0.2, not 0.20000000298."""
    distinct, positions = np.unique(short_floats, return_inverse=True)
    return distinct.astype(str).astype(float)[positions]

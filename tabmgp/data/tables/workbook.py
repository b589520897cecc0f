"""The rows of the sheet of an xlsx file that holds the table."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from typing import Any

from tabmgp.config import SetupConfig
from tabmgp.data.tables import layout, limits
from tabmgp.errors import TabMGPError, unknown

_MERGED_DOWN = re.compile(rb"""mergeCell\s+ref=["']([A-Z]+)(\d+):\1(\d+)["']""")


def rows(content: bytes, config: SetupConfig, notices: list[str]) -> layout.Rows:
    """Of the sheet that is named, or else of the only one that has the target."""
    import openpyxl

    limits.check_bytes(sum(i.file_size for i in zipfile.ZipFile(io.BytesIO(content)).filelist))
    sheets, merges = {}, {}
    with warnings.catch_warnings(action="ignore"):  # of styles and extensions, which hold no data
        book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
        if config.sheet and config.sheet not in book.sheetnames:
            raise unknown("sheet", config.sheet, book.sheetnames)
        for sheet in [book[config.sheet]] if config.sheet else book.worksheets:
            sheet.reset_dimensions()  # some programs state them wrongly
            merges[sheet.title] = _merges(sheet)
            if found := layout.filled(_unmerged(sheet, merges[sheet.title])):
                sheets[sheet.title] = found
    fitting = [name for name, found in sheets.items() if layout.naming(found, config.target)]
    names = fitting or list(sheets)
    if len(names) > 1:
        raise TabMGPError(f"it has several sheets ({', '.join(names)}); name one with setup.sheet")
    if names and merges[names[0]]:
        notices.append("A cell that is merged over several rows gave its value to each of them.")
    return sheets[names[0]] if names else []


def _merges(sheet: Any) -> dict[tuple[int, int], int]:
    """The last line of each cell that is merged down one column, by its first line and column.

    A cell that is merged across columns is a title or a note, and stays where it is.
    """
    from openpyxl.utils import column_index_from_string

    with sheet._get_source() as source:  # a read-only sheet does not list its merged cells
        found = _MERGED_DOWN.findall(source.read())
    return {
        (int(first), column_index_from_string(letters.decode()) - 1): int(last)
        for letters, first, last in found
    }


def _unmerged(sheet: Any, merges: dict[tuple[int, int], int]) -> Iterator[tuple[int, list[Any]]]:
    merged_columns = {column for _, column in merges}
    carried: dict[int, tuple[int, Any]] = {}  # by column: the last line, and the value
    for line, cells in enumerate(sheet.iter_rows(values_only=True), 1):
        row = list(cells)
        is_empty = all(cell is None for cell in row)
        for column in merged_columns:
            row += [None] * (column + 1 - len(row))
            if (line, column) in merges:
                carried[column] = merges[line, column], row[column]
            elif column in carried and line <= carried[column][0] and not is_empty:
                row[column] = carried[column][1]
        yield line, row

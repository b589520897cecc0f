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

Merges = dict[tuple[int, int], int]  # each merged cell's last line, by its first line and column

# A sheet's XML writes a cell that is merged down one column as <mergeCell ref="B2:B5"/>.
_MERGED_DOWN = re.compile(
    rb"""
    mergeCell \s+ ref=["']
    (?P<letters>[A-Z]+) (?P<first>\d+) : (?P=letters) (?P<last>\d+)
    ["']
    """,
    re.VERBOSE,
)


def rows(content: bytes, config: SetupConfig, notices: list[str]) -> layout.Rows:
    """Return the rows of the sheet that is named, or else of the only one that has the target."""
    members = zipfile.ZipFile(io.BytesIO(content)).filelist
    limits.check_bytes(sum(member.file_size for member in members))

    rows_of = {}
    merges_of = {}
    # openpyxl warns of styles and extensions, which hold no data.
    with warnings.catch_warnings(action="ignore"):
        for sheet in _sheets(content, config.sheet):
            sheet.reset_dimensions()  # some programs state them wrongly
            merges = _merges(sheet)
            sheet_rows = layout.filled(_unmerged(sheet, merges))
            if sheet_rows:
                rows_of[sheet.title] = sheet_rows
                merges_of[sheet.title] = merges
    if not rows_of:
        return []

    with_target = [title for title in rows_of if layout.naming(rows_of[title], config.target)]
    titles = with_target or list(rows_of)
    if len(titles) > 1:
        raise TabMGPError(f"it has several sheets ({', '.join(titles)}); name one with setup.sheet")
    if merges_of[titles[0]]:
        notices.append("A cell that is merged over several rows gave its value to each of them.")
    return rows_of[titles[0]]


def _sheets(content: bytes, title: str | None) -> list[Any]:
    """Return the workbook's sheet of that title, or all its sheets if no title is given."""
    import openpyxl

    book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
    if not title:
        return book.worksheets
    if title not in book.sheetnames:
        raise unknown("sheet", title, book.sheetnames)
    return [book[title]]


def _merges(sheet: Any) -> Merges:
    """Return the cells that are merged down one column. Lines count from 1, and columns from 0.

    A cell that is merged across columns is a title or a note, and stays where it is.
    """
    from openpyxl.utils import column_index_from_string

    with sheet._get_source() as source:  # a read-only sheet does not list its merged cells
        xml = source.read()
    merges = {}
    for merge in _MERGED_DOWN.finditer(xml):
        column = column_index_from_string(merge["letters"].decode()) - 1
        merges[int(merge["first"]), column] = int(merge["last"])
    return merges


def _unmerged(sheet: Any, merges: Merges) -> Iterator[tuple[int, list[Any]]]:
    """Yield each line's number and cells, with a merged cell's value in every row that it spans."""
    merged_columns = {column for _, column in merges}
    # For each column, the value of its latest merged cell, and the line where that cell ends.
    value: dict[int, Any] = {}
    last_line: dict[int, int] = {}
    for line, cells in enumerate(sheet.iter_rows(values_only=True), start=1):
        row = list(cells)
        is_empty = all(cell is None for cell in row)
        for column in merged_columns:
            while len(row) <= column:
                row.append(None)
            if (line, column) in merges:
                value[column] = row[column]
                last_line[column] = merges[line, column]
            elif line <= last_line.get(column, 0) and not is_empty:
                row[column] = value[column]
        yield line, row

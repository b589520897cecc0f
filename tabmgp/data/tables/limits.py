"""How large a table may be. A method or a model may have tighter limits of its own."""

from tabmgp.errors import TabMGPError

MEGABYTES = 100  # of a file, once it is unpacked
ROWS = 250_000
COLUMNS = 500  # that are in use
PARAMETERS = 500
CLASSES = 10  # which is what the networks take
ORDERED_CLASSES = 21  # as on a scale from 0 to 20; with over CLASSES no network is used


def check_bytes(size: int) -> None:
    """Refuse a file of this unpacked size, if it is too large."""
    if size > MEGABYTES * 10**6:
        raise TabMGPError(f"the file holds over {MEGABYTES} MB; save fewer rows or columns")


def check_rows(rows: int) -> None:
    """Refuse a table that has too many rows."""
    if rows > ROWS:
        raise TabMGPError(f"the table has over {ROWS:,} rows; use a random sample of them")


def check_cells(cells: int) -> None:
    """Refuse a packed table that would hold more cells than the largest that can be used."""
    if cells > ROWS * COLUMNS:
        raise TabMGPError(f"the table has over {ROWS * COLUMNS:,} cells; save fewer columns")


def check_columns(columns: int) -> None:
    """Refuse a table that has too many columns in use."""
    if columns > COLUMNS:
        raise TabMGPError(
            f"the table has {columns} columns; choose at most {COLUMNS} with the "
            "features or a formula"
        )

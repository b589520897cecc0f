"""How large a table may be. A method or a model may have tighter limits of its own."""

from tabmgp.errors import TabMGPError

MEGABYTES, ROWS, COLUMNS, PARAMETERS = 100, 250_000, 500, 500


def check_bytes(size: int) -> None:
    if size > MEGABYTES * 10**6:
        raise TabMGPError(f"the file holds over {MEGABYTES} MB; save fewer rows or columns")


def check_shape(rows: int, columns: int) -> None:
    if rows > ROWS:
        raise TabMGPError(f"the table has over {ROWS:,} rows; use a random sample of them")
    if columns > COLUMNS:
        raise TabMGPError(f"the table has {columns} columns; keep at most {COLUMNS}")

"""How large a table may be. Each limit is checked before the memory that it guards is taken."""

MAX_BYTES = 1_000_000_000
MAX_UNPACKED_BYTES = 500_000_000
MAX_ROWS = 10_000_000
MAX_COLUMNS = 16_384
MAX_CELLS = 50_000_000
ROWS_AROUND_DATA = 1_000
"""Titles, header and notes, which do not count towards MAX_ROWS."""

# A grid takes memory for its empty cells too, so a large one must be filled in proportion.
SMALL_RANGE = 2_000_000
MAX_CELLS_PER_VALUE = 50


def check_bytes(size: int) -> None:
    if size > MAX_BYTES:
        raise ValueError(f"it is larger than the limit of {MAX_BYTES:,} bytes")


def check_unpacked(size: int) -> None:
    if size > MAX_UNPACKED_BYTES:
        raise ValueError(
            f"the workbook unpacks to {size:,} bytes or more, past the limit of {MAX_UNPACKED_BYTES:,}; "
            "save the sheet as CSV"
        )


def check_shape(rows: int, columns: int = 1, values: int | None = None) -> None:
    """Refuse a grid that is too large, or too large for the number of ``values`` in it."""
    if rows > MAX_ROWS + ROWS_AROUND_DATA:
        raise ValueError(f"it has {rows:,} rows, past the limit of {MAX_ROWS:,}")
    if columns > MAX_COLUMNS:
        raise ValueError(f"it has {columns:,} columns, past the limit of {MAX_COLUMNS:,}")
    span = f"it spans {rows:,} rows by {columns:,} columns"
    if values is not None and rows * columns > max(SMALL_RANGE, MAX_CELLS_PER_VALUE * values):
        raise ValueError(
            f"{span} but holds only {values:,} values, past the limit for a range so empty; "
            "delete the stray cells far from the table"
        )
    if rows * columns > MAX_CELLS:
        raise ValueError(f"{span}, past the limit of {MAX_CELLS:,} cells")

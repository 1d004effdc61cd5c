"""How large a file may be. Each limit is checked before the memory that it guards is taken."""

from sae_core.errors import InputError

MAX_BYTES = 2**30
MAX_ROWS = 10_000_000
MAX_COLUMNS = 10_000
MAX_CELLS = 200_000_000
MAX_CELL = 1_000_000
MAX_LINE = 2**24
MAX_SHEET_CELLS = 25_000_000
"""A sheet is held as a full rectangle, at about 100 bytes a cell."""

_WAY_OUT = "Keep only the rows and columns that you need, or write the table with DuckDB itself"


def check_bytes(size: int) -> None:
    if size > MAX_BYTES:
        raise InputError(f"it is over the limit of {MAX_BYTES:,} bytes, unpacked. {_WAY_OUT}")


def check_shape(rows: int, columns: int = 1, most_cells: int = MAX_CELLS) -> None:
    for count, limit, what in ((rows, MAX_ROWS, "rows"), (columns, MAX_COLUMNS, "columns")):
        if count > limit:
            raise InputError(f"it is over the limit of {limit:,} {what}. {_WAY_OUT}")
    check_cells(rows * columns, most_cells)


def check_cells(cells: int, most: int = MAX_CELLS) -> None:
    if cells > most:
        raise InputError(f"it is over the limit of {most:,} cells. {_WAY_OUT}")


def long_cell(place: str) -> InputError:
    return InputError(
        f"{place} has a cell over the limit of {MAX_CELL:,} characters. Is a quote left open?"
    )

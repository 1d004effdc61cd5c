"""An Excel sheet as a grid. calamine reads the cells; `sheet_scan` finds what it would hide."""

import datetime as dt
import io
from typing import Any

import numpy as np
import pyarrow as pa
from python_calamine import CalamineWorkbook, PasswordError, SheetTypeEnum, SheetVisibleEnum

from sae_core.errors import InputError, first_few, suggest
from sae_warehouse.files import limits
from sae_warehouse.files.containers import Content
from sae_warehouse.files.grid import Grid, tidy
from sae_warehouse.files.notices import Notices
from sae_warehouse.files.sheet_scan import Scanner
from sae_warehouse.files.symbols import looks_numeric


def read_sheet(content: Content, wanted: str | None, notices: Notices) -> Grid:
    """The named sheet, or else the only one that holds a table."""
    try:
        scanner = Scanner(content.data) if content.format == "xlsx" else None
        book = CalamineWorkbook.from_filelike(io.BytesIO(content.data))
        sheets = [s for s in book.sheets_metadata if s.typ == SheetTypeEnum.WorkSheet]
        names = [sheet.name for sheet in sheets]
        visible = [sheet.name for sheet in sheets if sheet.visible == SheetVisibleEnum.Visible]
        name = _named(wanted, names) if wanted else _only_table(book, scanner, visible or names)
        errors = scanner.check(name) if scanner else {}
        sheet = book.get_sheet_by_name(name)
        if sheet.end:
            limits.check_shape(sheet.end[0] + 1, sheet.end[1] + 1, limits.MAX_SHEET_CELLS)
        rows = sheet.to_python(skip_empty_area=False)
        merged = sheet.merged_cell_ranges or []
    except (InputError, KeyboardInterrupt, MemoryError):
        raise
    except PasswordError:
        raise InputError("the workbook has a password. Save a copy without it") from None
    except BaseException as error:  # a panic in Rust is not an Exception
        raise InputError(f"it is not a readable workbook ({error}). Save it again") from None
    others = [other for other in names if other != name]
    notices.note(f"Sheet: {name}" + (f" (not {first_few(others)}; see --sheet)" if others else ""))
    _restore_errors(rows, errors)
    _fill_merged(rows, merged, notices)
    columns = list(zip(*rows, strict=True))
    return Grid(
        [tidy(pa.array(map(_text, cells), pa.string(), size=len(rows))) for cells in columns],
        np.arange(1, len(rows) + 1),
        exact=[np.array([type(cell) in (int, float) for cell in cells]) for cells in columns],
    )


def _named(wanted: str, names: list[str]) -> str:
    for name in names:
        if name.strip().casefold() == wanted.strip().casefold():
            return name
    if wanted.isdecimal() and 1 <= int(wanted) <= len(names):
        return names[int(wanted) - 1]
    raise InputError(f"the workbook has no sheet {wanted!r}. {suggest(wanted, names)}")


def _only_table(book: CalamineWorkbook, scanner: Scanner | None, names: list[str]) -> str:
    """Sheets of notes and empty sheets are passed over; between tables the user must choose."""
    if len(names) == 1:
        return names[0]
    filled, tables = [], []
    for name in names:
        if scanner:
            scanner.check(name)
        rows = book.get_sheet_by_name(name).to_python(nrows=200)
        cells = [[text for cell in row if (text := _text(cell))] for row in rows]
        if any(cells):
            filled.append(name)
        wide = [row for row in cells if len(row) > 1]
        if 2 * sum(any(map(looks_numeric, row)) for row in wide) >= len(wide) > 1:
            tables.append(name)
    choices = tables or filled
    if len(choices) > 1:
        raise InputError(
            f"the workbook has several sheets: {first_few(map(repr, choices), 12)}. "
            "Choose one with --sheet"
        )
    if not choices:
        raise InputError("it is empty")
    return choices[0]


def _restore_errors(rows: list[list[Any]], errors: dict[tuple[int, int], str]) -> None:
    for (i, j), text in errors.items():
        if i < len(rows) and j < len(rows[i]):
            rows[i][j] = text


def _fill_merged(rows: list[list[Any]], ranges: list[Any], notices: Notices) -> None:
    """A state's name merged down the side of its counties belongs to each of them."""
    filled = 0
    for (top, left), (bottom, right) in ranges:
        if left != right or top >= len(rows) or left >= len(rows[top]):
            continue
        # A header merged over two rows would be repeated, and a merged figure counted twice.
        below = rows[top + 1 : bottom + 1]
        if isinstance(rows[top][left], str) and _has_number(rows[top]):
            for row in below:
                row[left] = rows[top][left]
            filled += len(below)
    if filled:
        notices.note(f"Merged text was repeated in each of its rows: {filled:,} cells")


def _has_number(row: list[Any]) -> bool:
    return any(type(cell) in (int, float) for cell in row)


def _text(cell: Any) -> str:
    if type(cell) is str:
        if len(cell) > limits.MAX_CELL:
            raise limits.long_cell("the sheet")
        return cell
    if type(cell) is float:
        return str(int(cell)) if cell.is_integer() and abs(cell) < 1e15 else repr(cell)
    if isinstance(cell, dt.datetime):
        return cell.isoformat(sep=" ")
    return str(cell)

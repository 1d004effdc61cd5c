"""An Excel workbook: the three tables, notes and a data dictionary."""

import io
import math
import tempfile
import textwrap
from collections.abc import Sequence
from typing import Any, BinaryIO

import numpy as np
import pandas as pd
from xlsxwriter import Workbook
from xlsxwriter.exceptions import FileCreateError
from xlsxwriter.worksheet import Worksheet

from sae_core.errors import SaeError
from sae_core.product import Product
from sae_warehouse.public_tables import PublicTables

MAX_ROWS = 1_048_575
"""Excel's limit, less the header."""

_HEADER = {"bold": True, "font_color": "white", "bg_color": "#1F3A5F"}
_WRAPPED = {"text_wrap": True, "valign": "top"}
_SHARES = {"cv": "0.0%", "adjustment": "0.00%", "gamma": "0.00"}
_ROUNDED = ("estimate", "lower", "upper")
_FLAG_COLOURS = {"caution": "#FFF2CC", "unreliable": "#F8CBAD", "suppressed": "#D9D9D9"}


def write_workbook(file: BinaryIO, public: PublicTables, notes: list[tuple[str, str]]) -> None:
    """Every text goes into a text cell, so codes keep their zeros and nothing is a formula."""
    if (rows := len(public.tables["estimates"])) > MAX_ROWS:
        raise SaeError(
            f"{public.release} has {rows:,} areas, and a sheet of Excel holds {MAX_ROWS:,}. "
            "Export it as .csv or .parquet."
        )
    product = Product.from_toml(public.release.product_file)
    tables = {name: frame for name, frame in public.tables.items() if len(frame)}
    content = io.BytesIO()
    with tempfile.TemporaryDirectory() as folder:
        book = Workbook(content, {"constant_memory": True, "tmpdir": folder})
        book.set_properties(
            {"title": product.title or product.name, "subject": str(public.release)}
        )
        for name, frame in tables.items():
            _table_sheet(book, name.capitalize(), frame, product.publish.round_to)
        _text_sheet(book, "Notes", {"Subject": 20, "Note": 100}, notes)
        dictionary = [(t.capitalize(), *row) for t in tables for row in public.comments[t].items()]
        _text_sheet(book, "Dictionary", {"Sheet": 12, "Column": 22, "Meaning": 85}, dictionary)
        try:
            book.close()
        except FileCreateError as error:
            raise error.args[0] from None
    file.write(content.getbuffer())


def _table_sheet(book: Workbook, title: str, frame: pd.DataFrame, step: float | None) -> None:
    sheet = _sheet(book, title)
    styles = []
    for position, (name, column) in enumerate(frame.items()):
        numeric = column.dtype.kind in "iuf"
        code, width = _number_format(column, step) if numeric else ("@", column.str.len().max())
        styles.append(book.add_format({"num_format": code, "indent": int(not numeric)}))
        # The header leaves room for the filter's button.
        width = min(np.fmax(width + 3, len(name) + 4), 60)
        sheet.set_column(position, position, width)
        header = {**_HEADER, "align": "right", "indent": 2} if numeric else {**_HEADER, "indent": 1}
        sheet.write_string(0, position, name, book.add_format(header))
    for row, values in enumerate(frame.itertuples(index=False, name=None), start=1):
        for position, value in enumerate(values):
            _write(sheet, row, position, value, styles[position])
    sheet.autofilter(0, 0, len(frame), frame.shape[1] - 1)
    sheet.ignore_errors({"number_stored_as_text": f"A1:Z{len(frame) + 1}"})
    if "flag" in frame:
        position = frame.columns.get_loc("flag")
        for flag, colour in _FLAG_COLOURS.items():
            rule = {"type": "cell", "criteria": "==", "value": f'"{flag}"'}
            rule["format"] = book.add_format({"bg_color": colour})
            sheet.conditional_format(1, position, len(frame), position, rule)


def _text_sheet(
    book: Workbook, title: str, widths: dict[str, int], rows: Sequence[Sequence[str]]
) -> None:
    sheet = _sheet(book, title)
    sheet.hide_gridlines(2)
    header, body = book.add_format(_HEADER), book.add_format({**_WRAPPED, "num_format": "@"})
    for position, (name, width) in enumerate(widths.items()):
        sheet.set_column(position, position, width)
        sheet.write_string(0, position, name, header)
    for row, values in enumerate(rows, start=1):
        # Not every spreadsheet program makes room for wrapped text by itself.
        paragraphs = values[-1].split("\n")
        lines = sum(len(textwrap.wrap(text, max(widths.values()))) for text in paragraphs)
        sheet.set_row(row, min(15 * max(lines, 1) + 4, 409))
        for position, value in enumerate(values):
            _write(sheet, row, position, value, body)


def _sheet(book: Workbook, title: str) -> Worksheet:
    sheet = book.add_worksheet(title)
    sheet.freeze_panes(1, 0)
    sheet.repeat_rows(0)
    sheet.set_landscape()
    sheet.fit_to_pages(1, 0)
    sheet.set_footer("&L&A&RPage &P of &N")
    return sheet


def _write(sheet: Worksheet, row: int, column: int, value: Any, style: Any) -> None:
    if isinstance(value, str):
        if value.startswith("<r>") and value.endswith("</r>"):
            # XlsxWriter would take this for its own markup, and put it into the file unescaped.
            sheet.write_rich_string(row, column, value[0], value[1], value[2:], style)
        elif value:
            sheet.write_string(row, column, value, style)
    elif math.isfinite(value):
        sheet.write_number(row, column, value, style)
    elif math.isinf(value):
        sheet.write_string(row, column, str(value), style)


def _number_format(column: pd.Series, step: float | None) -> tuple[str, int]:
    """A format that shows three digits of a small value, and the width that the largest needs."""
    if column.name in _SHARES:
        return _SHARES[column.name], 8
    sizes = column[np.isfinite(column) & (column != 0)].abs()
    if sizes.empty:
        return "0", 4
    if step and column.name in _ROUNDED:
        decimals = len(np.format_float_positional(step, trim="-").partition(".")[2])
    elif column.dtype.kind == "f":
        decimals = max(0, 2 - math.floor(math.log10(sizes.quantile(0.1))))
    else:
        decimals = 0
    if decimals > 8 or sizes.max() >= 1e15:
        return "0.00E+00", 10
    return f"#,##0.{'0' * decimals}".rstrip("."), len(f"-{sizes.max():,.{decimals}f}")

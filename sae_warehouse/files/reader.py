"""The one reader behind `sae load`, `sae preview --input` and `sae init`."""

from pathlib import Path

import pandas as pd
import pyarrow as pa

from sae_core.errors import InputError
from sae_warehouse.files.columns import Kinds, type_columns
from sae_warehouse.files.containers import Content, unpack
from sae_warehouse.files.delimited import split_text
from sae_warehouse.files.encoding import decode
from sae_warehouse.files.grid import Grid
from sae_warehouse.files.layout import find_table
from sae_warehouse.files.notices import Notices
from sae_warehouse.files.options import ReadOptions
from sae_warehouse.files.sentinels import clear_sentinels
from sae_warehouse.files.typed import FORMATS, read_typed


def read_table(
    path: str | Path, options: ReadOptions | None = None
) -> tuple[pd.DataFrame, list[str]]:
    """The table in a data file, and lines that say what was skipped, converted or doubted."""
    table, notices = read_arrow(Path(path), options or ReadOptions(), {})
    frame = table.to_pandas(date_as_object=False)
    for name, values in zip(table.column_names, table, strict=True):
        # As floats, long whole numbers would lose digits.
        if values.null_count and values.type == pa.int64():
            frame[name] = values.to_pandas(types_mapper=lambda _: pd.Int64Dtype())
    return frame, notices


def read_arrow(path: Path, options: ReadOptions, kinds: Kinds) -> tuple[pa.Table, list[str]]:
    """As `read_table`, with the types that the warehouse will store."""
    notices = Notices()
    try:
        columns = _columns(unpack(path, options.member, notices), options, kinds, notices)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror or error}") from None
    except MemoryError:
        raise InputError(f"{path}: there is not enough memory to read it") from None
    return pa.table(columns), notices.lines()


def _columns(
    content: Content, options: ReadOptions, kinds: Kinds, notices: Notices
) -> dict[str, pa.Array]:
    if options.sheet and content.format not in ("xlsx", "xls"):
        raise InputError("--sheet applies only to a workbook")
    if content.format in FORMATS:
        columns = read_typed(content, options, notices)
        return clear_sentinels(columns, options.missing, lambda i: f"row {i + 1}", notices)
    grid = _grid(content, options, notices)
    table = find_table(grid, options.header_row, notices)
    columns = type_columns(table, grid.separator, options, kinds, notices)
    return clear_sentinels(columns, options.missing, table[0].place, notices)


def _grid(content: Content, options: ReadOptions, notices: Notices) -> Grid:
    if content.format != "text":
        from sae_warehouse.files.workbook import read_sheet

        return read_sheet(content, options.sheet, notices)
    decoded = decode(content.data, options.encoding)
    notices.note(f"Encoding: {decoded.description}")
    return split_text(decoded.text, options.delimiter, notices)

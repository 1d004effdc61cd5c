"""Parquet, SAS, Stata and SPSS files, which state their own types."""

import io

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sae_core.errors import InputError
from sae_warehouse.files import limits
from sae_warehouse.files.columns import named_as_code, text_columns
from sae_warehouse.files.containers import Content
from sae_warehouse.files.dates import dates_if_midnight
from sae_warehouse.files.grid import among, tidy
from sae_warehouse.files.header import column_names
from sae_warehouse.files.notices import Notices, quoted
from sae_warehouse.files.options import ReadOptions

FORMATS = {"parquet": "Parquet", "dta": "Stata", "sav": "SPSS", "sas7bdat": "SAS", "xport": "SAS"}


def read_typed(content: Content, options: ReadOptions, notices: Notices) -> dict[str, pa.Array]:
    """The file's columns, with the types that it gives them."""
    notices.note(f"Format: {FORMATS[content.format]}")
    parquet = content.format == "parquet"
    table = _parquet(content.data) if parquet else _statistical(content, options, notices)
    if not table.num_rows:
        raise InputError("it has no rows of data")
    arrays = [_plain(column, name) for name, column in zip(table.column_names, table, strict=True)]
    header = tuple(tidy(pa.array(table.column_names, pa.string())).to_pylist())
    names = column_names(header, None, arrays, "the header", notices)
    verbatim = text_columns(list(names.values()), options)
    columns = {}
    for j, name in names.items():
        values = arrays[j]
        if name in verbatim or (pa.types.is_floating(values.type) and named_as_code(name)):
            values = _as_text(values, name)
        if pa.types.is_string(values.type):
            dropped = among(values, filter(None, options.missing))
            notices.tally("Values given with --missing became missing", name, dropped.sum())
            values = pc.if_else(dropped | among(values, [""]), None, values)
        columns[name] = values
    return columns


def _parquet(data: bytes) -> pa.Table:
    from pyarrow import parquet

    try:
        about = parquet.read_metadata(pa.BufferReader(data))
        limits.check_shape(about.num_rows, about.num_columns)
        groups = [about.row_group(i) for i in range(about.num_row_groups)]
        limits.check_bytes(sum(group.total_byte_size for group in groups))
        values = sum(g.column(j).num_values for g in groups for j in range(g.num_columns))
        limits.check_cells(values)
        # Repeated text stays packed until its full size is known.
        paths = [about.schema.column(j).path for j in range(about.num_columns)]
        table = parquet.ParquetFile(pa.BufferReader(data), read_dictionary=paths).read()
        table.validate(full=True)
        limits.check_bytes(sum(_unpacked_size(c) for column in table for c in column.chunks))
    except (pa.ArrowException, OSError, UnicodeDecodeError) as error:
        raise InputError(f"it is not a readable Parquet file ({error}). Get it again") from None
    return table


def _unpacked_size(chunk: pa.Array) -> int:
    if not pa.types.is_dictionary(chunk.type) or pa.types.is_primitive(chunk.type.value_type):
        return 0
    return pc.sum(pc.binary_length(chunk.dictionary).take(chunk.indices)).as_py() or 0


def _statistical(content: Content, options: ReadOptions, notices: Notices) -> pa.Table:
    program = FORMATS[content.format]
    try:
        import pyreadstat
    except ImportError:
        raise InputError(
            f"{program} files need the extra `stats-files`: run `pip install pyreadstat` in this "
            "environment, or save the table as CSV"
        ) from None
    read = getattr(pyreadstat, f"read_{content.format}")
    try:
        _, about = read(io.BytesIO(content.data), metadataonly=True, encoding=options.encoding)
        limits.check_shape(about.number_rows or 0, about.number_columns)
        # Some files do not state their number of rows.
        most = min(limits.MAX_ROWS, limits.MAX_CELLS // max(about.number_columns, 1)) + 1
        frame, about = read(
            io.BytesIO(content.data),
            encoding=options.encoding,
            row_limit=0 if about.number_rows else most,
        )
        limits.check_shape(*frame.shape)
        table = pa.Table.from_pandas(frame, preserve_index=False)
    except InputError:
        raise
    except Exception as error:  # the C library's failures arrive as many kinds
        raise InputError(
            f"it is not a readable {program} file ({error}). If its text is at fault, give "
            "--encoding"
        ) from None
    for name in about.variable_value_labels:
        notices.tally("Codes kept in place of their value labels", name, len(frame))
    return table


def _plain(column: pa.ChunkedArray, name: str) -> pa.Array:
    """One array of a type that the warehouse and the models both take."""
    if pa.types.is_dictionary(column.type):
        column = column.cast(column.type.value_type)
    values, kind = column.combine_chunks(), column.type
    if kind in (pa.string(), pa.large_string(), pa.string_view()):
        values = values.cast(pa.string())
        lengths = pc.utf8_length(values).fill_null(0).to_numpy()
        if lengths.max() > limits.MAX_CELL:
            raise limits.long_cell(f"row {lengths.argmax() + 1} of column {quoted(name)}")
        return tidy(values)
    if pa.types.is_floating(kind) or pa.types.is_null(kind):
        values = values.cast(pa.float64())
        return pc.if_else(pc.is_nan(values), None, values)
    if pa.types.is_timestamp(kind) and kind.tz is None:
        return dates_if_midnight(values)
    return values


def _as_text(values: pa.Array, name: str) -> pa.Array:
    if pa.types.is_floating(values.type):
        numbers = values.drop_null().to_numpy()
        if np.all(np.abs(numbers) < 2**53) and np.all(numbers % 1 == 0):
            values = values.cast(pa.int64())
    try:
        return values.cast(pa.string())
    except pa.ArrowException:
        raise InputError(f"column {quoted(name)} ({values.type}) cannot be made text") from None

"""One table as CSV or Parquet, at full precision."""

from typing import BinaryIO

import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet

from sae_warehouse.public_tables import PublicTables

_FORMULA = r"(?:[\t\r\n]|\s*[=+\-@＝＋－＠])"
_NUMBER = r"-\d+(?:\.\d+)?"


def write_csv(file: BinaryIO, public: PublicTables, table: str) -> None:
    """Text that a spreadsheet would run as a formula gets an apostrophe in front."""
    frame = public.tables[table].copy()
    for name, column in frame.select_dtypes("str").items():
        risky = column.str.match(_FORMULA)
        if name != "label":
            # A code such as -9 does no harm, and must still join.
            risky &= ~column.str.fullmatch(_NUMBER)
        frame[name] = column.mask(risky, "'" + column)
    rows = pa.Table.from_pandas(frame, preserve_index=False)
    pyarrow.csv.write_csv(rows, file, pyarrow.csv.WriteOptions(quoting_header="none"))


def write_parquet(
    file: BinaryIO, public: PublicTables, table: str, notes: list[tuple[str, str]]
) -> None:
    """The notes and each column's comment go into the file's metadata."""
    rows = pa.Table.from_pandas(public.tables[table], preserve_index=False)
    comments = public.comments[table]
    fields = [field.with_metadata({"comment": comments[field.name]}) for field in rows.schema]
    schema = pa.schema(fields, metadata=dict(notes))
    pyarrow.parquet.write_table(rows.cast(schema), file, compression="zstd")

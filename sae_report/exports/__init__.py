"""A release as a file for the public: CSV, Parquet or an Excel workbook."""

import os
import uuid
from pathlib import Path

from sae_core.errors import SaeError
from sae_report.exports.flat import write_csv, write_parquet
from sae_report.exports.notes import caveats, notes
from sae_report.exports.workbook import write_workbook
from sae_warehouse.public_tables import read_public
from sae_warehouse.records import Release

EXTENSIONS = (".csv", ".parquet", ".xlsx")


def export_release(
    warehouse: Path, release: Release, output: Path, table: str = "estimates"
) -> list[str]:
    """Write the file whole or not at all, and return what its sender should know first."""
    extension = output.suffix.lower()
    if extension not in EXTENSIONS:
        raise SaeError(f"{output}: the name must end in .csv, .parquet or .xlsx.")
    public = read_public(warehouse, release)
    unfinished = output.with_name(f".{uuid.uuid4().hex}.unfinished")
    try:
        output.parent.mkdir(parents=True, exist_ok=True)
        try:
            with unfinished.open("wb") as file:
                if extension == ".xlsx":
                    write_workbook(file, public, notes(warehouse, public))
                elif extension == ".parquet":
                    write_parquet(file, public, table, notes(warehouse, public))
                else:
                    write_csv(file, public, table)
                file.flush()
                os.fsync(file.fileno())
            os.replace(unfinished, output)
        finally:
            unfinished.unlink(missing_ok=True)
    except OSError as error:
        raise SaeError(f"cannot write {output}: {error.strerror or error}") from None
    return caveats(public)

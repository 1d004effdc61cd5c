"""The input of each version, kept as Parquet files inside the warehouse, each content once."""

import hashlib
import io
from collections.abc import Mapping

import pandas as pd
import pyarrow as pa

from sae_warehouse.connection import Database
from sae_warehouse.errors import WarehouseError
from sae_warehouse.records import Release
from sae_warehouse.statements import statement

# Below the size at which DuckDB moves a value to blocks that every checkpoint rewrites.
PART_BYTES = 2000


def add_inputs(db: Database, release_id: int, tables: Mapping[str, pd.DataFrame]) -> None:
    """Keep the tables that a version was computed from."""
    for name, frame in tables.items():
        content = frame.to_parquet(index=False, compression="zstd")
        digest = hashlib.sha256(content).hexdigest()
        for (file_id,) in db.run("inputs/add_file", digest=digest):
            parts = [content[i : i + PART_BYTES] for i in range(0, len(content), PART_BYTES)]
            rows = {
                "file_id": [file_id] * len(parts),
                "part": range(len(parts)),
                "bytes": pa.array(parts, pa.large_binary()),
            }
            db.run_on(pa.table(rows), statement("releases/add_rows", table="input_parts"))
        db.run("inputs/add", release_id=release_id, table_name=name, digest=digest)


def read_inputs(
    db: Database, release: Release, cache: dict[str, pd.DataFrame]
) -> dict[str, pd.DataFrame]:
    """The tables that a version was computed from. Versions share frames through `cache`."""
    tables = {}
    for name, digest, file_id in db.run("inputs/list", release_id=release.release_id):
        if digest not in cache:
            content = b"".join(part for (part,) in db.run("inputs/parts", file_id=file_id))
            if hashlib.sha256(content).hexdigest() != digest:
                raise WarehouseError(
                    f"the stored input {name!r} of {release} has been altered or damaged. "
                    f"Restore {db.path} from a backup."
                )
            cache[digest] = pd.read_parquet(io.BytesIO(content))
        tables[name] = cache[digest]
    return tables

"""The files that lie beside a warehouse."""

import glob
from pathlib import Path


def snapshot_path(warehouse: Path) -> Path:
    """The analysts' read-only copy of the `published` schema."""
    warehouse = Path(warehouse).resolve()
    return warehouse.with_name(f"{warehouse.name.removesuffix('.duckdb')}-published.duckdb")


def log_path(database: Path) -> Path:
    """DuckDB's write-ahead log. It holds committed work, and must never be deleted."""
    return database.with_name(f"{database.name}.wal")


def unfinished_path(database: Path) -> Path:
    """Where a database is built before it takes its name."""
    return database.with_name(f"{database.name}.unfinished")


def spill_path(database: Path) -> Path:
    """Where DuckDB puts what does not fit in memory."""
    return database.with_name(f"{database.name}.tmp")


def leftovers(warehouse: Path) -> list[Path]:
    """Temporary files that exist. Only the holder of the write lock may remove them."""
    unfinished = unfinished_path(snapshot_path(warehouse))
    candidates = (unfinished, log_path(unfinished), spill_path(warehouse))
    never_named = warehouse.parent.glob(f"{glob.escape(warehouse.name)}.[0-9]*.unfinished")
    return [path for path in (*candidates, *never_named) if path.exists()]

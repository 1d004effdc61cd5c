"""Connections to the warehouse, through SQLAlchemy. They are short, since each holds a lock."""

import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import duckdb
from duckdb_sqlalchemy import ConnectionWrapper
from sqlalchemy import Connection, NullPool, create_engine
from sqlalchemy.exc import DBAPIError

from sae_warehouse import migrations, snapshot
from sae_warehouse.errors import WarehouseError
from sae_warehouse.native import open_warehouse
from sae_warehouse.statements import statement


@dataclass
class Database:
    """An open warehouse. Outside `transaction`, each statement commits itself."""

    path: Path
    write: bool
    sql: Connection
    native: duckdb.DuckDBPyConnection
    """The same connection, for moving rows in bulk."""
    format_version: int
    snapshot_is_fresh: bool = False

    def refresh_snapshot(self) -> list[str]:
        """Show analysts what has been committed and return notices, or raise `SnapshotError`."""
        self.snapshot_is_fresh = False
        notices = snapshot.refresh_snapshot(self.native, self.path)
        self.snapshot_is_fresh = True
        return notices

    def execute(self, text: str, /, **parameters: Any) -> Sequence[Any]:
        """Run SQL with `$name` parameters. It raises DuckDB's own errors, as `native` does."""
        try:
            result = self.sql.exec_driver_sql(text, parameters or None)
            return result.all() if result.returns_rows else []
        except DBAPIError as error:
            raise error.orig or error from None

    def run(self, file: str, /, **parameters: Any) -> Sequence[Any]:
        """Run one of the SQL files."""
        return self.execute(statement(file), **parameters)

    def run_on(self, rows: Any, text: str, /, **parameters: Any) -> None:
        """Run SQL that reads an Arrow table as `new_rows`."""
        self.native.register("new_rows", rows)
        try:
            self.execute(text, **parameters)
        finally:
            with suppress(duckdb.Error):
                self.native.unregister("new_rows")

    @contextmanager
    def transaction(self) -> Iterator[None]:
        """All or nothing."""
        self.native.begin()
        try:
            yield
        except BaseException:
            with suppress(duckdb.Error):
                self.native.rollback()
            raise
        self.native.commit()


class _Held(threading.local):
    def __init__(self) -> None:
        self.databases: dict[Path, Database] = {}


_held = _Held()


@contextmanager
def connect(warehouse: Path, write: bool = False, wait: float | None = None) -> Iterator[Database]:
    """Open the warehouse, waiting for its lock. Within a thread, nested calls share a connection.

    Reading creates and changes nothing. Writing first creates, adopts or migrates the file, and
    ends by repairing the snapshot.
    """
    path = Path(warehouse).resolve()
    if held := _held.databases.get(path):
        if write and not held.write:
            raise RuntimeError(f"{path} is already open for reading only")
        yield held
        return
    if write:
        path.parent.mkdir(parents=True, exist_ok=True)
    elif not path.exists():
        raise WarehouseError(
            f"there is no warehouse at {path}. `sae load` makes one; --warehouse or "
            "SAE_WAREHOUSE names another."
        )
    with open_warehouse(path, write, wait) as native:
        found = migrations.format_version(native, path)
        engine = create_engine(
            "duckdb://",
            creator=lambda: ConnectionWrapper(native),
            poolclass=NullPool,
            isolation_level="AUTOCOMMIT",
            skip_autocommit_rollback=True,
        )
        with engine.connect() as sql:
            native.complete()  # SQLAlchemy leaves its first query half read.
            db = _held.databases[path] = Database(path, write, sql, native, found)
            try:
                if write and found < len(migrations.steps()):
                    with db.transaction():
                        migrations.migrate(native, path, found)
                    db.format_version = len(migrations.steps())
                if write:
                    snapshot.clear_leftovers(path)
                yield db
                if write:
                    snapshot.settle(native, path, refresh=not db.snapshot_is_fresh)
            finally:
                del _held.databases[path]

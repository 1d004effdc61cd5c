"""Puts a data file, or a query, into the warehouse's `main` schema: all of it or nothing."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import duckdb
import pandas as pd
import pyarrow as pa

from sae_core.errors import InputError
from sae_warehouse.appending import append_rows, column_kinds, column_types, offered
from sae_warehouse.connection import Database, connect
from sae_warehouse.files.encoding import decode
from sae_warehouse.files.options import ReadOptions
from sae_warehouse.files.reader import read_arrow
from sae_warehouse.native import scratch
from sae_warehouse.statements import Raw, statement
from sae_warehouse.tables import Table, find_table

Mode = Literal["create", "replace", "append"]

MAX_QUERY_BYTES = 2**20


@dataclass(frozen=True)
class Loaded:
    """What a load did."""

    table: str
    rows: int
    """The rows that were loaded, or that a view now gives."""
    types: dict[str, str]
    is_view: bool
    notices: tuple[str, ...]


def table_name_for(file: Path) -> str:
    """`Counties 2023.csv.gz` as `counties_2023`."""
    stem = Path(re.sub(r"\.(gz|zip)$", "", file.name, flags=re.IGNORECASE)).stem
    return re.sub(r"[\W_]+", "_", stem).strip("_").lower() or "data"


def load(
    warehouse: Path,
    file: Path | pd.DataFrame,
    table: str,
    mode: Mode = "create",
    options: ReadOptions | None = None,
) -> Loaded:
    """Make the table `main.table` from a file or a frame, or a view from a .sql file."""
    if not table.strip() or not table.isprintable():
        raise InputError(f"{table!r} cannot be the name of a table. Give another with --table")
    options = options or ReadOptions()
    if isinstance(file, Path) and file.suffix.lower() == ".sql":
        if mode == "append":
            raise InputError("a .sql file makes a view, which cannot be appended to")
        return _load_view(warehouse, file, table, mode, options)
    # The file is read without the lock, since that can take long.
    kinds = {}
    if mode != "replace" and warehouse.exists():
        with connect(warehouse) as db:
            kinds = column_kinds(db, found.name) if (found := _existing(db, table, mode)) else {}
    notices: list[str] = []
    if isinstance(file, pd.DataFrame):
        rows = pa.Table.from_pandas(file, preserve_index=False)
    else:
        rows, notices = read_arrow(file, options, kinds)
    with _changing(warehouse, table) as db:
        found = _existing(db, table, mode)
        if found and mode == "append":
            table = found.name
            notices += append_rows(db, table, rows)
        else:
            _drop(db, found)
            with offered(db, table, rows) as name:
                db.execute(statement("loading/create_table", table=table, rows=name))
        return Loaded(table, rows.num_rows, column_types(db, table), False, tuple(notices))


def _load_view(warehouse: Path, file: Path, name: str, mode: Mode, options: ReadOptions) -> Loaded:
    query = _one_query(file, options)
    with _changing(warehouse, name) as db:
        found = _existing(db, name, mode)
        if found:
            # Once the query is known to run, a failure below can only come from the drop.
            db.native.sql(query)
        _drop(db, found)
        try:
            db.native.execute(statement("loading/create_view", table=name, query=Raw(query)))
        except (duckdb.CatalogException, duckdb.BinderException):
            if not found:
                raise
            raise InputError(
                f"{file} reads {name}, so it cannot replace it. Give the view another --table"
            ) from None
        rows = db.execute(statement("loading/count_rows", table=name))[0][0]
        return Loaded(name, rows, column_types(db, name), True, ())


def _one_query(file: Path, options: ReadOptions) -> str:
    try:
        with file.open("rb") as stream:
            data = stream.read(MAX_QUERY_BYTES + 1)
        if len(data) > MAX_QUERY_BYTES:
            raise InputError("it is over 1 MiB, the limit for a query")
        query = decode(data, options.encoding).text.replace("\r\n", "\n").replace("\r", "\n")
        with scratch() as parser:
            kinds = [parsed.type for parsed in parser.extract_statements(query)]
    except OSError as error:
        raise InputError(f"cannot read {file}: {error.strerror}") from None
    except (InputError, duckdb.Error) as error:
        raise InputError(f"{file}: {error}") from None
    if kinds != [duckdb.StatementType.SELECT] or "\x00" in query:
        found = ", ".join(kind.name for kind in kinds[:5]) or "none"
        raise InputError(
            f"{file} must hold one query (a SELECT) and no other statement; it has {found}"
        )
    return query


@contextmanager
def _changing(warehouse: Path, table: str) -> Iterator[Database]:
    with connect(warehouse, write=True) as db:
        try:
            with db.transaction():
                yield db
        except (
            duckdb.ProgrammingError,
            duckdb.DataError,
            duckdb.IntegrityError,
            duckdb.NotSupportedError,
        ) as error:
            raise InputError(f"{table} was not loaded, and nothing changed: {error}") from None


def _existing(db: Database, name: str, mode: Mode) -> Table | None:
    found = find_table(db, f"main.{name}")
    if not found or found.schema != "main" or found.name.lower() != name.lower():
        return None
    if mode == "create":
        ways = "--replace" if found.is_view else "--replace or --append"
        kind = "view" if found.is_view else "table"
        raise InputError(f"the {kind} {found.name} already exists. Give {ways}, or another --table")
    if mode == "append" and found.is_view:
        raise InputError(f"{found.name} is a view. Append to the table that it reads")
    return found


def _drop(db: Database, found: Table | None) -> None:
    if found:
        kind = Raw("VIEW" if found.is_view else "TABLE")
        db.execute(statement("loading/drop", kind=kind, table=found.name))

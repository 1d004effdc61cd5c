"""Reading the tables and views that a product takes its input from."""

from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

import duckdb
import pandas as pd

from sae_core.errors import InputError, suggest
from sae_warehouse.connection import Database, connect
from sae_warehouse.migrations import OWN_SCHEMAS
from sae_warehouse.statements import Raw, identifier, statement


class Table(NamedTuple):
    """A table or view, as the catalog spells it."""

    schema: str
    name: str
    is_view: bool

    def __str__(self) -> str:
        return self.name if self.schema == "main" else f"{self.schema}.{self.name}"


def find_table(db: Database, name: str) -> Table | None:
    """The table `name` of `main`, or else `schema.table`, whatever its case."""
    tables = _tables(db)
    spellings = [(t.name, t) for t in tables if t.schema == "main"]
    spellings += [(f"{t.schema}.{t.name}", t) for t in tables]
    exact = (table for spelling, table in spellings if spelling == name)
    loose = (table for spelling, table in spellings if spelling.lower() == name.lower())
    return next(exact, None) or next(loose, None)


def read_tables(warehouse: Path, names: Iterable[str]) -> dict[str, pd.DataFrame]:
    """The tables as they all stood at one moment, by the names given."""
    with connect(warehouse) as db, db.transaction():
        return {name: _read(db, name) for name in dict.fromkeys(names)}


def enum_labels(db: Database, name: str, column: str) -> list[str]:
    """The labels of a column of type ENUM, in their order; none for any other column."""
    table = find_table(db, name)
    if not table or (column,) not in db.run(
        "catalog/enum_columns", schema=table.schema, table=table.name
    ):
        return []
    source = identifier(table.schema, table.name)
    rows = db.execute(statement("catalog/enum_labels", table=source, column=column))
    return [label.strip() for (labels,) in rows for label in labels]


def _tables(db: Database) -> list[Table]:
    return [Table(*row) for row in db.run("catalog/tables")]


def _read(db: Database, name: str) -> pd.DataFrame:
    table = find_table(db, name)
    if table is None:
        known = [str(t) for t in _tables(db) if t.schema not in OWN_SCHEMAS]
        advice = suggest(name, known) or "It has no tables yet."
        raise InputError(f"{db.path} has no table {name!r}. {advice} `sae load` adds one.")
    try:
        return _frame(db, identifier(table.schema, table.name))
    except duckdb.Error as error:
        if not table.is_view:
            raise
        raise InputError(
            f"the view {table} cannot be read. Mend what it reads, or replace it with `sae load`. "
            f"DuckDB says: {error}"
        ) from None


def _frame(db: Database, source: Raw) -> pd.DataFrame:
    rows = db.native.sql(statement("catalog/read_table", table=source))
    columns = []
    for name, kind in zip(rows.columns, map(str, rows.types), strict=True):
        # pandas would get these as doubles, and two long codes could become one.
        wide = kind.endswith("HUGEINT") or (kind.startswith("DECIMAL") and kind.endswith(",0)"))
        if wide and db.execute(statement("catalog/wide_integer", table=source, column=name))[0][0]:
            columns.append(duckdb.SQLExpression(identifier(name)).cast("VARCHAR").alias(name))
        else:
            columns.append(duckdb.SQLExpression(identifier(name)).alias(name))
    return rows.select(*columns).df()

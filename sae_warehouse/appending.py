"""Adds rows to a table without changing any value, old or new."""

import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Literal

import duckdb
import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sae_core.codes import match_codes
from sae_core.errors import InputError, counted, first_few
from sae_warehouse.connection import Database
from sae_warehouse.files.notices import WARNING
from sae_warehouse.statements import Raw, identifier, statement

_NUMBER = re.compile(r"U?(TINY|SMALL|BIG|HUGE)INT|U?INTEGER|FLOAT|DOUBLE|DECIMAL\(.*\)")
_TIME = re.compile(r"DATE|TIMESTAMP(_\w+| WITH TIME ZONE)?")


@contextmanager
def offered(db: Database, table: str, rows: pa.Table) -> Iterator[str]:
    """Let SQL read `rows`, under a name that cannot hide `table`."""
    name = "file_rows" if table.lower() != "file_rows" else "other_rows"
    db.native.register(name, rows)
    try:
        yield name
    finally:
        with suppress(duckdb.Error):
            db.native.unregister(name)


def column_types(db: Database, *name: str) -> dict[str, str]:
    rows = db.execute(statement("loading/columns", source=identifier(*name)))
    return {row[0]: row[1] for row in rows}


def column_kinds(db: Database, table: str) -> dict[str, Literal["text", "number"]]:
    """What tells the reader to keep `001` as text here, and to take `NA` as missing there."""
    filled = _filled(db, table)
    return {
        name.strip().casefold(): "text" if kind == "VARCHAR" else "number"
        for name, kind in column_types(db, table).items()
        if name in filled and (kind == "VARCHAR" or _NUMBER.fullmatch(kind))
    }


def _filled(db: Database, table: str) -> set[str]:
    counts = db.execute(statement("loading/count_rows", table=table))[0][1:]
    return {name for name, count in zip(column_types(db, table), counts, strict=True) if count}


def append_rows(db: Database, table: str, rows: pa.Table) -> list[str]:
    """Add `rows`, within the caller's transaction, and say what had to be reconciled."""
    types, notices = column_types(db, table), []
    rows = rows.rename_columns(_matched_names(table, list(types), rows.column_names))
    for j, name in enumerate(rows.column_names):
        if rows[name].null_count == len(rows):
            rows = rows.set_column(j, name, pa.nulls(len(rows)))
        elif types[name] == "VARCHAR":
            codes, changed = _respelled(db, table, name, rows[name].combine_chunks())
            rows = rows.set_column(j, name, codes)
            if changed:
                notices.append(f"Codes in {name} were spelled as the table has them: {changed}")
    filled = _filled(db, table)
    with offered(db, table, rows) as source:
        for name, kind in column_types(db, source).items():
            if kind == types[name] or rows[name].null_count == len(rows):
                continue
            choices = _choices(types[name], kind, rows[name]) if name in filled else [kind]
            wider = _first_exact(db, name, {table: types[name], source: kind}, choices)
            if wider != types[name]:
                change = {"table": table, "column": name, "new_type": Raw(wider)}
                db.execute(statement("loading/change_type", **change))
                notices.append(f"Column {name} was widened from {types[name]} to {wider}")
        columns = Raw(", ".join(map(identifier, types)))
        names = {"table": table, "rows": source, "columns": columns}
        if repeated := db.execute(statement("loading/count_repeated", **names))[0][0]:
            notices.append(
                f"{WARNING}the table already had {counted(repeated, 'row')} of this file, and "
                "now has them twice"
            )
        db.execute(statement("loading/append", **names))
    return notices


def _matched_names(table: str, ours: list[str], theirs: list[str]) -> list[str]:
    by_key = {name.strip().casefold(): name for name in ours}
    matched = [by_key.get(name.strip().casefold(), name) for name in theirs]
    problems = [
        f"{what} {first_few(map(repr, names), 12)}"
        for what, names in (
            ("the file lacks", [name for name in ours if name not in matched]),
            ("the table lacks", [name for name in matched if name not in ours]),
        )
        if names
    ]
    if problems:
        raise InputError(
            f"the columns differ from those of {table}: {'; '.join(problems)}. Make them agree, "
            "or load the file as another table and combine the two in a view"
        )
    return matched


def _respelled(db: Database, table: str, name: str, values: pa.Array) -> tuple[pa.Array, str]:
    """1001 joins a table that has 01001 as the same area."""
    known = db.execute(statement("loading/padded_codes", table=table, column=name))
    if not known or pa.types.is_nested(values.type):
        return values, ""
    coded = values.cast(pa.string()).dictionary_encode()
    theirs = np.array(coded.dictionary.to_pylist(), dtype=object)
    ours = np.array([code for (code,) in known if code is not None], dtype=object)
    found = match_codes(theirs, ours)
    spelled = np.where(found < 0, theirs, ours[found])
    changed = [f"{old} as {new}" for old, new in zip(theirs, spelled, strict=True) if old != new]
    return pa.array(spelled, pa.string()).take(coded.indices), first_few(changed, 3)


def _choices(ours: str, theirs: str, values: pa.ChunkedArray) -> list[str]:
    """The types that might hold both the table's values and the file's, the table's own first."""
    if _NUMBER.fullmatch(ours) and _NUMBER.fullmatch(theirs):
        return [ours, theirs, "DOUBLE"]
    if _TIME.fullmatch(ours) and _TIME.fullmatch(theirs):
        return [ours, theirs]
    if "INT" in ours and values.type == pa.string() and pc.all(pc.ascii_is_decimal(values)).as_py():
        return [ours, theirs]  # codes that an earlier file gave as numbers
    return [ours] if ours == "VARCHAR" or ours.startswith(("ENUM", "UUID", "TIME")) else []


def _first_exact(db: Database, name: str, types: dict[str, str], choices: list[str]) -> str:
    """The first choice that changes no value; `types` has the table's type, then the file's."""
    changed: list[str] = []
    for choice in choices:
        lost = [_lost(db, source, name, kind, choice) for source, kind in types.items()]
        if lost == [None, None]:
            return choice
        changed += filter(None, lost)
    (table, ours), (_, theirs) = types.items()
    raise InputError(
        f"column {name!r} is {ours} in {table} but {theirs} in the file"
        + (f", and {changed[0][:60]!r} would change" if changed else "")
        + ". Correct the file, or load it as another table"
    )


def _lost(db: Database, source: str, name: str, old: str, new: str) -> str | None:
    names = {"source": source, "column": name, "old_type": Raw(old), "new_type": Raw(new)}
    return db.execute(statement("loading/count_changed", **names))[0].example

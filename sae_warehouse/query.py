"""An analyst's query of the snapshot. It imports nothing slow."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import duckdb

from sae_core.errors import SaeError
from sae_warehouse.errors import NoRelease, SnapshotError
from sae_warehouse.native import attach, explain, holder, is_lock, session
from sae_warehouse.paths import snapshot_path
from sae_warehouse.statements import statement


@contextmanager
def query_snapshot(
    warehouse: Path, text: str
) -> Iterator[tuple[list[str], Iterator[tuple[Any, ...]]]]:
    """The column names and rows of one query, which can read the snapshot and nothing else."""
    if re.search("[\ud800-\udfff]", text):
        raise SaeError("the query is not valid UTF-8 text.")
    snapshot = snapshot_path(warehouse)
    if not snapshot.exists():
        raise NoRelease(
            f"there is no published snapshot at {snapshot}. `sae release` makes it; --warehouse "
            "or SAE_WAREHOUSE names another warehouse."
        )
    with session(temp_directory="") as native:
        try:
            attach(native, snapshot, "snapshot", write=False)
            native.execute(statement("snapshot/sandbox"))
        except duckdb.Error as error:
            if is_lock(error):
                raise SnapshotError(
                    f"{holder(error)} has {snapshot} open for writing, which shuts out every "
                    "reader. It should be opened read-only."
                ) from None
            raise SnapshotError(explain(error, snapshot)) from None
        try:
            _require_one_query(native, text)
            native.execute(text)
            batches = iter(lambda: native.fetchmany(2048), [])
            yield [name for name, *_ in native.description], (r for rows in batches for r in rows)
        except OverflowError as error:
            raise SaeError(
                f"a value of the result is too large to show ({error}). Cast it to VARCHAR."
            ) from None
        except duckdb.PermissionException as error:
            raise SaeError(f"`sae sql` reads the published tables only. {error}") from None
        except duckdb.Error as error:
            raise SaeError(str(error)) from None


def _require_one_query(native: duckdb.DuckDBPyConnection, text: str) -> None:
    found = native.extract_statements(text)
    if len(found) == 1 and found[0].type == duckdb.StatementType.EXPLAIN:
        # EXPLAIN ANALYZE runs what it explains.
        found = native.extract_statements(re.sub(r"(?i)^\s*explain\s+(analy[sz]e\s)?", "", text))
    if len(found) == 1 and found[0].type == duckdb.StatementType.MULTI:
        # A PIVOT counts as several statements, and so does a COPY or CREATE that holds one.
        tokens = duckdb.tokenize(found[0].query)
        start = next(start for start, kind in tokens if kind != duckdb.token_type.comment)
        if re.match(rb"(?i)(un)?pivot|select|from|with|\(", found[0].query.encode()[start:]):
            return
    if [each.type for each in found] != [duckdb.StatementType.SELECT]:
        raise SaeError(
            "`sae sql` is read-only, and runs one query, such as "
            '"SELECT * FROM published.estimates". `sae export` writes files.'
        )

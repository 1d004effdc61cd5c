"""The analysts' copy of the `published` schema, which is replaced whole and never edited.

One new version is added to a copy of the last snapshot's file, so that the cost of a release
hardly depends on the length of the history. Any other change builds the snapshot afresh.
"""

import hashlib
import logging
import os
import shutil
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import NamedTuple

import duckdb
from duckdb import DuckDBPyConnection

from sae_core.errors import first_few
from sae_warehouse import migrations
from sae_warehouse.dictionary import published_columns, write_comments
from sae_warehouse.errors import SnapshotError
from sae_warehouse.native import attached, explain
from sae_warehouse.paths import leftovers, log_path, snapshot_path, unfinished_path
from sae_warehouse.statements import statement

HEADER_BYTES = 3 * 4096


class Entry(NamedTuple):
    """A published version."""

    product: str
    period: str
    version: int
    created: int
    status: str


def refresh_snapshot(native: DuckDBPyConnection, warehouse: Path) -> list[str]:
    """Make the snapshot agree with the warehouse, whose write lock the caller holds.

    It returns what the user should be told.
    """
    target = snapshot_path(warehouse)
    try:
        notices = _set_aside(native, warehouse)
        wanted, shown = states(native, target)
        if wanted == shown:
            return notices
        try:
            _replace(native, target, _only_addition(shown, wanted))
        except duckdb.Error:
            # The last snapshot may be damaged in a part that only now was read.
            _discard_unfinished(target)
            _replace(native, target, None)
    except (duckdb.Error, OSError) as error:
        raise SnapshotError(explain(error, target)) from error
    finally:
        _discard_unfinished(target)
    return notices


def states(native: DuckDBPyConnection, target: Path) -> tuple[set[Entry] | None, set[Entry] | None]:
    """What the snapshot should hold and what it does hold; None for no usable snapshot."""
    if not target.exists():
        [(releases,)] = native.execute(statement("snapshot/count_releases")).fetchall()
        return (_state(native, None) if releases else None), None
    shown = None
    with suppress(duckdb.Error), attached(native, target, "snapshot", write=False):
        [(seal,)] = native.execute(statement("snapshot/seal")).fetchall()
        if seal == _seal(target) and not log_path(target).exists():
            shown = _state(native, "snapshot")
        elif foreign := native.execute(statement("snapshot/foreign_tables")).fetchall():
            raise SnapshotError(
                f"{target} is where the snapshot goes, and holds other tables "
                f"({first_few(name for (name,) in foreign)}). Move that file away."
            )
    return _state(native, None), shown


def settle(native: DuckDBPyConnection, warehouse: Path, refresh: bool) -> None:
    """End a spell of writing. What was committed stays so, whatever fails here."""
    try:
        for notice in refresh_snapshot(native, warehouse) if refresh else ():
            logging.getLogger(__name__).warning(notice)
    except SnapshotError as error:
        logging.getLogger(__name__).warning("The snapshot is out of date: %s", error)
        return
    # Without room for a checkpoint the log keeps the work, and the next writer tries again.
    with suppress(duckdb.Error):
        native.execute(statement("catalog/checkpoint", alias=_name(native)))
        stamp(warehouse)


def stamp(warehouse: Path) -> None:
    """Mark the snapshot as up to date, by giving it the warehouse's time. Hold a lock."""
    with suppress(OSError):
        times = warehouse.stat()
        os.utime(snapshot_path(warehouse), ns=(times.st_atime_ns, times.st_mtime_ns))


def is_stamped(warehouse: Path) -> bool:
    """Whether neither file has been written since `stamp`. It opens neither."""
    try:
        same = warehouse.stat().st_mtime_ns == snapshot_path(warehouse).stat().st_mtime_ns
    except OSError:
        return False
    return same and not log_path(warehouse).exists()


def clear_leftovers(warehouse: Path) -> None:
    """Remove what a run that was killed left behind. The caller holds the write lock."""
    for path in leftovers(warehouse):
        with suppress(OSError):
            shutil.rmtree(path) if path.is_dir() else path.unlink()


def _set_aside(native: DuckDBPyConnection, warehouse: Path) -> list[str]:
    """Keep a snapshot of releases that this warehouse never wrote: it may be their only copy."""
    target = snapshot_path(warehouse)
    [(seal,)] = native.execute(statement("snapshot/seal")).fetchall()
    shown = None
    if seal is None and target.exists():
        with suppress(duckdb.Error), attached(native, target, "snapshot", write=False):
            shown = _state(native, "snapshot")
    if not shown:
        return []
    kept = target.with_stem(f"{target.stem}-until-{datetime.now(UTC):%Y%m%d-%H%M%S-%f}")
    target.rename(kept)
    return [
        f"The snapshot held releases that {warehouse} lacks, and has been moved to {kept.name}. "
        "If the warehouse was lost, restore it from a backup. If you are starting afresh, you can "
        "delete that file."
    ]


def _discard_unfinished(target: Path) -> None:
    for path in (unfinished_path(target), log_path(unfinished_path(target))):
        with suppress(OSError):
            path.unlink()


def _name(native: DuckDBPyConnection) -> str:
    return native.execute(statement("catalog/name")).fetchall()[0][0]


def _state(native: DuckDBPyConnection, database: str | None) -> set[Entry]:
    query = statement("snapshot/state", database=database or _name(native))
    return {Entry(*row) for row in native.execute(query).fetchall()}


def _only_addition(shown: set[Entry] | None, wanted: set[Entry] | None) -> Entry | None:
    """The new current version, if that is all that the snapshot lacks."""
    if shown is None or wanted is None:
        return None
    new = next((entry for entry in wanted - shown if entry.status == "current"), None)
    if new is None:
        return None
    before = {entry for entry in shown if entry[:2] == new[:2]}
    # What was withdrawn may have been a disclosure, and a copy would keep it in unused blocks.
    if before and (max(before).version >= new.version or max(before).status == "withdrawn"):
        return None
    after = {e._replace(status="superseded") if e.status == "current" else e for e in before}
    return new if (shown - before) | after | {new} == wanted else None


def _replace(native: DuckDBPyConnection, target: Path, new: Entry | None) -> None:
    unfinished = unfinished_path(target)
    tables = dict.fromkeys(table for table, *_ in published_columns(native))
    if new:
        shutil.copyfile(target, unfinished)
    with attached(native, unfinished, "snapshot", write=True):
        if new:
            _add(native, new, [table for table in tables if table not in ("history", "releases")])
        else:
            native.execute(statement("snapshot/create_schema"))
            for table in tables:
                native.execute(statement("snapshot/copy_table", table=table))
            write_comments(native, "snapshot")
        native.execute(statement("catalog/checkpoint", alias="snapshot"))
    _protect(unfinished, like=target if target.exists() else unfinished)
    native.execute(statement("snapshot/set_seal"), {"seal": _seal(unfinished)})
    # Only someone who opened the old snapshot for writing leaves a log, and it fits no other.
    log_path(target).unlink(missing_ok=True)
    os.replace(unfinished, target)


def _add(native: DuckDBPyConnection, new: Entry, tables: list[str]) -> None:
    period = {"product": new.product, "period": new.period}
    for table in tables:
        for step in ("clear_period", "copy_period"):
            native.execute(statement(f"snapshot/{step}", table=table), period)
    for step in ("supersede", "withhold", "extend_history"):
        native.execute(statement(f"snapshot/{step}"), period)
    native.execute(statement("snapshot/copy_releases"))


def _protect(path: Path, like: Path) -> None:
    """Put a file safely on disk, read-only, for the readers that another file has."""
    with path.open("r+b") as file:
        os.fsync(file.fileno())
    # Windows cannot replace a read-only file.
    if os.name == "posix":
        with suppress(OSError):
            path.chmod(like.stat().st_mode & 0o444)
            shutil.chown(path, group=like.stat().st_gid)


def _seal(path: Path) -> str:
    """Tells our snapshot from one that was edited, since each write changes DuckDB's headers."""
    with path.open("rb") as file:
        headers = hashlib.sha256(file.read(HEADER_BYTES)).hexdigest()
    return f"{len(migrations.steps())}:{path.stat().st_size}:{headers}"

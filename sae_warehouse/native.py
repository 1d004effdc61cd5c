"""Opening DuckDB files: safe settings, locks, and errors put into words.

Files are attached to a fresh in-memory database. Opened directly, a file would be shared with
every other connection of the process, even after it was replaced, and a CSV file would pass
for a database. This module imports nothing slow, since `sae sql` uses it.
"""

import math
import os
import random
import re
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import duckdb

from sae_warehouse.errors import WarehouseError, WarehouseLocked
from sae_warehouse.paths import spill_path
from sae_warehouse.statements import Raw, literal, statement

LOCK_TIMEOUT = 60.0

_SETTINGS: dict[str, str | bool] = {
    "autoinstall_known_extensions": False,
    "autoload_known_extensions": False,
    "allow_community_extensions": False,
    "python_enable_replacements": False,
    # For new files. One that an upstream job created keeps its own.
    "storage_compatibility_version": "v1.4.0",
}
_RESERVED = {
    *("", "main", "memory", "system", "temp", "information_schema", "pg_catalog"),
    *("published", "sae", "snapshot"),
}
_LOCKED = ("could not set lock", "file handle conflict", "already open in", "another process")
_FULL = ("no space left", "file too large", "quota exceeded", "not enough space")

_turns: dict[Path, threading.Lock] = {}


def scratch(**settings: str | bool) -> duckdb.DuckDBPyConnection:
    """An in-memory database that downloads nothing and keeps time in UTC."""
    connection = duckdb.connect(":memory:", config={**_SETTINGS, **settings})
    connection.execute(statement("catalog/session"))
    return connection


@contextmanager
def session(**settings: str | bool) -> Iterator[duckdb.DuckDBPyConnection]:
    """As `scratch`, and closed promptly: after Ctrl-C, closing would wait for the query."""
    with scratch(**settings) as connection:
        try:
            yield connection
        except BaseException as error:
            with suppress(duckdb.Error):
                connection.interrupt()
            if isinstance(error, RuntimeError) and str(error) == "Query interrupted":
                raise KeyboardInterrupt from None
            raise


def attach(connection: duckdb.DuckDBPyConnection, path: Path, alias: str, write: bool) -> None:
    """Attach a file. With `write` it is created if need be."""
    mode = Raw("READ_WRITE" if write else "READ_ONLY")
    connection.execute(statement("catalog/attach", path=literal(str(path)), alias=alias, mode=mode))


@contextmanager
def attached(
    connection: duckdb.DuckDBPyConnection, path: Path, alias: str, write: bool
) -> Iterator[None]:
    """Have a file attached for a while."""
    attach(connection, path, alias, write)
    try:
        yield
    finally:
        with suppress(duckdb.Error):
            connection.execute(statement("catalog/detach", alias=alias))


@contextmanager
def open_warehouse(
    path: Path, write: bool, wait: float | None = None
) -> Iterator[duckdb.DuckDBPyConnection]:
    """Hold the warehouse as the default catalog, after waiting at most `wait` seconds for it."""
    wait = _lock_timeout() if wait is None else wait
    deadline = time.monotonic() + wait
    # The file's lock belongs to the whole process, so its threads take turns.
    turn = _turns.setdefault(path, threading.Lock())
    if not turn.acquire(timeout=min(wait, threading.TIMEOUT_MAX)):
        raise _locked(path, "another task of this process", wait)
    try:
        if write and not path.exists():
            _create(path)
        # A checkpoint inside a commit could report a failure for work that was in fact kept.
        with session(temp_directory=str(spill_path(path)), checkpoint_threshold="1TB") as native:
            alias = _catalog_name(path)
            _attach_when_free(native, path, alias, write, deadline, wait)
            native.execute(statement("catalog/use", alias=alias))
            yield native
    except duckdb.Error as error:
        raise WarehouseError(explain(error, path)) from error
    finally:
        turn.release()


def explain(error: Exception, path: Path) -> str:
    """What a failure of DuckDB or of the disk means for the user."""
    text = str(error).strip()
    lower = text.lower()
    if any(sign in lower for sign in _FULL):
        return f"there is no room on the disk to write {path}. Free some space and try again."
    if "not a valid duckdb database" in lower:
        return (
            f"{path} is not a DuckDB database, and was left as it is. Name another warehouse "
            "with --warehouse or SAE_WAREHOUSE; `sae load` puts a data file into one."
        )
    if "permission denied" in lower or "read-only file system" in lower:
        return f"you are not allowed to use {path} in this way: {text}"
    if any(sign in lower for sign in ("corrupt", "checksum", "could not read enough bytes")):
        return f"{path} is damaged. Restore it from a backup. DuckDB says: {text}"
    return f"DuckDB failed on {path}: {text}"


def is_lock(error: Exception) -> bool:
    """Whether a file could not be opened because someone else has it."""
    return any(sign in str(error).lower() for sign in _LOCKED)


def _create(path: Path) -> None:
    """Make an empty database in one step: a half-written one would be refused ever after."""
    empty = path.with_name(f"{path.name}.{os.getpid()}.unfinished")
    try:
        empty.unlink(missing_ok=True)
        with scratch() as native:
            attach(native, empty, "empty", write=True)
        # If another process was first, its file stays. Without links, DuckDB makes the file.
        with suppress(OSError):
            os.link(empty, path)
    finally:
        empty.unlink(missing_ok=True)


def _catalog_name(path: Path) -> str:
    """The name that upstream jobs know the file by, and may have used in their views."""
    name = path.name.lstrip(".").split(".")[0]
    return "warehouse" if name.lower() in _RESERVED else name


def _attach_when_free(
    native: duckdb.DuckDBPyConnection,
    path: Path,
    alias: str,
    write: bool,
    deadline: float,
    wait: float,
) -> None:
    pause = 0.02
    while True:
        try:
            return attach(native, path, alias, write)
        except duckdb.Error as error:
            if not is_lock(error):
                raise
            left = deadline - time.monotonic()
            if left <= 0:
                raise _locked(path, holder(error), wait) from None
        time.sleep(min(left, pause * random.uniform(0.5, 1.5)))
        pause = min(2 * pause, 0.5)


def holder(error: Exception) -> str:
    """Who has the lock that an error speaks of."""
    message = str(error)
    if "file handle conflict" in message:
        return f"another connection of this process (PID {os.getpid()})"
    found = re.search(r"(?:held|open) in\s+(?:(.*?) )?\(?PID (\d+)", message, re.DOTALL)
    if not found or found[2] == "0":
        return "a process on another machine or in another container"
    import psutil

    program, user = found[1] or "a program", ""
    with suppress(psutil.Error):
        process = psutil.Process(int(found[2]))
        user = f", user {process.username()}"
        # Later arguments can hold passwords, and this message goes to logs and notifications.
        script = [word for word in process.cmdline()[1:2] if not word.startswith("-")]
        program = " ".join([program, *script])
    return f"{program} (PID {found[2]}{user})"


def _locked(path: Path, who: str, wait: float) -> WarehouseLocked:
    return WarehouseLocked(
        f"{path} is locked by {who}; gave up after {wait:g} s. Close it there, or wait longer "
        "by setting SAE_LOCK_TIMEOUT. Analysts should open the published snapshot instead."
    )


def _lock_timeout() -> float:
    text = os.environ.get("SAE_LOCK_TIMEOUT", "").strip()
    try:
        seconds = float(text) if text else LOCK_TIMEOUT
    except ValueError:
        seconds = math.nan
    if not seconds >= 0:
        raise WarehouseError(f"SAE_LOCK_TIMEOUT must be a number of seconds, not {text!r}.")
    return seconds

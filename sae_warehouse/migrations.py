"""The warehouse's format version, and the steps from each version to the next.

A step is a file sql/migrations/NNN_name.sql. Once released it is never edited. The views of the
`published` schema hold no data, so they are made afresh after the last step.
"""

from pathlib import Path

from duckdb import DuckDBPyConnection

from sae_core.errors import first_few
from sae_warehouse.dictionary import write_comments
from sae_warehouse.errors import WarehouseError
from sae_warehouse.statements import SQL_FOLDER, statement

FOLDER = SQL_FOLDER / "migrations"
OWN_SCHEMAS = ("sae", "published")


def steps() -> list[Path]:
    """Step n, counted from 1, leads to format n."""
    return sorted(FOLDER.glob("[0-9][0-9][0-9]_*.sql"))


def format_version(native: DuckDBPyConnection, path: Path) -> int:
    """0 for a database that only others have written to. A newer format is refused."""
    if ("sae", "migrations") not in _own_tables(native):
        return 0
    [(found,)] = native.execute(statement("catalog/format_version")).fetchall()
    if found > len(steps()):
        raise WarehouseError(
            f"{path} has format {found}, from a newer sae-pipeline; this one reads formats up to "
            f"{len(steps())}. Upgrade sae-pipeline. The warehouse was left as it is."
        )
    return found


def migrate(native: DuckDBPyConnection, path: Path, found: int) -> None:
    """Take every step after format `found`. The caller makes it one transaction."""
    if found == 0 and (taken := _own_tables(native)):
        raise WarehouseError(
            f"{path} is not a warehouse of sae-pipeline, yet has {first_few(map('.'.join, taken))}."
            " If it is a published snapshot, name the warehouse beside it. Otherwise move those "
            "tables out of the schemas `sae` and `published`, which the pipeline needs."
        )
    for number, step in enumerate(steps()[found:], start=found + 1):
        native.execute(step.read_text(encoding="utf-8"))
        native.execute(
            statement("catalog/record_migration"), {"format_version": number, "name": step.stem}
        )
    native.execute(statement("published/views"))
    write_comments(native)


def _own_tables(native: DuckDBPyConnection) -> list[tuple[str, str]]:
    tables = native.execute(statement("catalog/tables")).fetchall()
    return [(schema, name) for schema, name, _ in tables if schema.lower() in OWN_SCHEMAS]

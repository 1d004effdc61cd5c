"""The comments on the published tables and columns."""

from duckdb import DuckDBPyConnection

from sae_warehouse.statements import Raw, identifier, literal, statement


def published_columns(
    native: DuckDBPyConnection, database: str | None = None
) -> list[tuple[str, str, str, str]]:
    """The table, name, type and comment of each; by default in the warehouse."""
    return native.execute(statement("published/columns"), {"database": database}).fetchall()


def write_comments(native: DuckDBPyConnection, snapshot: str | None = None) -> None:
    """Comment on the views of the warehouse, or on the tables of the attached `snapshot`."""
    rows = native.execute(statement("published/comments")).fetchall()
    comments = {(table, column): text for table, column, text in rows}
    schema = (snapshot, "published") if snapshot else ("published",)
    targets: dict[tuple[str, ...], str] = {}
    for table, column, *_ in published_columns(native, snapshot):
        targets["TABLE" if snapshot else "VIEW", table] = comments[table, None]
        targets["COLUMN", table, column] = comments.get((table, column)) or comments[None, column]
    native.execute(
        "".join(
            statement(
                "published/comment",
                kind=Raw(kind),
                name=identifier(*schema, *name),
                comment=literal(text),
            )
            for (kind, *name), text in targets.items()
        )
    )

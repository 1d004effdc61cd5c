"""`sae load`."""

from collections import defaultdict
from pathlib import Path
from typing import Any

import click

from sae_cli.options import warehouse_option
from sae_cli.output import say
from sae_cli.reading import DATA_FILE, reading_options, tell
from sae_core.errors import counted, first_few


@click.command()
@click.argument("file", type=DATA_FILE)
@click.option("--table", metavar="NAME", help="The table to make. Default: from the file's name.")
@click.option("--replace", is_flag=True, help="Replace a table or view of that name.")
@click.option("--append", is_flag=True, help="Add the rows to a table with the same columns.")
@reading_options
@warehouse_option
def load(
    file: Path, table: str | None, replace: bool, append: bool, warehouse: Path, **reading: Any
) -> None:
    """Load a data file into a table of the warehouse, all or nothing.

    FILE is CSV or similar text, Excel, Parquet, SAS, Stata or SPSS, perhaps in gzip or zip.
    A .sql file holding one query makes a view.
    """
    if replace and append:
        raise click.UsageError("Give --replace or --append, not both.")
    from sae_warehouse import loading
    from sae_warehouse.files import ReadOptions

    loaded = loading.load(
        warehouse,
        file,
        loading.table_name_for(file) if table is None else table,
        "replace" if replace else "append" if append else "create",
        ReadOptions(**reading),
    )
    tell(loaded.notices)
    by_type = defaultdict(list)
    for name, kind in loaded.types.items():
        by_type[kind].append(name)
    for kind, names in by_type.items():
        say(f"{kind} columns: {first_few(names, 12)}")
    rows = counted(loaded.rows, "row")
    if loaded.is_view:
        say(f"Made the view {loaded.table} in {warehouse}. It has {rows}.")
    else:
        say(f"{'Appended' if append else 'Loaded'} {rows} into {loaded.table} of {warehouse}.")

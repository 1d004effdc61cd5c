"""The tables that a product reads, for the commands that write nothing."""

from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from sae_cli.reading import DATA_FILE, tell
from sae_core.errors import InputError, first_few

if TYPE_CHECKING:
    import pandas as pd

    from sae_core.product import Product

input_option = click.option(
    "--input",
    "input_file",
    type=DATA_FILE,
    metavar="FILE",
    help="Read this file in place of the source table. Other tables come from the warehouse.",
)


def input_tables(
    products: Iterable["Product"], input_file: Path | None, warehouse: Path, reading: dict[str, Any]
) -> "dict[str, pd.DataFrame]":
    """Every table of these products, read once. `reading` has the values of `reading_options`."""
    if not input_file and (given := [name for name, value in reading.items() if value]):
        raise click.UsageError(f"--{given[0].replace('_', '-')} applies only with --input.")
    from sae_core.inputs import table_names
    from sae_warehouse.files import ReadOptions, read_table

    products, tables = list(products), {}
    if input_file:
        frame, notices = read_table(input_file, ReadOptions(**reading))
        tables = {product.source.table: frame for product in products}
        tell(notices)
    names = dict.fromkeys(name for product in products for name in table_names(product))
    if stored := [name for name in names if name not in tables]:
        if not warehouse.exists():
            other = "" if input_file else ", or give the source with --input FILE"
            raise InputError(
                f"the product reads {first_few(stored)}, but there is no warehouse at {warehouse}. "
                f"Run `sae load FILE --table {stored[0]}`, or name another --warehouse{other}."
            )
        from sae_warehouse.tables import read_tables

        tables |= read_tables(warehouse, stored)
    return tables

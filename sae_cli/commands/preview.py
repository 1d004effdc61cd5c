"""`sae preview`."""

from collections import defaultdict
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from sae_cli.options import format_option, period_option, warehouse_option
from sae_cli.output import print_frame, warn
from sae_cli.reading import DATA_FILE, reading_options, tell
from sae_core.errors import InputError, first_few

if TYPE_CHECKING:
    from sae_core.result import Result


@click.command()
@click.argument("product_file", metavar="PRODUCT", type=DATA_FILE)
@click.option(
    "--input",
    "input_file",
    type=DATA_FILE,
    metavar="FILE",
    help="Read this file in place of the source table. Other tables come from the warehouse.",
)
@period_option
@format_option
@reading_options
@warehouse_option
def preview(
    product_file: Path,
    input_file: Path | None,
    period: str | None,
    output_format: str,
    warehouse: Path,
    **reading: Any,
) -> None:
    """Validate, estimate and print a product's estimates. Nothing is written."""
    if not input_file and (given := [name for name, value in reading.items() if value]):
        raise click.UsageError(f"--{given[0].replace('_', '-')} applies only with --input.")
    from sae_core.estimation import estimate_tables
    from sae_core.inputs import table_names
    from sae_warehouse.files import ReadOptions, read_table
    from sae_warehouse.product_file import read_product

    product = read_product(product_file).product
    tables = {}
    if input_file:
        tables[product.source.table], notices = read_table(input_file, ReadOptions(**reading))
        tell(notices)
    if stored := [name for name in table_names(product) if name not in tables]:
        if not warehouse.exists():
            other = "" if input_file else ", or give the source with --input FILE"
            raise InputError(
                f"the product reads {first_few(stored)}, but there is no warehouse at {warehouse}. "
                f"Run `sae load FILE --table {stored[0]}`, or name another --warehouse{other}."
            )
        from sae_warehouse.tables import read_tables

        tables |= read_tables(warehouse, stored)
    result = estimate_tables(tables, product, period)
    print_frame(result.estimates, output_format)
    _tell_warnings(result)


def _tell_warnings(result: "Result") -> None:
    """The product's warnings, then those of units; one that units share is told once."""
    for line in result.warnings:
        warn(line)
    shared = defaultdict(list)
    for unit, lines in zip(result.units["unit"], result.units["warnings"].fillna(""), strict=True):
        for line in lines.splitlines():
            shared[line].append(unit)
    for line, units in shared.items():
        warn(f"{'unit' if len(units) == 1 else 'units'} {first_few(units, 60)}: {line}")

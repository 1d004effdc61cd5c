"""`sae preview`."""

from collections import defaultdict
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from sae_cli.input_tables import input_option, input_tables
from sae_cli.options import format_option, period_option, warehouse_option
from sae_cli.output import print_frame, warn
from sae_cli.reading import DATA_FILE, reading_options
from sae_core.errors import first_few

if TYPE_CHECKING:
    from sae_core.result import Result


@click.command()
@click.argument("product_file", metavar="PRODUCT", type=DATA_FILE)
@input_option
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
    from sae_core.estimation import estimate_tables
    from sae_warehouse.product_file import read_product

    product = read_product(product_file).product
    tables = input_tables([product], input_file, warehouse, reading)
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

"""`sae export`."""

from pathlib import Path

import click

from sae_cli.lookup import find_release
from sae_cli.options import period_option, version_option, warehouse_option
from sae_cli.output import say, warn


@click.command()
@click.argument("product")
@click.option(
    "--output",
    "-o",
    required=True,
    type=click.Path(dir_okay=False, path_type=Path),
    help="The file to write: .csv, .parquet or .xlsx.",
)
@click.option(
    "--table",
    type=click.Choice(["estimates", "units", "aggregates"]),
    default="estimates",
    show_default=True,
    help="The table of a CSV or Parquet file. A workbook has all three.",
)
@period_option
@version_option
@warehouse_option
def export(
    product: str, output: Path, table: str, period: str | None, version: int | None, warehouse: Path
) -> None:
    """Write a release as CSV, Excel or Parquet, by the file's extension.

    PRODUCT is a product's name or file.
    """
    from sae_report.exports import export_release

    release = find_release(warehouse, product, period, version)
    for caveat in export_release(warehouse, release, output, table):
        warn(caveat)
    say(f"Wrote {release} to {output}.")

"""`sae report`."""

from pathlib import Path

import click

from sae_cli.lookup import find_release
from sae_cli.options import period_option, version_option, warehouse_option
from sae_cli.output import say


@click.command()
@click.argument("product")
@click.option(
    "--output",
    type=click.Path(dir_okay=False, path_type=Path),
    metavar="FILE",
    help="Where to write. Default: a folder of reports beside the warehouse.",
)
@period_option
@version_option
@warehouse_option
def report(
    product: str, output: Path | None, period: str | None, version: int | None, warehouse: Path
) -> None:
    """Write a release's HTML report, for the office's own reviewers.

    PRODUCT is a product file or a product's name. Given a file, the report takes its map from it.
    """
    from sae_report.writing import write
    from sae_warehouse.product_file import read_product

    release = find_release(warehouse, product, period, version)
    file = read_product(product) if Path(product).is_file() else None
    say(f"Wrote the report of {release}: {write(warehouse, release, output, file)}")

"""`sae approve`."""

from pathlib import Path

import click

from sae_cli.lookup import mend, product_name
from sae_cli.options import period_option, warehouse_option
from sae_cli.output import say


@click.command()
@click.argument("product")
@period_option
@click.option(
    "--version",
    type=click.IntRange(min=1),
    help="The version that you reviewed. Default: the one that awaits approval.",
)
@warehouse_option
def approve(product: str, period: str | None, version: int | None, warehouse: Path) -> None:
    """Publish a version that awaits approval.

    PRODUCT is a product's name or file. `sae withdraw --version N` rejects the version instead.
    """
    from sae_warehouse import decisions

    mend(warehouse)
    release = decisions.approve(warehouse, product_name(product), period, version)
    say(f"Approved {release}. Analysts see it now.")

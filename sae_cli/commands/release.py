"""`sae release`."""

from pathlib import Path

import click

from sae_cli.options import period_option, warehouse_option
from sae_cli.run_options import dask_option, reason_option


@click.command()
@click.argument("product", type=click.Path(path_type=Path))
@period_option
@click.option("--force", is_flag=True, help="Make a new version even if nothing has changed.")
@reason_option
@dask_option
@warehouse_option
def release(
    product: Path,
    period: str | None,
    force: bool,
    reason: str | None,
    dask: str | None,
    warehouse: Path,
) -> None:
    """Validate, estimate and publish a product.

    PRODUCT is a product file. The run goes to PREFECT_API_URL if that is set, or else to a running
    `sae serve`; no server is needed.
    """
    from sae_cli.releasing import release_products

    release_products(warehouse, [product], dask=dask, period=period, force=force, reason=reason)

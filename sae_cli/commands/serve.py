"""`sae serve`."""

from pathlib import Path

import click

from sae_cli.options import warehouse_option
from sae_cli.run_options import dask_option


@click.command()
@click.argument("products", metavar="[PRODUCT]...", nargs=-1, type=click.Path(path_type=Path))
@click.option("--port", type=click.IntRange(0, 65535), default=4200, help="Default: 4200.")
@click.option(
    "--host",
    default="127.0.0.1",
    help="Default: 127.0.0.1. Any other address needs PREFECT_SERVER_API_AUTH_STRING.",
)
@click.option(
    "--work-pool",
    metavar="NAME",
    help="Deploy to this process work pool of the server at PREFECT_API_URL, and exit.",
)
@dask_option
@warehouse_option
def serve(
    products: tuple[Path, ...],
    port: int,
    host: str,
    work_pool: str | None,
    dask: str | None,
    warehouse: Path,
) -> None:
    """Start the Prefect server and UI, and run the products' schedules and reruns.

    Each PRODUCT is a product file. Without any, every released product is served, and those in
    this folder, the warehouse's folder and `products/`. With PREFECT_API_URL set, that server is
    used. Ctrl-C stops it.
    """
    from deployments.catalogue import workspace_for
    from deployments.serving import deploy_to_pool, serve_products
    from sae_cli.output import say

    workspace = workspace_for(warehouse, products, dask)
    if work_pool:
        deploy_to_pool(workspace, work_pool, say)
    else:
        serve_products(workspace, host, port, say)

"""`sae demo`"""

from pathlib import Path

import click

from sae_cli.options import warehouse_option


@click.command()
@warehouse_option
def demo(warehouse: Path) -> None:
    """Build a warehouse from the bundled examples, and release them.

    It needs no download, and never touches a warehouse that it did not make.
    """
    from sae_cli.demo import run_demo

    run_demo(warehouse)

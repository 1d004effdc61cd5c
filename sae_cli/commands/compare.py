"""`sae compare`: candidate models side by side."""

import click


@click.command()
@click.argument("products", nargs=-1, required=True)
def compare(products: tuple[str, ...]) -> None:
    """Set candidate models side by side."""

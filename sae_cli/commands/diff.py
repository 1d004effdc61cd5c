"""`sae diff`."""

from pathlib import Path

import click

from sae_cli.lookup import find_release
from sae_cli.options import format_option, period_option, warehouse_option
from sae_cli.output import print_frame, say

SHOWN = 10


@click.command()
@click.argument("product")
@period_option
@click.option(
    "--version",
    type=click.IntRange(min=1),
    help="The version. Default: the one that awaits approval, or else the current one.",
)
@click.option(
    "--against",
    type=click.IntRange(min=1),
    help="The version to compare with. Default: the one that analysts saw before it.",
)
@format_option
@warehouse_option
def diff(
    product: str,
    period: str | None,
    version: int | None,
    against: int | None,
    output_format: str,
    warehouse: Path,
) -> None:
    """Show what changed between two versions.

    Prints the areas that were added, lost or revised, the largest revisions relative to their
    standard errors first, and tells what changed in the input, the product and the software.
    PRODUCT is a product's name or file.
    """
    from sae_warehouse import ledger
    from sae_warehouse.changes import compare_versions
    from sae_warehouse.errors import NoRelease

    new = find_release(warehouse, product, period, version)
    if version is None:
        new = ledger.head(warehouse, new.product, new.period)
    if against is None:
        old = ledger.previous_version(warehouse, new)
        against = old.version if old else new.version - 1
    if not against:
        raise NoRelease(f"{new} is the first, so there is nothing to compare it with.")
    old = ledger.find(warehouse, new.product, new.period, against)
    comparison = compare_versions(warehouse, old, new)
    say(f"{new} ({new.status}), against version {old.version} ({old.status})")
    for note in comparison.notes:
        say(note)
    rows = comparison.areas
    if output_format == "table":
        rows = rows.groupby("change").head(SHOWN)
    print_frame(rows, output_format)
    if len(rows) < len(comparison.areas):
        say(f"These are the first {SHOWN} of each kind of change; --format csv prints them all.")

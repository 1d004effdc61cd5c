"""`sae reproduce`."""

from pathlib import Path

import click

from sae_cli.lookup import find_release
from sae_cli.options import format_option, period_option, version_option, warehouse_option
from sae_cli.output import print_rows, say
from sae_core.errors import SaeError, counted


@click.command()
@click.argument("product")
@period_option
@version_option
@format_option
@warehouse_option
def reproduce(
    product: str, period: str | None, version: int | None, output_format: str, warehouse: Path
) -> None:
    """Compute a version again from its stored input and product, and compare.

    Reruns are replayed too. Prints a row for each column that differs by more than a relative
    1e-8, and then exits with 1. PRODUCT is a product's name or file.
    """
    from sae_core.history import replay
    from sae_warehouse import stored
    from sae_warehouse.agreement import KEYS, Difference, differences
    from sae_warehouse.publishing import software

    release = find_release(warehouse, product, period, version)
    upgraded = [
        f"{name} {then} is now {software().get(name, 'absent')}"
        for name, then in release.software.items()
        if software().get(name) != then
    ]
    if upgraded:
        say(f"The software has changed: {', '.join(upgraded)}.")
    recipe, kept = stored.read_recipe(warehouse, release), stored.read_result(warehouse, release)
    again = replay(recipe)
    found = [d for t in KEYS for d in differences(t, getattr(kept, t), getattr(again, t))]
    if found or output_format != "table":
        print_rows(Difference._fields, found, output_format)
    if found:
        advice = "Try the software that made it" if upgraded else "The software is the same"
        raise SaeError(
            f"{release} was not reproduced: it differs in {counted(len(found), 'column')}. "
            f"{advice}: `sae history --format json` has the versions."
        )
    exact = all(getattr(kept, table).equals(getattr(again, table)) for table in KEYS)
    reruns = f", after {counted(len(recipe.amendments), 'rerun')}" if recipe.amendments else ""
    agreement = "are identical" if exact else "agree to a relative 1e-8"
    areas = counted(release.areas, "area")
    say(f"Reproduced {release}{reruns}: the figures of {areas} {agreement}.")

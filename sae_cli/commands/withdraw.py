"""`sae withdraw`."""

from pathlib import Path

import click

from sae_cli.lookup import mend, product_name
from sae_cli.options import period_option, version_option, warehouse_option
from sae_cli.output import say, warn


@click.command()
@click.argument("product")
@period_option
@version_option
@click.option("--reason", help="Why. Analysts can read it in published.releases.")
@warehouse_option
def withdraw(
    product: str, period: str | None, version: int | None, reason: str | None, warehouse: Path
) -> None:
    """Take a version back. The one before becomes current, and nothing is deleted.

    PRODUCT is a product's name or file. A version that awaits approval is rejected.
    """
    from sae_warehouse import decisions, ledger

    mend(warehouse)
    release = decisions.withdraw(warehouse, product_name(product), period, version, reason)
    found = ledger.releases(warehouse, release.product, release.period)
    current = [f"Version {r.version} is current." for r in found if r.status == "current"]
    verb = "Rejected" if release.status == "rejected" else "Withdrew"
    say(f"{verb} {release}. {current[0] if current else 'The period has no current version.'}")
    for other in found:
        if other.status in ("current", "pending") and release in ledger.lineage(found, other):
            warn(
                f"version {other.version} ({other.status}) is a rerun that carries rows of "
                f"version {release.version}. Withdraw it too if those rows are at fault."
            )
        elif other.status == "pending":
            say(f"Version {other.version} awaits approval.")

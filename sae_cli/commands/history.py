"""`sae history`."""

from pathlib import Path

import click

from sae_cli.lookup import mend, product_name
from sae_cli.options import format_option, warehouse_option
from sae_cli.output import print_rows, say

BRIEF = (
    *("product", "period", "version", "status", "kind", "created_at", "created_by", "areas"),
    *("rerun_units", "reason"),
)
FULL = (
    *BRIEF,
    *("overrides", "amends", "approved_at", "approved_by", "withdrawn_at", "withdrawn_by"),
    *("withdrawal_reason", "warnings", "fingerprint", "software", "flow_run_id"),
)
_ATTRIBUTES = {"rerun_units": "units", "overrides": "changes"}


@click.command()
@click.argument("product", required=False)
@click.option("--period", help="Only this period. Default: all.")
@click.option("--version", type=click.IntRange(min=1), help="Only this version. Default: all.")
@click.option("--failed", is_flag=True, help="List the validation rules that stopped runs instead.")
@format_option
@warehouse_option
def history(
    product: str | None,
    period: str | None,
    version: int | None,
    failed: bool,
    output_format: str,
    warehouse: Path,
) -> None:
    """List the versions of a product, or of every product.

    PRODUCT is a product's name or file. csv and json have more columns than the table.
    """
    from sae_warehouse import ledger
    from sae_warehouse.errors import NoRelease

    if failed and version:
        raise click.UsageError("a run that failed has no version: leave out --version.")
    mend(warehouse)
    name = None if product is None else product_name(product)
    if failed:
        from sae_warehouse.validations import FAILURE_COLUMNS, failures

        print_rows(FAILURE_COLUMNS, failures(warehouse, name, period), output_format)
        return
    if name is None:
        with ledger.reading(warehouse):
            found = ledger.releases(warehouse, None, period)
    else:
        found = ledger.versions(warehouse, name, period)
    found = [release for release in found if version in (None, release.version)]
    if version and not found:
        raise NoRelease(f"there is no version {version}. Leave out --version to list them all.")
    columns = BRIEF if output_format == "table" else FULL
    rows = [[getattr(r, _ATTRIBUTES.get(c, c)) for c in columns] for r in found]
    if output_format == "table":
        rows = [[", ".join(v) if isinstance(v, tuple) else v for v in row] for row in rows]
    print_rows(columns, rows, output_format)
    if not found:
        say("There is no such release. `sae release` makes one.")

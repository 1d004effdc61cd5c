"""`sae rerun`."""

import json
import tomllib
from pathlib import Path
from typing import Any

import click

from sae_cli.options import period_option, warehouse_option
from sae_cli.run_options import dask_option, reason_option

_SECTIONS = ("variance", "model", "benchmark", "mse")


def _changes(ctx: click.Context, _: click.Parameter, given: tuple[str, ...]) -> dict[str, Any]:
    changes: dict[str, Any] = {}
    for setting in given:
        name, equals, text = setting.partition("=")
        *tables, key = name.strip().split(".")
        if not equals or not key or not tables or tables[0] not in _SECTIONS:
            raise click.BadParameter(
                f"{setting!r}: write SECTION.KEY=VALUE, such as model.method=reml. "
                f"The sections are {', '.join(_SECTIONS)}."
            )
        table = changes
        for part in tables:
            table = table.setdefault(part, {})
            if not isinstance(table, dict):
                raise click.BadParameter(f"{setting!r}: {part} already has a value")
        table[key] = _value(text.strip())
    return changes


def _value(text: str) -> Any:
    """A TOML value, or else the text itself, so that words need no quotes."""
    try:
        value = tomllib.loads(f"value = {text}")["value"]
        json.dumps(value, allow_nan=False)
    except (ValueError, TypeError):
        return text
    return value


@click.command()
@click.argument("product")
@click.option("--unit", "units", multiple=True, required=True, help="A unit; can be repeated.")
@click.option(
    "--set",
    "changes",
    multiple=True,
    metavar="SECTION.KEY=VALUE",
    callback=_changes,
    help="A setting for these units, such as model.method=reml; can be repeated.",
)
@reason_option
@period_option
@dask_option
@warehouse_option
def rerun(
    product: str,
    units: tuple[str, ...],
    changes: dict[str, Any],
    reason: str | None,
    period: str | None,
    dask: str | None,
    warehouse: Path,
) -> None:
    """Estimate some units again, and carry all others over to a new version.

    PRODUCT is a product file or a product's name. The units are read from the source as it is now,
    and estimated by the product as it was released, with the changes of --set.
    """
    from flows.product_files import checked_file
    from flows.workspace import Workspace
    from sae_cli.lookup import product_name
    from sae_cli.releasing import rerun_units

    file = Path(product) if Path(product).is_file() else None
    name = checked_file(file).product.name if file else product_name(product)
    rerun_units(
        Workspace(warehouse, {name: file}, dask),
        product=name,
        units=list(units),
        changes=changes,
        reason=reason,
        period=period,
    )

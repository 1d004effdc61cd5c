"""Options that several commands share."""

import os
from pathlib import Path

import click


def _warehouse(ctx: click.Context, _: click.Parameter, given: str | None) -> Path:
    return Path(given or ctx.obj or os.environ.get("SAE_WAREHOUSE") or "warehouse.duckdb")


warehouse_option = click.option(
    "--warehouse",
    type=click.Path(dir_okay=False),
    callback=_warehouse,
    help="The warehouse file. Default: SAE_WAREHOUSE, or ./warehouse.duckdb.",
)
period_option = click.option("--period", help="The period. Default: the latest.")
version_option = click.option(
    "--version", type=click.IntRange(min=1), help="The version. Default: the current one."
)
format_option = click.option(
    "--format",
    "output_format",
    type=click.Choice(["table", "csv", "json"]),
    default="table",
    help="How rows are printed. csv and json have full precision.",
)

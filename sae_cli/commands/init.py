"""`sae init`."""

import shlex
from pathlib import Path
from typing import Any

import click

from sae_cli.output import say, warn
from sae_cli.reading import DATA_FILE, reading_options, tell
from sae_core.errors import InputError
from sae_warehouse.product_schema import SCHEMA_NAME, SCHEMA_PATH


def _print_schema(ctx: click.Context, _: click.Parameter, wanted: bool) -> None:
    if wanted:
        click.echo(SCHEMA_PATH.read_text(encoding="utf-8"), nl=False)
        ctx.exit()


@click.command()
@click.argument("file", type=DATA_FILE)
@click.option(
    "--output",
    type=click.Path(dir_okay=False, path_type=Path),
    help="The product file to write. Default: named after FILE, in this folder.",
)
@click.option("--table", metavar="NAME", help="The source table. Default: from the file's name.")
@click.option(
    "--schema",
    is_flag=True,
    is_eager=True,
    expose_value=False,
    callback=_print_schema,
    help="Print the JSON Schema of product files, and exit.",
)
@reading_options
def init(file: Path, output: Path | None, table: str | None, **reading: Any) -> None:
    """Write a commented product file for a data file, guessing its columns.

    No file is ever overwritten.
    """
    from sae_warehouse.drafting import draft_product
    from sae_warehouse.files import ReadOptions, read_table
    from sae_warehouse.loading import table_name_for

    table = table or table_name_for(file)
    output = output or Path(f"{table_name_for(file)}.toml")
    if output.exists():
        raise InputError(f"{output} already exists. Name another file with --output.")
    frame, notices = read_table(file, ReadOptions(**reading))
    tell(notices)
    draft = draft_product(frame, table_name_for(output).replace("_", "-")[:100], table)
    output.parent.mkdir(parents=True, exist_ok=True)
    with output.open("x", encoding="utf-8") as stream:
        stream.write(draft.text)
    say(f"Wrote {output}, with these guesses:")
    for line in draft.text.split("[source]\n", 1)[1].split("\n\n")[0].splitlines()[1:]:
        if not line.startswith("#"):
            say(f"  {line.rpartition(' # ')[0].rstrip()}")
    if not (schema := output.with_name(SCHEMA_NAME)).exists():
        schema.write_bytes(SCHEMA_PATH.read_bytes())
        say(f"Wrote {schema}, with which editors check and complete the keys.")
    if draft.problem:
        warn(f"{output} needs editing before it runs: {draft.problem}")
    flags = _as_flags(reading)
    say("Next:")
    for command in (
        ["preview", output, "--input", file, *flags],
        ["load", file, "--table", table, *flags],
        ["release", output],
    ):
        say(f"  sae {shlex.join(map(str, command))}")


def _as_flags(reading: dict[str, Any]) -> list[str]:
    return [
        f"--{name.replace('_', '-')}={value}"
        for name, given in reading.items()
        for value in (given if isinstance(given, tuple) else [given])
        if value is not None
    ]

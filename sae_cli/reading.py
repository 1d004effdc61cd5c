"""The options that say how to read a data file, and the telling of what was done to it."""

from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import click

from sae_cli.output import say

DATA_FILE = click.Path(dir_okay=True, readable=False, path_type=Path)
"""A file that is missing or unreadable is refused input, not wrong usage."""

_OPTIONS = (
    click.option("--sheet", metavar="NAME", help="The sheet of a workbook, by name or number."),
    click.option("--member", metavar="NAME", help="The file within a zip archive."),
    click.option("--encoding", metavar="NAME", help="Such as cp1250. Default: detected."),
    click.option("--delimiter", metavar="CHAR", help="A character, or `tab`. Default: detected."),
    click.option(
        "--header-row",
        type=click.IntRange(min=1),
        metavar="N",
        help="The line or row with the column names. Default: detected.",
    ),
    click.option(
        "--decimal",
        type=click.Choice(["point", "comma"]),
        help="The decimal mark: 1,234.5 or 1.234,5. Default: detected.",
    ),
    click.option(
        "--date-order",
        type=click.Choice(["dmy", "mdy", "ymd"]),
        help="How to read 01/02/2024. Default: detected.",
    ),
    click.option(
        "--missing", multiple=True, metavar="TEXT", help="A cell that means missing. Repeatable."
    ),
    click.option(
        "--text", multiple=True, metavar="COLUMN", help="Keep a column as text. Repeatable."
    ),
)


def reading_options(command: Callable[..., Any]) -> Callable[..., Any]:
    """Add an option for each field of `ReadOptions`."""
    for option in reversed(_OPTIONS):
        command = option(command)
    return command


def tell(notices: Iterable[str]) -> None:
    for line in notices:
        say(line)

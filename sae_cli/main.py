"""The entry point: finds the command, and turns a user's mistake into a message."""

import os
import sys
from importlib import import_module
from typing import Any

import click

from sae_cli.output import plain
from sae_core.errors import SaeError

COMMANDS = (
    "demo",
    "init",
    "load",
    "preview",
    "compare",
    "release",
    "rerun",
    "sql",
    "serve",
    "report",
    "export",
    "history",
    "diff",
    "approve",
    "withdraw",
    "reproduce",
)


class _Commands(click.Group):
    """Each command is the function of its own name in a module of that name."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in COMMANDS:
            return None
        return getattr(import_module(f"sae_cli.commands.{cmd_name}"), cmd_name)

    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except BrokenPipeError:
            # The reader, such as `head`, has all that it wants.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            return None
        except (SaeError, OSError) as error:
            raise click.ClickException(plain(error)) from error


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="sae-pipeline")
@click.option(
    "--warehouse",
    type=click.Path(dir_okay=False),
    help="The warehouse file, for whichever command follows.",
)
@click.pass_context
def main(ctx: click.Context, warehouse: str | None) -> None:
    """Small area estimates: load survey data, release versioned estimates, query them in SQL.

    New here? Run `sae demo`.
    """
    ctx.obj = warehouse

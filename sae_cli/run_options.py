"""Options of the commands that run flows."""

import click

dask_option = click.option(
    "--dask",
    metavar="ADDRESS",
    envvar="SAE_DASK",
    help="Run the units on this Dask scheduler, such as tcp://host:8786. Default: SAE_DASK.",
)
reason_option = click.option("--reason", help="Why; it is stored with the version.")

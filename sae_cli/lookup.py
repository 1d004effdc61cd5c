"""From a command's PRODUCT argument to a stored release."""

from pathlib import Path
from typing import TYPE_CHECKING

from sae_cli.output import say

if TYPE_CHECKING:
    from sae_warehouse.records import Release


def product_name(argument: str) -> str:
    """The name in the product file at this path; or else the argument is itself a name."""
    path = Path(argument)
    if not (path.is_file() or path.suffix == ".toml" or path.name != argument):
        return argument
    from sae_warehouse.product_file import read_product

    return read_product(path).product.name


def mend(warehouse: Path, thorough: bool = False) -> None:
    """Repair what a crash left behind, and say so."""
    from sae_warehouse.repair import repair

    for notice in repair(warehouse, thorough):
        say(notice)


def find_release(
    warehouse: Path, argument: str, period: str | None, version: int | None
) -> "Release":
    """By default the current version of the latest period."""
    from sae_warehouse import ledger

    mend(warehouse)
    return ledger.find(warehouse, product_name(argument), period, version)

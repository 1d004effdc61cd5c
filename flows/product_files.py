"""The product file that a run or a command works from. It imports no Prefect."""

from contextlib import suppress
from pathlib import Path

from sae_core.errors import SaeError
from sae_warehouse.product_file import ProductFile, read_product
from sae_warehouse.records import Release


def checked_file(path: Path) -> ProductFile:
    """Read a product file, and check its expectations too."""
    file = read_product(path)
    if file.product.checks.expectations:
        # Great Expectations takes seconds to import.
        from tasks.own_expectations import check_expectations

        check_expectations(file.product)
    return file


def file_as_it_is(release: Release) -> ProductFile | None:
    """The file that a version was released from, if that still holds the same product."""
    with suppress(SaeError):
        file = read_product(release.product_path) if release.product_path else None
        if file and file.product.name == release.product:
            return file
    return None

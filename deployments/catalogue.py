"""Finds the products to serve."""

import re
from collections.abc import Sequence
from pathlib import Path

from flows.product_files import checked_file, file_as_it_is
from flows.workspace import Workspace
from sae_core.errors import ProductError, SaeError
from sae_warehouse import ledger
from sae_warehouse.product_file import MAX_BYTES, read_product

_SOURCE_SECTION = re.compile(
    rb"^[ \t]*(\[[ \t]*source[ \t]*\]|source[ \t]*=[ \t]*\{)", re.MULTILINE
)


def workspace_for(warehouse: Path, given: Sequence[Path], dask: str | None) -> Workspace:
    """The products that are given; or else those nearby, and any other that has a release."""
    products: dict[str, Path | None] = {}
    for path in dict.fromkeys(path.absolute() for path in given or _nearby(warehouse)):
        product = read_product(path).product
        if product.name in products:
            raise ProductError(
                f"{products[product.name]} and {path} both name the product {product.name!r}. "
                "Give only the files to serve."
            )
        products[product.name] = path
    if not given:
        for name, release in {r.product: r for r in ledger.releases(warehouse)}.items():
            if name not in products:
                file = file_as_it_is(release)
                products[name] = file.path if file else None
    if not products:
        raise SaeError(
            "there is nothing to serve: give a product file, or run `sae demo` for an example"
        )
    schedules = {
        name: checked_file(path).product.schedule for name, path in products.items() if path
    }
    notify = {name: plan.notify for name, plan in schedules.items() if plan and plan.notify}
    return Workspace(warehouse, products, dask, notify)


def _nearby(warehouse: Path) -> list[Path]:
    folders = dict.fromkeys([Path.cwd(), warehouse.resolve().parent])
    found = [path for folder in folders for path in folder.glob("*.toml")]
    found += [path for folder in folders for path in folder.glob("products/*.toml")]
    return sorted(path for path in found if _is_product(path))


def _is_product(path: Path) -> bool:
    """Told by its text, so that a product file with a mistake is refused and not passed over."""
    if not path.is_file() or path.stat().st_size > MAX_BYTES:
        return False
    # Without the zero bytes, UTF-16 matches too.
    return bool(_SOURCE_SECTION.search(path.read_bytes().replace(b"\0", b"")))

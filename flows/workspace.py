"""The files and machines that runs use.

Whoever starts the process chooses them. A run's parameters only pick a product by its name, so
nobody can point a run at another file from the UI or the API.
"""

import json
import os
from dataclasses import dataclass, field
from pathlib import Path

from filelock import FileLock

from sae_core.errors import SaeError, suggest

_VARIABLE = "SAE_WORKSPACE"


def state_folder(warehouse: Path) -> Path:
    """The folder beside the warehouse for locks and, by default, for Prefect's home."""
    warehouse = warehouse.resolve()
    return warehouse.with_name(f"{warehouse.stem}-prefect")


def product_lock(warehouse: Path, product: str) -> FileLock:
    """Held throughout a run. The system frees it when the process ends, however it ends."""
    return FileLock(state_folder(warehouse) / "locks" / f"{product}.lock")


@dataclass(frozen=True)
class Workspace:
    """A warehouse with its products. It reaches each run through the environment."""

    warehouse: Path
    products: dict[str, Path | None]
    """Each product's file. A product known only from its releases has none, and can be rerun."""
    dask: str | None = None
    """The address of the Dask scheduler that takes the tasks of the units."""
    notify: dict[str, str] = field(default_factory=dict)
    """Each product's notification block, for when its file can no longer be read."""

    def file_of(self, product: str) -> Path | None:
        if product not in self.products:
            raise SaeError(
                f"{product!r} is not a product that is served here. "
                f"{suggest(product, self.products)}"
            )
        return self.products[product]

    def environment(self) -> dict[str, str]:
        products = {name: file and str(file.absolute()) for name, file in self.products.items()}
        return {
            _VARIABLE: json.dumps(
                [str(self.warehouse.absolute()), products, self.dask, self.notify]
            )
        }

    @classmethod
    def current(cls) -> "Workspace":
        if _VARIABLE not in os.environ:
            raise SaeError("start this flow with `sae release`, `sae rerun` or `sae serve`")
        warehouse, products, dask, notify = json.loads(os.environ[_VARIABLE])
        files = {name: file and Path(file) for name, file in products.items()}
        return cls(Path(warehouse), files, dask, notify)

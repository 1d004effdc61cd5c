"""Small area estimation: arrays and frames in, frozen results out.

The names in `__all__` are the public interface. Submodules are internal and may change.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from sae_core.errors import SaeError
    from sae_core.estimation import estimate
    from sae_core.models.area import fay_herriot
    from sae_core.models.record.contrasts import contrasts
    from sae_core.product import Product
    from sae_core.result import Result

__all__ = ["Product", "Result", "SaeError", "contrasts", "estimate", "fay_herriot"]

# Imported on first use, so that commands which only need the errors start quickly.
_HOMES = {
    "Product": "product",
    "Result": "result",
    "SaeError": "errors",
    "contrasts": "models.record.contrasts",
    "estimate": "estimation",
    "fay_herriot": "models.area",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'sae_core' has no attribute {name!r}")
    return getattr(import_module(f"sae_core.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__

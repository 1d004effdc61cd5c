"""The models. Each is a module that implements `sae_core.prediction.Model`."""

from importlib import import_module
from typing import cast

from sae_core.prediction import Model


def model_for(kind: str) -> Model:
    """The module of a `[model] type`."""
    return cast(Model, import_module(f"sae_core.models.{kind.replace('-', '_')}"))

"""Variance models."""

from dataclasses import dataclass

import numpy as np

from sae_core.errors import FitError
from sae_core.observed import Observed
from sae_core.settings import Settings


@dataclass(frozen=True)
class VarianceFit:
    coefficients: tuple[tuple[str, float, float], ...]


def fit_variance_model(observed: Observed, X: np.ndarray, settings: Settings) -> VarianceFit | None:
    if settings.variance.model == "direct":
        return None
    raise FitError("this version has no variance models")

"""The sampling variances that a unit is fitted with."""

from dataclasses import dataclass, replace

import numpy as np

from sae_core.observed import Observed
from sae_core.settings import Settings
from sae_core.transforms import Power, transform_for
from sae_core.variance import scale
from sae_core.variance.model import VarianceFit


@dataclass(frozen=True)
class Variances:
    """Arrays are (n,), with NaN for an area with no sample."""

    y: np.ndarray
    variance: np.ndarray
    published: np.ndarray
    df: np.ndarray
    exact: np.ndarray
    reference: np.ndarray
    fell_back: bool = False
    warnings: tuple[str, ...] = ()
    coefficients: tuple[tuple[str, float, float], ...] = ()

    def take(self, rows: np.ndarray) -> "Variances":
        arrays = {k: v[rows] for k, v in vars(self).items() if isinstance(v, np.ndarray)}
        return replace(self, **arrays)

    def draw_true(self, replicates: int, rng: np.random.Generator) -> np.ndarray:
        return np.tile(self.variance, (replicates, 1))

    def reestimate(
        self, y: np.ndarray, true_variance: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        noisy = np.isfinite(self.df)
        d = np.where(noisy, self.df, 1)
        return true_variance * np.where(noisy, rng.chisquare(d, y.shape) / d, 1)


def sampling_variances(
    observed: Observed, X: np.ndarray, settings: Settings, model: VarianceFit | None
) -> Variances:
    transform = transform_for(settings.model.transform)
    closest = scale.closest_to_bounds(observed)
    y = scale.transformed(observed, transform, closest)
    synthetic = None
    if isinstance(transform, Power):
        synthetic = scale.fit_trend(observed, y, X, transform).synthetic(X)
    reference = scale.reference_points(observed, transform, closest, synthetic)
    exact = scale.negligible(observed) & settings.variance.zero_is_exact
    published = np.where(observed.sampled, np.where(exact, 0, observed.variance), np.nan)
    with np.errstate(all="ignore"):
        variance = np.where(exact, 0, published * transform.derivative(reference) ** 2)
    return Variances(y, variance, published, np.maximum(observed.df, 1), exact, reference)

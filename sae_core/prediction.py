"""What every model takes and returns, so that all later stages are written once.

Everything here is on the model's scale, after any transform. Arrays marked (..., n) may have a
leading axis of bootstrap replicates.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np

from sae_core.covariance import ErrorCovariance

if TYPE_CHECKING:
    from sae_core.product import Source
    from sae_core.settings import Settings


@dataclass(frozen=True)
class Sample:
    """The n areas that a model predicts: those of whole units that have all their covariates."""

    codes: np.ndarray
    """(n,) area codes."""
    y: np.ndarray
    """(..., n) direct estimates; NaN for an area with no sample."""
    variance: np.ndarray
    """(..., n) sampling variances, positive; NaN for an area with no sample."""
    X: np.ndarray
    """(n, p) regressors, of full rank over the sampled areas of a fit."""
    terms: tuple[str, ...]
    effect_scale: np.ndarray | None = None
    """(n,) z_i; None for 1."""
    weights: np.ndarray | None = None
    """(n,) fixed weights for the coefficients; None for generalised least squares."""
    df: np.ndarray | None = None
    """(n,) degrees of freedom of `variance`; infinite where it counts as known."""
    sample_size: np.ndarray | None = None
    size: np.ndarray | None = None
    """(n,) population sizes."""
    parent: np.ndarray | None = None
    """(n,) codes of the areas that hold the sub-areas."""
    records: Any = None
    """The sampled records behind these areas, for the record model."""

    @property
    def sampled(self) -> np.ndarray:
        """(n,) which areas have a direct estimate. It is the same in every replicate."""
        return ~np.isnan(self.y[(0,) * (self.y.ndim - 1)])


@dataclass(frozen=True)
class Prediction:
    """Estimates of a sample's areas with their errors. Arrays are (..., n)."""

    estimate: np.ndarray
    mse: np.ndarray
    """The best estimate of the MSE, with the terms for estimated variances. Positive."""
    covariance: ErrorCovariance
    """Of the errors at known variances (g1 + g2)."""
    conditional_variance: np.ndarray
    """g1: the variance of the true value given the data, for transforming back."""
    direct_variance: np.ndarray
    """The variance of the direct estimate's error under the model; 0 with no sample."""
    total_variance: np.ndarray
    """V_i, the variance of the direct estimate about the regression; `mse` with no sample."""
    gamma: np.ndarray
    """The weight on the area's own direct estimate; 0 with no sample."""
    synthetic: np.ndarray
    """x'β."""
    excess: ErrorCovariance | None = None
    """The covariance of what `mse` adds to `covariance`, where that is correlated."""
    direct_shared: np.ndarray | None = None
    """(n, k) covariances of the sampling errors with the shared sources. A best predictor leaves
    it out, since they equal `covariance.shared`."""
    interval: tuple[np.ndarray, np.ndarray] | None = None
    """Limits at the product's level, where they are not estimate ± z √mse."""
    details: Mapping[str, np.ndarray] = field(default_factory=dict)
    """Further columns of the `details` table."""
    warnings: tuple[str, ...] = ()


class Fit(Protocol):
    """A model's estimated parameters. It pickles, and holds as little else as it can."""

    @property
    def beta(self) -> np.ndarray: ...

    @property
    def beta_covariance(self) -> np.ndarray: ...

    @property
    def components(self) -> Mapping[str, float]:
        """Variance components by name; `area_variance` comes first."""

    @property
    def log_likelihood(self) -> float:
        """The full (not restricted) log-likelihood at the estimates; NaN if there is none."""

    @property
    def warnings(self) -> tuple[str, ...]: ...

    def predict(self, sample: Sample) -> Prediction:
        """Predict the fitted areas, or whole units of them whose data may have changed since."""

    def simulate(
        self, sample: Sample, replicates: int, own: np.random.Generator, shared: np.random.Generator
    ) -> tuple[np.ndarray, Sample]:
        """Draw true values (replicates, n) from the model, and the sample that observes them.

        `sample.variance` may differ by replicate. `shared` is in the same state for every unit
        of a pooled fit: draw from it the effects that cross units.
        """


class Refits(Protocol):
    """One fit for each bootstrap replicate."""

    def predict(self, sample: Sample) -> Prediction:
        """Arrays of (replicates, n), from a sample with that axis or without it."""


class Model(Protocol):
    """A module of `sae_core.models`. It raises `FitError` for data that it cannot fit."""

    def check(self, settings: "Settings", source: "Source") -> None:
        """Raise `ProductError` for settings that this model has no method for."""

    def fit(self, sample: Sample, settings: "Settings") -> Fit: ...

    def refit(self, replicates: Sample, settings: "Settings") -> Refits: ...


def stack(predictions: Sequence[Prediction]) -> Prediction:
    """Join the predictions of single replicates, for a model that fits them one by one."""
    arrays: dict[str, Any] = {
        name: np.stack([getattr(p, name) for p in predictions])
        for name, value in vars(predictions[0]).items()
        if isinstance(value, np.ndarray)
    }
    return Prediction(
        covariance=ErrorCovariance.stack([p.covariance for p in predictions]), **arrays
    )

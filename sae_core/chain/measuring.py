"""A unit's MSEs and intervals, by the method that its settings name."""

from dataclasses import dataclass

import numpy as np

from sae_core.chain.back_transform import within_range
from sae_core.chain.benchmarking import Benchmarked, bounds_in
from sae_core.chain.bootstrap import bootstrap_errors
from sae_core.chain.errors_after import UnitErrors, analytic_errors
from sae_core.chain.pools import PooledFit
from sae_core.normal import normal_quantile
from sae_core.planning import Unit
from sae_core.transforms import transform_for

_STRETCH = 3.0
"""An interval is stretched by at most this on the model's scale; a log would blow up beyond it."""


@dataclass(frozen=True, eq=False)
class Measured:
    """A unit after its last stage."""

    benchmarked: Benchmarked
    errors: UnitErrors
    unadjusted_mse: np.ndarray
    """Before limited translation and benchmarking, to which `offsets` belong."""
    offsets: tuple[np.ndarray, np.ndarray]
    """The limits of the modelled areas' intervals less their estimates, on the model's scale."""

    @property
    def unit(self) -> Unit:
        return self.benchmarked.unit


def measure_unit(benchmarked: Benchmarked, pooled: PooledFit | None) -> Measured:
    fitted = benchmarked.fitted
    settings, prediction = fitted.smoothed.settings.mse, fitted.prediction
    if settings.method == "bootstrap" and fitted.fit:
        found = bootstrap_errors(benchmarked, pooled)
        return Measured(benchmarked, found.errors, found.unadjusted_mse, found.offsets)
    half = normal_quantile(settings.level) * np.sqrt(prediction.mse)
    offsets = -half, half
    if prediction.interval:
        low, high = prediction.interval
        offsets = low - prediction.estimate, high - prediction.estimate
    errors = analytic_errors(benchmarked)
    return Measured(benchmarked, errors, fitted.estimates.unlimited_mse, offsets)


def intervals(
    measured: Measured, value: np.ndarray, mse: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The model's intervals, moved and stretched on its scale to the final estimates and MSEs.

    Where that fails, as at the edge of the transform's range, they are set on the published scale.
    """
    fitted = measured.benchmarked.fitted
    settings, layout = fitted.smoothed.settings, fitted.layout
    transform, z = transform_for(settings.model.transform), normal_quantile(settings.mse.level)
    start = fitted.estimates.unlimited
    with np.errstate(all="ignore"):
        direct_half = z * np.sqrt(layout.variance) * transform.derivative(start)
        low = layout.place(measured.offsets[0], -direct_half)
        high = layout.place(measured.offsets[1], direct_half)
        before = within_range(transform, fitted.prediction.estimate)
        before = layout.place(before, transform.forward(start))
        centre = before + np.where(
            value == start, 0, transform.forward(value) - transform.forward(start)
        )

        def width(at: np.ndarray) -> np.ndarray:
            return transform.inverse(at + high) - transform.inverse(at + low)

        stretch = np.sqrt(mse / measured.unadjusted_mse)
        if settings.model.transform != "none":
            stretch *= width(before) / width(centre)
            stretch[stretch > _STRETCH] = np.nan
        lower = transform.inverse(centre + stretch * low)
        upper = transform.inverse(centre + stretch * high)
        usable = np.isfinite(centre + lower + upper) & (upper > lower)
    half = z * np.sqrt(mse)
    lower, upper = np.where(usable, lower, value - half), np.where(usable, upper, value + half)
    minimum, maximum = bounds_in(fitted)
    return np.clip(lower, minimum, value), np.clip(upper, value, maximum)

"""The bias that skewed sampling errors cause when each area has its own estimated variance."""

import numpy as np

from sae_core.observed import Observed
from sae_core.prediction import Prediction
from sae_core.settings import Settings
from sae_core.transforms import Arcsine, Log, Logit, Power, Transform, transform_for
from sae_core.variance.variances import Variances


def skew_bias(
    observed: Observed, variances: Variances, prediction: Prediction, settings: Settings
) -> np.ndarray:
    """Wang (5.22) on the published scale; NaN where the source gives no third moment.

    The bias is −γ c / V, where c is the covariance of an area's estimated variance with its
    sampling error. For a sample mean c is the error's third moment, Wang's κ₃/(d + 1)². Under a
    transform the slope moves with the estimate too, which adds a term. A modelled variance does
    not move with the area's own error, so its bias is zero.
    """
    third = observed.third_moment
    if np.isnan(third).all():
        return np.full(len(third), np.nan)
    transform = transform_for(settings.model.transform)
    at = variances.reference
    with np.errstate(all="ignore"):
        slope = transform.derivative(at)
        covariance = slope**2 * (third + 2 * _slope_drift(transform, at) * variances.published**2)
        bias = -prediction.gamma * covariance / prediction.total_variance
    bias = np.where(np.isinf(variances.df), 0, bias)
    return np.where(observed.sampled & ~np.isnan(third), bias, np.nan)


def _slope_drift(transform: Transform, at: np.ndarray) -> np.ndarray:
    """The derivative of log g′(reference point) with respect to the direct estimate."""
    match transform:
        case Log():
            return -1 / at
        case Power(exponent):
            return (exponent - 1) / at / 2
        case Logit():
            return (2 * at - 1) / (at * (1 - at))
        case Arcsine():
            return (at - 0.5) / (at * (1 - at))
    return np.zeros_like(at)

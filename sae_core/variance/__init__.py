"""Sampling variances: the direct ones on the model's scale, or those of a variance model."""

from sae_core.variance.checks import unit_checks
from sae_core.variance.model import VarianceFit, fit_variance_model
from sae_core.variance.skewness import skew_bias
from sae_core.variance.stage import sampling_variances
from sae_core.variance.variances import Variances
from sae_core.variance.widening import widen

__all__ = [
    "VarianceFit",
    "Variances",
    "fit_variance_model",
    "sampling_variances",
    "skew_bias",
    "unit_checks",
    "widen",
]

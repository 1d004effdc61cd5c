"""Each area's direct estimate against what the other areas predict for it."""

from dataclasses import dataclass

import numpy as np

from sae_core.prediction import Fit, Prediction, Sample

# Below this share, a difference of variances is rounding error: the area fits itself.
_RESOLVABLE = 1e-8


@dataclass(frozen=True)
class Deletion:
    """What leaving out each area does, at fixed variance components, on the model's scale.

    Arrays are (n,), with NaN for an area that has no sample or that alone fixes a coefficient.
    """

    error: np.ndarray
    """The direct estimate less its prediction from the other areas."""
    variance: np.ndarray
    """The variance of that error, sampling variance included."""
    leverage: np.ndarray
    """The share of that variance that comes from estimating the coefficients."""

    @property
    def residual(self) -> np.ndarray:
        """The standardised residual: standard normal under the model, at known variances."""
        return self.error / np.sqrt(self.variance)

    def cook(self, coefficients: int) -> np.ndarray:
        """Cook's distance: how far the coefficients move when the area is left out."""
        return self.residual**2 * self.leverage / (1 - self.leverage) / max(coefficients, 1)


def deletion(sample: Sample, fit: Fit, prediction: Prediction) -> Deletion:
    """Leave out each area in turn, in closed form and in O(n).

    With P = V⁻¹ − V⁻¹X(X′V⁻¹X)⁻¹X′V⁻¹, the error is (Py)_i / P_ii and its variance 1 / P_ii.
    Independent areas give both from the regression. For sub-areas they follow from the BLUP,
    since y − θ̂ = DPy has variance D − M, with D the sampling variance and M that of θ̂'s error.
    The record model's areas are taken as independent means: its residuals are exact, but its
    errors and leverages ignore what the records within an area say about the coefficients.
    """
    if sample.records is not None:
        from sae_core.diagnostics.record_means import about_regression

        gap, total, of_beta = about_regression(sample, fit)
        left = total - of_beta
    elif sample.parent is None:
        gap, total = sample.y - prediction.synthetic, prediction.total_variance
        of_beta = np.einsum("ij,ij->i", sample.X @ fit.beta_covariance, sample.X)
        left = total - of_beta
    else:
        shared = prediction.covariance.shared
        gap, total = sample.y - prediction.estimate, prediction.direct_variance
        of_beta = np.einsum("ij,ij->i", shared, shared)
        left = total - prediction.covariance.variances()
    left = np.where(sample.sampled & (left > _RESOLVABLE * (total + of_beta)), left, np.nan)
    return Deletion(gap * total / left, total * (total / left), of_beta / (left + of_beta))

"""The variance model's own error, counted in MSEs and intervals."""

from dataclasses import replace

import numpy as np
from scipy.special import ndtri, stdtrit

from sae_core.prediction import Prediction
from sae_core.settings import Settings
from sae_core.variance.variances import Variances

FEWEST_DF = 10


def widen(
    prediction: Prediction, variances: Variances, settings: Settings, shared_fit: bool = False
) -> Prediction:
    """Add to an analytic MSE what it lacks by taking modelled variances D as known.

    The data fix V = z²A + D, so an error in D moves the estimate of A the other way, and both move
    γ. That adds V var(γ), where a weight between 0 and 1 has var(γ) ≤ γ(1 − γ). An area whose own
    variance shows that the model misses it adds γ² times the expected difference. The interval is
    Student's, with Satterthwaite's degrees of freedom for the error that D leaves in the MSE.
    The error in A is left out if other units share the fit, since it then depends on their areas.
    """
    error = variances.error
    if error is None or not error.modelled.any():
        return prediction
    sampled = ~np.isnan(variances.y)
    gamma, V = prediction.gamma, prediction.total_variance
    D = np.where(error.modelled, variances.variance, 0)
    z2 = np.nan_to_num(error.effect_scale) ** 2

    # The error in A: its loadings on the parameters' errors, and its variance from lack of fit.
    A_loadings, A_variance = np.zeros(error.loadings.shape[1]), 0.0
    if not shared_fit:
        pull = D / V * z2 / V / ((z2 / V)[sampled] ** 2).sum()
        A_loadings = -pull @ error.loadings
        A_variance = 3 * error.lack_of_fit * pull @ pull

    by_A, by_log_D = (1 - gamma) * z2 / V, -gamma * (1 - gamma)
    gamma_loadings = np.outer(by_A, A_loadings) + by_log_D[:, None] * error.loadings
    gamma_variance = (gamma_loadings**2).sum(axis=1) + by_A**2 * A_variance
    added = V * np.minimum(gamma_variance, gamma * (1 - gamma)) + gamma**2 * D * error.excess
    mse = prediction.mse + np.maximum(added, 0)

    by_A, by_log_D = (1 - gamma) ** 2 * z2, gamma**2 * D
    mse_loadings = np.outer(by_A, A_loadings) + by_log_D[:, None] * error.loadings
    mse_variance = (mse_loadings**2).sum(axis=1) + by_log_D**2 * error.spread
    df = np.maximum(2 / np.maximum(mse_variance / mse**2, 1e-9), FEWEST_DF)
    tail = (1 + settings.mse.level) / 2
    reach = stdtrit(df, tail) * np.sqrt(mse)
    centre = prediction.estimate
    if prediction.interval is None:
        return replace(prediction, mse=mse, interval=(centre - reach, centre + reach))
    stretch = reach / (ndtri(tail) * np.sqrt(prediction.mse))
    lower, upper = (centre + (limit - centre) * stretch for limit in prediction.interval)
    return replace(prediction, mse=mse, interval=(lower, upper))

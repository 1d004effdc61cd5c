"""The variance model's own error, counted in MSEs and intervals."""

from sae_core.prediction import Prediction
from sae_core.settings import Settings
from sae_core.variance.variances import Variances


def widen(prediction: Prediction, variances: Variances, settings: Settings) -> Prediction:
    return prediction

"""Wang's ten-group checks of the mean model and the variance model."""

from typing import Any

from sae_core.observed import Observed
from sae_core.prediction import Prediction
from sae_core.result import Diagnostic
from sae_core.variance.groups import compare_groups
from sae_core.variance.variances import Variances


def unit_checks(
    observed: Observed, variances: Variances, prediction: Prediction
) -> tuple[list[dict[str, Any]], list[Diagnostic]]:
    """The rows of `group_checks`, and a diagnostic for each model that could be checked."""
    rows = observed.sampled
    y, synthetic = variances.y[rows], prediction.synthetic[rows]
    residual = (y - synthetic) / prediction.total_variance[rows] ** 0.5
    check = compare_groups(synthetic, observed.sample_size[rows], y, synthetic, residual)
    if check is None:
        return [], []
    mean = Diagnostic("mean_model_groups", check.statistic, check.df, check.p_value)
    return check.rows("mean"), [mean]

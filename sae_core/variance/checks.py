"""Wang's ten-group checks of the mean model and the variance model, as rows and diagnostics."""

from dataclasses import replace
from typing import Any

import numpy as np

from sae_core.observed import Observed
from sae_core.prediction import Prediction
from sae_core.result import Diagnostic
from sae_core.variance.groups import Groups, check_means
from sae_core.variance.variances import Variances

_ADVICE = {
    "mean": "A covariate or a transform may be missing.",
    "variance": "Try a transform, another variance formula, or keep_direct_above.",
}
LOPSIDED = 0.8


def unit_checks(
    observed: Observed, variances: Variances, prediction: Prediction
) -> tuple[list[dict[str, Any]], list[Diagnostic]]:
    """The rows of `group_checks`, and a diagnostic for each model that could be checked."""
    rows = observed.sampled
    means = check_means(
        variances.y[rows],
        prediction.synthetic[rows],
        prediction.total_variance[rows],
        observed.sample_size[rows],
    )
    if means is not None and prediction.covariance.block is not None:
        # Sub-areas of one parent share its effect, and the test takes them as independent.
        means = replace(means, fails=False)
    table, diagnostics = [], []
    for model, groups in (("mean", means), ("variance", variances.check)):
        if groups is not None:
            table += groups.rows(model)
            # A unit that fell back has had its warning.
            warns = groups.fails and not (model == "variance" and variances.fell_back)
            diagnostics.append(_diagnostic(model, groups, warns))
    if means is not None and variances.error is not None:
        information = (variances.error.effect_scale**2 / prediction.total_variance)[rows] ** 2
        diagnostics.append(_information_share(information, prediction.synthetic[rows]))
    return table, diagnostics


def _information_share(information: np.ndarray, synthetic: np.ndarray) -> Diagnostic:
    """How much of what is known of the area variance comes from the lowest third of the areas.

    When modelled variances rise steeply with the mean, the small areas fix the area variance. If
    area effects rise too, the MSEs of the large areas are far too small, and no residual shows it.
    """
    low = synthetic < np.partition(synthetic, len(synthetic) // 3)[len(synthetic) // 3]
    share = float(information[low].sum() / information.sum())
    note = (
        f"The third of the areas with the smallest estimates gives {share:.0%} of the information "
        "on the area variance, so the other areas' MSEs may be far too small. Set a transform or "
        "an effect_scale."
    )
    warns = share > LOPSIDED
    return Diagnostic("low_areas_share", share, warns=warns, note=note if warns else "")


def _diagnostic(model: str, groups: Groups, warns: bool) -> Diagnostic:
    note = f"{groups.failure(model)}. {_ADVICE[model]}" if groups.fails else ""
    name = f"{model}_model_groups"
    return Diagnostic(name, groups.statistic, groups.df, groups.p_value, warns, note)

"""Wang's ten-group checks of the mean model and the variance model, as rows and diagnostics."""

from typing import Any

from sae_core.observed import Observed
from sae_core.prediction import Prediction
from sae_core.result import Diagnostic
from sae_core.variance.groups import Groups, check_means
from sae_core.variance.variances import Variances

_ADVICE = {
    "mean": "A covariate or a transform may be missing",
    "variance": "Try log(synthetic) in [variance] formula, keep_direct_above, or "
    'on_failed_check = "direct"',
}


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
    table, diagnostics = [], []
    for model, groups in (("mean", means), ("variance", variances.check)):
        if groups is not None:
            table += groups.rows(model)
            # A unit that fell back has had its warning.
            warns = groups.fails and not (model == "variance" and variances.fell_back)
            diagnostics.append(_diagnostic(model, groups, warns))
    return table, diagnostics


def _diagnostic(model: str, groups: Groups, warns: bool) -> Diagnostic:
    note = f"{groups.failure(model)}. {_ADVICE[model]}" if groups.fails else ""
    name = f"{model}_model_groups"
    return Diagnostic(name, groups.statistic, groups.df, groups.p_value, warns, note)

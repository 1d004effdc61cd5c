"""From settings to a fit: which method estimates the area variance, and what each goes with."""

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from sae_core.errors import FitError, ProductError
from sae_core.models.area import (
    bayes,
    fay_herriot_moments,
    hirose_lahiri,
    ml,
    prasad_rao,
    reml,
    wang,
    wang_fuller,
)
from sae_core.models.area.eblup import Eblup
from sae_core.models.area.parameters import Parameters
from sae_core.models.area.regressions import Design
from sae_core.prediction import Sample
from sae_core.settings import Settings

if TYPE_CHECKING:
    from sae_core.product import Source

ESTIMATORS: dict[str, Callable[[Design, np.ndarray], Parameters]] = {
    "reml": reml.estimate,
    "ml": ml.estimate,
    "fay-herriot": fay_herriot_moments.estimate,
    "prasad-rao": prasad_rao.estimate,
    "hirose-lahiri": hirose_lahiri.estimate,
    "wang": wang.estimate,
}


def check(settings: Settings, source: "Source") -> None:
    """Raise `ProductError` for settings that the area-level model has no method for."""
    model, prior = settings.model, settings.model.prior
    finite = model.finite_population
    refusals = (
        (
            model.weights and model.method != "wang",
            'weights needs method = "wang": the other methods weight areas by their variances',
        ),
        (
            model.min_variance_ratio and model.method == "bayes",
            'min_variance_ratio does not apply to method = "bayes": set a prior instead',
        ),
        (
            prior and (len(prior.a) != 1 or (prior.g is not None and len(prior.g) != 1)),
            "prior takes one `a` and one `g` for the area-level model, since only the area "
            "variance is unknown",
        ),
        (
            prior and 0 in prior.a,
            "prior with a = 0 gives an improper posterior. Make it positive, or give no prior",
        ),
        (finite and model.method != "bayes", 'finite_population needs method = "bayes"'),
        (
            finite and not (source.size and source.sample_size),
            "finite_population needs [source] size and sample_size",
        ),
        (
            finite and model.transform not in ("none", 1),
            "finite_population averages elements as they are, and cannot go with a transform",
        ),
        (
            finite == "element-effects" and model.effect_scale,
            'effect_scale does not apply to finite_population = "element-effects", which has no '
            "area effects",
        ),
    )
    for refused, reason in refusals:
        if refused:
            raise ProductError(f"[model] {reason}")


def fit(sample: Sample, settings: Settings) -> Eblup | bayes.Posterior:
    """Fit the sampled areas."""
    model = settings.model
    if model.method == "bayes":
        return bayes.fit(sample, model.prior, settings.mse.level, model.finite_population)
    return Eblup(_estimate(sample, settings), settings.mse, replicated=False)


def refit(replicates: Sample, settings: Settings) -> Eblup:
    """Fit all replicates at once."""
    if settings.model.method == "bayes":
        raise FitError('method = "bayes" reports posterior variances, and has no bootstrap')
    return Eblup(_estimate(replicates, settings), settings.mse, replicated=True)


def _estimate(sample: Sample, settings: Settings) -> Parameters:
    design = Design(sample)
    floor = _floor(design, settings.model.min_variance_ratio)
    parameters = ESTIMATORS[settings.model.method](design, floor)
    if settings.mse.method == "wang-fuller":
        return wang_fuller.with_weighting_bias(parameters, design)
    return parameters


def _floor(design: Design, ratio: float | None) -> np.ndarray:
    """The ratio times the median of n D / z², which is σ_w² under Wang's (2.9) and (2.1).

    It is the sampling variance of a sample of one. Without sample sizes, n counts as 1.
    """
    if ratio is None:
        return np.zeros(design.replicates)
    n = np.ones(design.m)
    if design.sample.sample_size is not None:
        given = design.sample.sample_size[design.rows]
        n = given if (given > 0).any() else n
    return ratio * np.median((n * design.d)[:, n > 0], axis=1)

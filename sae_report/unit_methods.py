"""The methods of one unit in plain sentences. Every setting of `Settings` shows in them."""

from collections.abc import Iterator

from sae_core.codes import match_codes
from sae_core.product import Changes, Product, settings_for
from sae_core.settings import Benchmark, Model, Settings
from sae_report.wording import listed, setting, setting_percent

_ESTIMATORS = {
    "reml": "restricted maximum likelihood (REML)",
    "ml": "maximum likelihood",
    "fay-herriot": "the moment method of Fay and Herriot",
    "prasad-rao": "the moment method of Prasad and Rao",
    "hirose-lahiri": "the adjusted likelihood of Hirose and Lahiri, which gives each area a "
    "positive value of its own",
    "wang": "the moment method of Wang, from the residuals of a regression with fixed weights",
    "henderson": "Henderson’s method of fitting constants",
}
_SCALES = {"log": "logarithmic", "logit": "logit", "arcsine": "arcsine square root"}
_SHARES = {
    "variance": "in proportion to each area’s weight in the sum times the variance of its direct "
    "estimate about the regression (Isaki, Tsay and Fuller)",
    "ratio": "by multiplying all estimates by one factor",
    "difference": "by adding the same amount to every estimate",
    "mse": "in proportion to each area’s weight in the sum times its mean squared error (Battese, "
    "Harter and Fuller)",
    "covariance": "in proportion to the covariance of each area’s error with that of the sum "
    "(Pfeffermann and Barnard)",
}
_BOOTSTRAPS = {
    "butar-lahiri": ", with Butar and Lahiri’s correction of its bias",
    "corrected": ", with a correction for the bias of its leading term",
    "plain": "",
}


def settings_of(product: Product, unit: str, changes: Changes | None) -> Settings:
    """Of a unit as the source spells it, which `[overrides]` may do without its leading zeros."""
    keys = list(product.overrides)
    position = match_codes([unit], keys)[0] if keys else -1
    return settings_for(product, keys[position] if position >= 0 else unit, changes)


def sentences(settings: Settings, product: Product) -> dict[str, list[str]]:
    """By heading."""
    return {
        "Sampling variances": list(_variances(settings, product)),
        "The model": [*_model(settings.model), *_fitting(settings.model, product)],
        "Benchmarking": list(_benchmark(settings.benchmark, product)),
        "Measures of error": list(_errors(settings)),
    }


def _variances(settings: Settings, product: Product) -> Iterator[str]:
    variance = settings.variance
    if settings.model.type == "record":
        yield "The variation among records is estimated within the model."
    elif variance.model == "direct":
        yield "The survey’s own estimates of the sampling variances are used, without smoothing."
    else:
        if variance.model == "gvf":
            regressors = f"“{variance.formula}”" if variance.formula else "the log sample size"
            yield (
                "The sampling variances are smoothed by a generalised variance function: the "
                f"logarithm of the variance, on the model’s scale, is linear in {regressors}."
            )
        else:
            size, mean = (
                "an estimated power" if exponent is None else f"the power {setting(exponent)}"
                for exponent in (variance.size_exponent, variance.mean_exponent)
            )
            yield (
                f"The sampling variances are modelled as proportional to {size} of the sample "
                f"size, times {mean} of the expected value (Wang)."
            )
        if product.source.unit and variance.scope == "pooled":
            yield "One variance model is fitted to all units together."
        elif product.source.unit:
            yield (
                "The variance model is fitted in each unit, or over all units for one that has "
                f"fewer than {settings.model.min_areas} sampled areas or cannot support its own."
            )
        if variance.keep_direct_above:
            limit = setting(variance.keep_direct_above)
            yield f"An area whose sample is larger than {limit} keeps its direct variance."
        check = "The modelled variances are checked against the direct ones in up to ten groups"
        if variance.on_failed_check == "direct":
            yield (
                f"{check}; a unit that fails takes its direct variances, and Wang and Fuller’s "
                "mean squared error."
            )
        else:
            yield f"{check}."
    if variance.zero_is_exact:
        yield "A direct estimate whose variance is zero is taken to be exact, and is not modelled."


def _model(model: Model) -> Iterator[str]:
    regression = f"a regression on “{model.formula}”"
    if model.type == "area":
        yield (
            f"In the area-level model of Fay and Herriot, an area’s true value is {regression} "
            "plus a random area effect, and its direct estimate adds a sampling error. The "
            "estimate is a weighted mean of the direct estimate and the regression, in which a "
            "more precise direct estimate counts for more."
        )
    elif model.type == "sub-area":
        yield (
            f"In the sub-area model of Torabi and Rao, an area’s true value is {regression}, plus "
            f"a random effect shared by the areas with the same “{model.parent}”, plus one of its "
            "own. Its direct estimate adds a sampling error. Each estimate therefore draws on the "
            "area’s own sample, on those of the areas beside it, and on the regression."
        )
    else:
        effects = "a random area effect (the nested-error model of Battese, Harter and Fuller)"
        if model.random:
            effects = f"the random effects {listed(f'“{term}”' for term in model.random)}"
        yield (
            f"Each sampled record’s value is {regression}, plus {effects}, plus an error of its "
            "own. An area’s estimate combines the values observed in it with predictions for the "
            "rest of its population."
        )
    if model.effect_scale:
        yield f"The area effect is multiplied by “{model.effect_scale}”."
    if model.error_scale:
        yield f"A record’s error has a standard deviation proportional to “{model.error_scale}”."
    if finite := model.finite_population:
        effect = "shares its area’s effect" if finite == "area-effects" else "has its own effect"
        yield (
            "The target is the mean of the area’s finite population, so only the elements that "
            f"were not sampled are predicted; each {effect}."
        )
    if model.transform != "none":
        scale = f"the scale of the power {model.transform}"
        if isinstance(model.transform, str):
            scale = f"the {_SCALES[model.transform]} scale"
        back = "with" if model.bias_correction else "without"
        yield f"The model is fitted on {scale}, and transformed back {back} a correction for bias."


def _fitting(model: Model, product: Product) -> Iterator[str]:
    if model.method != "bayes":
        what = "variance of the area effects is" if model.type == "area" else "variances are"
        yield f"The {what} estimated by {_ESTIMATORS[model.method]}."
    else:
        prior = "the default, diffuse prior on the variances"
        if model.prior:
            rates = listed(setting(a / 2) for a in model.prior.a)
            shapes = listed(setting(g / 2) for g in model.prior.g or [0] * len(model.prior.a))
            prior = f"gamma priors on the precisions (rate {rates}; shape {shapes})"
        yield (
            "The estimates are hierarchical Bayes posterior means, found by numerical "
            f"integration, with a flat prior on the coefficients and {prior}."
        )
    if model.weights:
        yield f"The regression is weighted by “{model.weights}”."
    if model.min_variance_ratio:
        yield (
            f"The variance of the area effects is kept to at least "
            f"{setting(model.min_variance_ratio)} times the scale of the sampling variances."
        )
    if product.source.unit and model.scope == "pooled":
        yield "One model is fitted to all units together."
    elif product.source.unit:
        yield (
            f"The model is fitted separately in each unit; a unit with fewer than "
            f"{model.min_areas} sampled areas takes a model fitted to all units together."
        )
    if limit := model.limit:
        reach = f"{setting(limit.se)} times the direct standard error"
        if limit.at_least:
            reach = f"the larger of {reach} and {setting(limit.at_least)}"
        yield (
            f"Before any benchmarking, an estimate may differ from the direct one by at most "
            f"{reach} (limited translation)."
        )


def _origin(sample: str, se: object) -> str:
    if sample == "same":
        return "comes from the same sample"
    return "is independent of the survey, and " + (
        "is taken to be exact" if se is None else "has a known standard error"
    )


def _benchmark(benchmark: Benchmark | None, product: Product) -> Iterator[str]:
    if benchmark is None or benchmark.method == "none":
        yield "The estimates are not benchmarked, so they need not add up to any other figure."
    else:
        means = product.population.target == "mean" if product.population else product.source.size
        whole, noun = ("mean, weighted by size,", "mean") if means else ("sum", "total")
        where = " in each unit" if product.source.unit else ""
        if totals := benchmark.totals:
            yield (
                f"The estimates are adjusted so that their {whole}{where} equals the {noun} "
                f"“{totals.estimate}” of “{totals.table}”, "
                f"which {_origin(totals.sample, totals.se)}."
            )
        else:
            yield (
                f"The estimates of the sampled areas are adjusted so that their {whole}{where} "
                "equals that of their direct estimates."
            )
        yield f"The difference is shared out {_SHARES[benchmark.method]}."
        if national := benchmark.national:
            figure = (
                f"“{national.estimate}” of “{national.table}”"
                if isinstance(national.estimate, str)
                else f"of {setting(national.estimate)}"
            )
            yield (
                f"The units, and the areas in them, are then adjusted to meet the overall {noun} "
                f"{figure}, which {_origin(national.sample, national.se)}."
            )
    bounds = (("below", benchmark.minimum), ("above", benchmark.maximum)) if benchmark else ()
    for side, bound in bounds:
        if bound is not None:
            limit = f"the area’s “{bound}”" if isinstance(bound, str) else setting(bound)
            yield f"No estimate is allowed {side} {limit}."


def _errors(settings: Settings) -> Iterator[str]:
    mse, model = settings.mse, settings.model
    if model.method == "bayes":
        yield "The mean squared error of an estimate is its posterior variance."
    elif mse.method == "analytic":
        yield (
            "Mean squared errors come from an analytic approximation that allows for the "
            "estimation of the model’s coefficients and variances."
        )
    elif mse.method == "wang-fuller":
        yield (
            f"Mean squared errors come from Wang and Fuller’s estimator "
            f"{(mse.variant or 'mse2').upper()}, which also allows for the sampling variances "
            "being estimates."
        )
    else:
        yield (
            f"Mean squared errors come from a parametric bootstrap of {mse.replicates:,} "
            f"replicates (seed {mse.seed}){_BOOTSTRAPS[mse.variant or 'corrected']}."
        )
    steps = {
        "the modelling of the sampling variances": settings.variance.model != "direct",
        "limited translation": model.limit,
        "benchmarking": settings.benchmark and settings.benchmark.method != "none",
    }
    if counted := [step for step, taken in steps.items() if taken]:
        yield f"The published errors include the effect of {listed(counted)}."
    kind = "credible" if model.method == "bayes" else "prediction"
    scale = "" if model.transform == "none" else ", set on the model’s scale and so not symmetric"
    yield f"The limits are those of {setting_percent(mse.level)} {kind} intervals{scale}."

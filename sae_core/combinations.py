"""Which settings go together. A combination with no valid method is refused, never replaced."""

from typing import TYPE_CHECKING

from sae_core.errors import ProductError
from sae_core.formula import parse_formula
from sae_core.models import model_for
from sae_core.settings import Benchmark, Settings

if TYPE_CHECKING:
    from sae_core.product import Product

METHODS = {
    "area": ("reml", "ml", "fay-herriot", "prasad-rao", "hirose-lahiri", "wang", "bayes"),
    "sub-area": ("reml", "ml", "fay-herriot", "bayes"),
    "record": ("reml", "ml", "henderson", "bayes"),
}
_MODEL_KEYS = {
    "effect_scale": "area",
    "weights": "area",
    "min_variance_ratio": "area",
    "finite_population": "area",
    "parent": "sub-area",
    "random": "record",
    "error_scale": "record",
}
_VARIANCE_KEYS = {"formula": "gvf", "size_exponent": "power", "mean_exponent": "power"}
_VARIANTS = {
    "analytic": (),
    "wang-fuller": ("mse2", "mse1"),
    "bootstrap": ("corrected", "plain", "butar-lahiri"),
}


def refuse_if(condition: object, message: str) -> None:
    if condition:
        raise ProductError(message)


def check_source(product: "Product") -> None:
    """The source names the columns that its model type needs, and no others."""
    source = product.source
    errors = [key for key in ("se", "variance", "moe") if getattr(source, key)]
    if product.model.type == "record":
        refuse_if(not source.value, "[source] value is required for the record model")
        refuse_if(not product.population, "[population] is required for the record model")
        for key in ("estimate", *errors, "sample_size", "df", "third_moment", "size"):
            refuse_if(getattr(source, key), f"[source] {key} does not apply to the record model")
    else:
        refuse_if(not source.estimate, "[source] estimate is required")
        refuse_if(len(errors) != 1, "[source] needs exactly one of se, variance and moe")
        for key in ("value", "survey_weight"):
            refuse_if(getattr(source, key), f'[source] {key} needs [model] type = "record"')
        refuse_if(
            product.publish.suppress_sample_size and not source.sample_size,
            "[publish] suppress_sample_size needs [source] sample_size",
        )
        refuse_if(product.population, '[population] needs [model] type = "record"')
    # Only here: a unit that overrides the variance model still inherits the product's keys.
    for key, owner in _VARIANCE_KEYS.items():
        unused = getattr(product.variance, key) is not None and product.variance.model != owner
        refuse_if(unused, f'[variance] {key} needs model = "{owner}"')
    groupings = [aggregate.by for aggregate in product.aggregates]
    refuse_if(len(set(groupings)) < len(groupings), "[[aggregates]] names a column twice")


def check_override(settings: Settings, product: "Product") -> None:
    """What holds the units together is the same for all of them."""
    for key in ("type", "parent"):
        changed = getattr(settings.model, key) != getattr(product.model, key)
        refuse_if(changed, f"[model] {key} cannot differ between units")
    ours, theirs = settings.benchmark or Benchmark(), product.benchmark or Benchmark()
    refuse_if(ours.national != theirs.national, "[benchmark] national cannot differ between units")


def check_settings(settings: Settings, product: "Product") -> None:
    """The methods of one unit work with each other and with the source."""
    model, variance, mse, source = settings.model, settings.variance, settings.mse, product.source
    refuse_if(
        model.method not in METHODS[model.type],
        f"[model] method {model.method!r} does not apply to the {model.type} model. "
        f"Choose from {', '.join(METHODS[model.type])}",
    )
    for key, owner in _MODEL_KEYS.items():
        misplaced = getattr(model, key) is not None and model.type != owner
        refuse_if(misplaced, f'[model] {key} needs type = "{owner}"')
    refuse_if(model.type == "sub-area" and not model.parent, "the sub-area model needs a parent")
    refuse_if(model.prior and model.method != "bayes", '[model] prior needs method = "bayes"')
    refuse_if(
        model.method == "bayes" and mse.method != "analytic",
        f'[mse] method {mse.method!r} does not apply to method = "bayes", which reports posterior '
        "variances: leave it out",
    )
    refuse_if(
        mse.variant and mse.variant not in _VARIANTS[mse.method],
        f"[mse] variant {mse.variant!r} does not apply to method {mse.method!r}",
    )
    has_df = source.df or source.sample_size
    for wanted, name in (
        (mse.method == "wang-fuller", '[mse] method = "wang-fuller"'),
        (variance.on_failed_check == "direct", '[variance] on_failed_check = "direct"'),
    ):
        refuse_if(wanted and model.type != "area", f"{name} needs the area model")
        refuse_if(wanted and model.method == "bayes", f'{name} does not apply to method = "bayes"')
        refuse_if(wanted and not has_df, f"{name} needs [source] df or sample_size")
    if model.type == "record":
        refuse_if(
            variance.model != "direct" or variance.zero_is_exact,
            "[variance] does not apply to the record model, which estimates its own error variance",
        )
    refuse_if(
        variance.model == "gvf" and not (variance.formula or source.sample_size),
        '[variance] model = "gvf" needs a formula, or [source] sample_size',
    )
    refuse_if(
        variance.formula and () not in parse_formula(variance.formula).terms,
        "[variance] formula needs its intercept, which carries the unit of measure",
    )
    refuse_if(
        variance.model == "power" and not source.sample_size,
        '[variance] model = "power" needs [source] sample_size',
    )
    refuse_if(
        variance.keep_direct_above and not source.sample_size,
        "[variance] keep_direct_above needs [source] sample_size",
    )
    if bench := settings.benchmark:
        refuse_if(
            bench.method == "none" and bench.national,
            '[benchmark] method = "none" cannot meet a national total',
        )
        if isinstance(bench.minimum, float) and isinstance(bench.maximum, float):
            refuse_if(bench.minimum >= bench.maximum, "[benchmark] minimum must be below maximum")
    model_for(model.type).check(settings, product.source)

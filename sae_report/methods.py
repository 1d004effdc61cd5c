"""A statement of methods that an office could publish. It quotes no figure of any area."""

from collections import defaultdict
from collections.abc import Iterator, Mapping

from sae_core.errors import counted, first_few
from sae_core.product import Changes, Product, settings_for
from sae_core.result import Result
from sae_report.unit_methods import sentences, settings_of
from sae_report.wording import listed, setting, setting_percent

_MAX_EXCEPTIONS = 100
_BASES = {
    "synthetic": "Areas with no sample ({}) are predicted by the model alone.",
    "direct": "Areas that were not modelled ({}) keep their direct estimates, apart from any "
    "benchmarking that no other area could absorb.",
    "unavailable": "Areas with neither a sample nor a prediction ({}) have no estimate.",
}


def statement(
    product: Product, result: Result, reruns: Mapping[str, Changes]
) -> list[tuple[str, list[str]]]:
    """Headings with their paragraphs. `reruns` has the changes in force for each unit."""
    general = sentences(settings_for(product, None), product)
    parts = {
        "Data": [" ".join(_data(product, result))],
        **{heading: [" ".join(lines)] for heading, lines in general.items()},
        "Exceptions": [*_exceptions(product, general, reruns), *_outcomes(product, result)],
        "Publication": [" ".join(_publication(product, result))],
        "Limitations": [
            "These are model-based estimates. They gain precision by being drawn towards the "
            "model, so they tend to understate how far the most extreme areas lie from the rest. "
            "The measures of error hold if the model does. They leave out errors of coverage, "
            "response and measurement, and errors in the covariates."
            + " Each period is estimated on its own."
            * bool(product.source.period)
        ],
    }
    return [(heading, paragraphs) for heading, paragraphs in parts.items() if paragraphs]


def _data(product: Product, result: Result) -> Iterator[str]:
    source, review = product.source, result.review
    grouped = f", in {counted(len(result.units), 'unit')} by “{source.unit}”" if source.unit else ""
    areas = counted(len(review), "area")
    yield f"“{product.title or product.name}” gives estimates for {areas}{grouped}."
    chosen = [
        f"“{name}” is " + " or ".join(map(str, value if isinstance(value, list) else [value]))
        for name, value in source.where.items()
    ]
    table = f"“{source.table}”" + (f", where {listed(chosen)}" if chosen else "")
    if population := product.population:
        weighted = f", weighted by “{source.survey_weight}”" if source.survey_weight else ""
        yield f"The data are the values of “{source.value}” in the sampled records of {table}."
        yield (
            f"The target is each area’s {population.target}; the sizes of the areas and the means "
            f"of their covariates come from “{population.table}”."
        )
        yield f"The direct estimate of an area rests on the mean of its own records{weighted}."
    else:
        errors = f"{setting_percent(source.moe_level)} margins of error"
        errors = "standard errors" if source.se else "variances" if source.variance else errors
        yield (
            f"The starting point is the survey’s direct estimates, “{source.estimate}” of "
            f"{table}, with their {errors}."
        )
        if source.size:
            yield f"They are means or rates, and are combined with “{source.size}” as the weight."
    if source.join:
        yield f"Further columns come from {listed(f'“{join.table}”' for join in source.join)}."
    bases = review["basis"].value_counts()
    yield from (
        text.format(f"{bases[basis]:,}") for basis, text in _BASES.items() if basis in bases
    )


def _exceptions(
    product: Product, general: dict[str, list[str]], reruns: Mapping[str, Changes]
) -> Iterator[str]:
    """Each unit with methods of its own: the whole of every part that differs."""
    units = defaultdict(list)
    for unit in dict.fromkeys([*product.overrides, *reruns]):
        own = sentences(settings_of(product, unit, reruns.get(unit)), product)
        differences = []
        for heading, lines in own.items():
            new = [line for line in lines if line not in general[heading]]
            # A sentence that is dropped, not replaced, can only be shown by giving the rest.
            differences += lines if len(lines) < len(general[heading]) else new
        if differences:
            units[" ".join(differences)].append(unit)
    for text, names in list(units.items())[:_MAX_EXCEPTIONS]:
        yield f"For {first_few(names, 60)}, the methods differ. {text}"
    if len(units) > _MAX_EXCEPTIONS:
        yield "Further units have methods of their own, which the product file gives."


def _outcomes(product: Product, result: Result) -> Iterator[str]:
    """Where the data, not the settings, decided a unit's method."""
    units = result.units
    fell_back = units["warnings"].str.contains("falls back to direct variances", na=False)
    cases = {
        "The model fitted to all units is used for {}.": (units["fit"] == "pooled")
        & (product.model.scope == "unit" and len(units) > 1),
        "No model could be used for {}, where the direct estimates stand.": units["fit"]
        == "direct",
        "The variance model failed its check in {}, where direct variances are used.": fell_back,
        "The variance of the area effects was estimated as zero in {}.": units["area_variance"]
        == 0,
    }
    found = [
        text.format(first_few(units["unit"][rows], 60))
        for text, rows in cases.items()
        if rows.any()
    ]
    if found:
        yield " ".join(found)


def _publication(product: Product, result: Result) -> Iterator[str]:
    rules = product.publish
    yield (
        "The coefficient of variation (CV) is the root of the mean squared error, divided by the "
        f"estimate. An estimate is flagged “caution” if its CV is above "
        f"{setting_percent(rules.caution_cv)}, and “unreliable” if it is above "
        f"{setting_percent(rules.unreliable_cv)}."
    )
    if product.aggregates:
        groupings = listed(f"“{aggregate.by}”" for aggregate in product.aggregates)
        yield (
            f"Estimates by {groupings} are built from those of the areas, and their errors allow "
            "for the correlation between areas."
        )
    if product.checks.max_adjustment:
        share = setting_percent(product.checks.max_adjustment)
        yield f"Nothing is released if benchmarking moves a unit by more than {share}."
    if rules.round_to:
        yield (
            f"Estimates are rounded to multiples of {setting(rules.round_to)}, up or down so that "
            "the areas still agree with their unit’s rounded figure."
        )
    reasons = []
    if rules.suppress_cv:
        reasons.append(f"its CV is above {setting_percent(rules.suppress_cv)}")
    if rules.suppress_sample_size:
        reasons.append(f"its sample is smaller than {setting(rules.suppress_sample_size)}")
    if reasons:
        withheld = int((result.estimates["flag"] == "suppressed").sum())
        yield (
            f"A figure is withheld if {' or '.join(reasons)}. Others are withheld with it where it "
            f"could otherwise be worked out from a total. That makes {counted(withheld, 'area')} "
            "in this release."
        )
        if rules.suppress_cv and (result.units["areas"] == 1).any():
            yield "The only area of a unit is that unit’s figure, and is not withheld for its CV."

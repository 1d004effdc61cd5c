"""The text of a commented product file."""

from typing import Any

import tomli_w

from sae_core.errors import first_few
from sae_warehouse.drafting.methods import Methods, in_formula
from sae_warehouse.drafting.roles import Roles
from sae_warehouse.product_schema import SCHEMA_NAME

UNKNOWN = "COLUMN_NAME"
"""Stands for a column that could not be guessed."""

_ERRORS = {
    "se": "its standard error; or use variance or moe",
    "variance": "its sampling variance; or use se or moe",
    "moe": "its margin of error; or use se or variance",
}


def _set(key: str, value: Any, comment: str, example: Any = UNKNOWN) -> str:
    """A line that sets `key`, or shows how to if `value` is None."""
    if isinstance(value, dict):
        setting = f"{key} = {{ {tomli_w.dumps(value).strip()} }}"
    else:
        setting = tomli_w.dumps({key: example if value is None else value}).strip()
    return f"{'# ' * (value is None) + setting:<31} # {comment}"


def _names(names: list[str]) -> str:
    return first_few((name if name.isprintable() else ascii(name) for name in names), 8)


def product_text(name: str, table: str, roles: Roles, methods: Methods) -> str:
    sections = [
        [
            f"#:schema ./{SCHEMA_NAME}",
            "# The columns below are guesses from names and values: check each one.\n",
            _set("name", name, "releases are published under this name"),
            _set("title", None, "shown in the report", "What is estimated, and for which areas"),
        ],
        *(_records if roles.records else _areas)(table, roles, methods),
        [
            "[mse]",
            _set("method", "analytic", "or bootstrap"),
            _set("level", 0.95, "of the intervals"),
        ],
        [
            "# [publish]",
            _set("round_to", None, "areas still add up to their unit", 10),
            _set("suppress_cv", None, "withhold figures above this CV", 0.5),
            _set("approval", None, "a release waits for `sae approve`", True),
        ],
        ["# [schedule]", _set("cron", None, "when `sae serve` releases it", "0 6 1 * *")],
    ]
    return "\n\n".join("\n".join(filter(None, lines)) for lines in sections) + "\n"


def _keys(table: str, roles: Roles) -> list[str]:
    return [
        "[source]",
        _set("table", table, "a table or view of the warehouse"),
        _set("area", roles.area or UNKNOWN, "the code of each area"),
        _set("unit", roles.unit, "areas that are fitted and benchmarked together"),
        _set("period", roles.period, "each period is released on its own"),
    ]


def _areas(table: str, roles: Roles, methods: Methods) -> list[list[str]]:
    source = [
        *_keys(table, roles),
        _set("label", roles.label, "the area's name"),
        _set("estimate", roles.estimate or UNKNOWN, "the direct estimate; empty if no sample"),
        _set(roles.error_key, roles.error or UNKNOWN, _ERRORS[roles.error_key]),
        _set("moe_level", 0.9, "as in the ACS; many surveys use 0.95") * (roles.error_key == "moe"),
        f"# Other columns of errors: {_names(roles.other_errors)}" * bool(roles.other_errors),
        _set("sample_size", roles.sample_size, "the number of sampled elements"),
        _set("size", methods.size, "for means and rates, each area's weight; totals have none"),
        _set("where", roles.where, "one of the table's outcomes") if roles.where else "",
    ]
    smoothed = methods.variance_model != "direct"
    why = "variances are noisy, zero or missing, so they are modelled"
    variance = [
        "[variance]",
        _set("model", methods.variance_model, why if smoothed else "gvf smooths noisy variances"),
        _set("formula", methods.variance_formula, "regressors of the log variance")
        * bool(methods.variance_formula),
        _set("scope", "pooled", "one variance model for all units")
        * (smoothed and methods.scope == "pooled"),
        _set("zero_is_exact", True, "a margin of 0 marks a controlled figure")
        * methods.zero_is_exact,
    ]
    unused = [c for c in roles.candidates if not any(in_formula(c) in t for t in methods.terms)]
    model = [
        "[model]",
        "# Covariates should be known for every area, and not come from the same survey.",
        f"# Other numeric columns: {_names(unused)}" * bool(unused),
        _set("formula", " + ".join(methods.terms) or "1", "`sae compare` weighs alternatives"),
        _set("method", "hirose-lahiri", "never gives the direct estimate zero weight"),
        _set("transform", methods.transform, "none, log, logit, arcsine or a power"),
        _set("scope", methods.scope, "unit: a fit for each unit; pooled: one for all"),
    ]
    return [source, variance, model, _benchmark(methods)]


def _benchmark(methods: Methods) -> list[str]:
    wanted = methods.benchmark or methods.never_negative
    method = "variance" if methods.benchmark else "none"
    comment = "variance: areas agree with their unit's direct figure; means need `size`"
    return [
        "[benchmark]" if wanted else "# [benchmark]",
        _set("method", method if wanted else None, comment, "variance"),
        _set("minimum", 0, "no estimate or limit is negative") * methods.never_negative,
        f'# totals = {{ table = "totals", estimate = "{UNKNOWN}", sample = "same" }}',
    ]


def _records(table: str, roles: Roles, methods: Methods) -> list[list[str]]:
    outcome = roles.estimate or UNKNOWN
    others = [name for name in roles.candidates if name != outcome]
    return [
        [*_keys(table, roles), _set("value", outcome, "the outcome of each sampled record")],
        [
            "[population]",
            _set("table", f"{table}_population", "one row for each area, with covariate means"),
            _set("area", None, "if it is named differently there"),
            _set("size", UNKNOWN, "the number of elements in the area"),
        ],
        [
            "[model]",
            _set("type", "record", "each row of the source is one sampled element"),
            f"# Possible covariates: {_names(others)}" * bool(others),
            _set("formula", "1", "each covariate needs its mean in [population]"),
            _set("method", "reml", "or ml, henderson, bayes"),
        ],
    ]

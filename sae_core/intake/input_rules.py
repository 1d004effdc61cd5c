"""The rules that an area table must keep before anything is fitted."""

import numpy as np
import pandas as pd

from sae_core.columns import get_column
from sae_core.expression import parse_expression
from sae_core.formula import parse_formula
from sae_core.intake.area_table import AreaTable, bounds_of, expressions
from sae_core.product import Product
from sae_core.rule_book import RuleBook
from sae_core.rules import RuleSet
from sae_core.settings import Settings
from sae_core.transforms import transform_for


def column_rules(table: AreaTable, product: Product, rows: np.ndarray) -> RuleSet:
    """What holds whatever the methods are."""
    source, areas = product.source, table.areas
    book = RuleBook(table.name, areas[["unit", "area"]], rows)
    book.present("area_present", areas["area"], f"{source.area} (the area code) must not be empty")
    book.unique(
        "unique_area",
        areas["area"],
        f"{source.area} (the area code) must be unique, without duplicates",
        "If the table holds several periods or variables, set [source] period or where.",
    )
    if source.unit:
        book.present("unit_present", areas["unit"], f"{source.unit} (the unit) must not be empty")
    for column in table.numeric:
        book.numeric(column, get_column(table.columns, column, table.name))
    for name in (
        source.se,
        source.variance,
        source.moe,
        source.sample_size,
        source.df,
        source.size,
    ):
        if name:
            book.between(
                f"not_negative:{name}",
                table.numbers(name),
                f"{name} must not be negative",
                "Leave the cell empty if the value is a code for 'missing'.",
                minimum=0,
            )
    if source.size:
        sizes = areas["size"].where(areas["direct"].notna(), 0)
        book.present(
            "size_present", sizes, f"{source.size} (the size) is needed for a sampled area"
        )
        book.holds(
            "unit_size",
            areas["size"].groupby(areas["unit"], dropna=False).transform("max") > 0,
            f"{source.size} (the size) must be positive somewhere in each unit",
        )
    return book.rule_set()


def method_rules(
    table: AreaTable, product: Product, settings: Settings, rows: np.ndarray
) -> RuleSet:
    """What the methods of the areas at the mask `rows` need."""
    source, areas = product.source, table.areas
    book = RuleBook(table.name, areas[["unit", "area"]], rows)
    sampled = areas["direct"].notna()
    if error := source.se or source.variance or source.moe:
        _variance_rules(book, table, error, settings, sampled)
    if settings.mse.method == "wang-fuller" and settings.variance.model == "direct":
        book.holds(
            "degrees_of_freedom",
            ~sampled | (areas["df"] > 0) | (areas["variance"] == 0),
            f"{source.df or source.sample_size} must give each variance a degree of freedom",
            "The Wang–Fuller MSE needs it; a variance model can stand in.",
        )
    if (name := settings.model.transform) != "none":
        transform, strict = transform_for(name), name == "log"
        bounded = np.isfinite(transform.upper)
        domain = "between 0 and 1" if bounded else "positive" if strict else "zero or more"
        book.between(
            "transform_domain",
            areas["direct"],
            f"{source.estimate or source.value} must be {domain} for the transform {name}",
            "Divide percentages by 100." if bounded else "A power such as 0.5 admits zeros.",
            minimum=transform.lower,
            maximum=transform.upper if bounded else None,
            strict=strict,
        )
    computed = {e.text: e for e in expressions(settings) if e.numeric_columns}
    for text, expression in computed.items():
        needed = np.all([np.isfinite(table.data[c]) for c in expression.columns], axis=0)
        if expression not in parse_formula(settings.model.formula).factors:
            needed &= sampled.to_numpy()
        book.holds(
            f"finite:{text}",
            ~needed | np.isfinite(expression.evaluate(table.data)),
            f"{text} must be finite",
            "A log needs positive values; log1p admits zeros.",
            shows=table.data[expression.columns[0]],
        )
    for key in ("effect_scale", "weights"):
        if text := getattr(settings.model, key):
            values = parse_expression(text).evaluate(table.data)
            requirement = f"{key} = {text!r} must be positive for a sampled area"
            positive = pd.to_numeric(values, errors="coerce") > 0
            book.holds(f"positive_{key}", ~sampled | positive, requirement, shows=values)
    low, high = (table.data[b] if isinstance(b, str) else b for b in bounds_of(settings))
    if low is not None and high is not None:
        ordered = ~np.broadcast_to(np.greater(low, high), len(areas))
        book.holds("ordered_bounds", ordered, "[benchmark] minimum must not be above maximum")
    return book.rule_set()


def _variance_rules(
    book: RuleBook, table: AreaTable, column: str, settings: Settings, sampled: pd.Series
) -> None:
    if settings.variance.model != "direct":
        return
    values, words = table.numeric[column]
    remedy = 'A variance model, [variance] model = "gvf", can replace it'
    book.holds(
        "variance_present",
        ~sampled | ~np.isnan(values) | words,
        f"{column} (the sampling variance) must not be missing where there is an estimate",
        f"{remedy}.",
    )
    if not settings.variance.zero_is_exact:
        book.holds(
            "positive_variance",
            ~sampled | (values != 0),
            f"{column} (the sampling variance) must be positive, not zero",
            f"{remedy}; if the estimate has no error, set [variance] zero_is_exact = true.",
        )

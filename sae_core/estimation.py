"""Estimating a product from frames, without a warehouse or Prefect."""

from collections.abc import Mapping

import pandas as pd

from sae_core.errors import InputError
from sae_core.history import Recipe, replay
from sae_core.inputs import Inputs, select
from sae_core.product import Product
from sae_core.result import Result


def estimate(
    frame: pd.DataFrame,
    product: Product,
    *,
    totals: pd.DataFrame | None = None,
    population: pd.DataFrame | None = None,
    tables: Mapping[str, pd.DataFrame] | None = None,
    period: object = None,
) -> Result:
    """Validate `frame` and estimate `product`, with the numbers that a release would publish.

    `frame` is the source table, `totals` that of `[benchmark] totals` and `population` that of
    `[population]`. `tables` holds any other by its name; a join whose table is not there is taken
    to be part of `frame` already. `period` defaults to the latest.
    """
    given = {**(tables or {}), product.source.table: frame}
    of_totals = product.benchmark.totals if product.benchmark else None
    for argument, rows, section, heading in (
        ("totals", totals, of_totals, "[benchmark] totals"),
        ("population", population, product.population, "[population]"),
    ):
        if section is None:
            if rows is not None:
                raise InputError(f"{argument}= was given, but the product has no {heading}")
        elif rows is not None:
            if given.setdefault(section.table, rows) is not rows:
                raise InputError(f"two different frames were given for the table {section.table!r}")
        elif section.table not in given:
            raise InputError(f"the product has {heading}: pass that table as {argument}=")
    joins = tuple(join for join in product.source.join if join.table in given)
    source = product.source.model_copy(update={"join": joins})
    return estimate_tables(given, product.model_copy(update={"source": source}), period)


def estimate_tables(tables: Inputs, product: Product, period: object = None) -> Result:
    """`estimate`, with every table given by its name."""
    return replay(Recipe(product, select(tables, product, period)))

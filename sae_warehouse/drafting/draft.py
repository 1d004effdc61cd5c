"""Drafts a product file, and tries it on the data before it is handed over."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import pandas as pd

from sae_core.codes import as_text
from sae_core.errors import SaeError
from sae_core.estimation import estimate_tables
from sae_core.product import Product
from sae_warehouse.drafting.methods import Methods, recommend
from sae_warehouse.drafting.roles import Roles, guess_roles
from sae_warehouse.drafting.template import UNKNOWN, product_text


@dataclass(frozen=True)
class Draft:
    """A product file, and what keeps it from running, if anything does."""

    text: str
    problem: str | None = None


def draft_product(frame: pd.DataFrame, name: str, table: str) -> Draft:
    """The recommended methods, or the nearest simpler ones that these data can bear."""
    roles = guess_roles(frame)
    rows = frame
    for column, value in roles.where.items():
        rows = rows[as_text(rows[column]) == value].reset_index(drop=True)
    methods = recommend(rows, roles)
    first = product_text(name, table, roles, methods)
    if problem := _missing(roles):
        return Draft(first, problem)
    for choice in dict.fromkeys(_simpler(methods)):
        text = product_text(name, table, roles, choice)
        try:
            estimate_tables({table: frame}, Product.from_toml(text))
        except SaeError as error:
            problem = problem or str(error)
        else:
            return Draft(text)
    return Draft(first, problem)


def _missing(roles: Roles) -> str | None:
    if roles.records:
        return (
            "areas repeat and no column holds sampling errors, so the rows were taken as sampled "
            "records. Load a table of the areas' sizes, and fill in [population]"
        )
    wanted = {"area": roles.area, "estimate": roles.estimate, "sampling error": roles.error}
    if lacking := [what for what, column in wanted.items() if not column]:
        return f"no column was recognised as the {' or the '.join(lacking)}: replace {UNKNOWN}"
    return None


def _simpler(methods: Methods) -> Iterator[Methods]:
    yield methods
    pooled = replace(methods, scope="pooled")
    yield pooled
    yield replace(pooled, transform="none", benchmark=False)
    yield replace(pooled, terms=methods.terms[:1])
    yield replace(pooled, terms=(), transform="none", benchmark=False)
    yield replace(methods, variance_model="direct", variance_formula=None)

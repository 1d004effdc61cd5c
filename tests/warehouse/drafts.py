"""Drafts with made-up figures, so that storage is tested apart from the statistics."""

from dataclasses import replace

import duckdb
import numpy as np
import pandas as pd

from sae_core.inputs import Selection
from sae_core.product import Product
from sae_core.result import COLUMNS, Result, conform
from sae_core.rules import Outcome
from sae_warehouse import ledger, stored
from sae_warehouse.connection import connect
from sae_warehouse.dictionary import published_columns
from sae_warehouse.native import attach
from sae_warehouse.paths import snapshot_path
from sae_warehouse.records import Draft, digest

PRODUCT = """\
name = "crops"

[source]
table = "survey"
area = "fips"
unit = "state"
estimate = "y"
se = "se"
period = "year"

[model]
formula = "x"
"""
APPROVAL = PRODUCT + "\n[publish]\napproval = true\n"
UNITS = ("AL", "CO", "TX")
FIGURES = [name for name, kind in COLUMNS["estimates"].items() if kind == "float64"]


def draft(source="aaa", *, text=PRODUCT, period=2023, areas=4, withheld=(), shift=0.0, **fields):
    """`source` has a letter for each unit, which stands for that unit's input.

    `shift` changes the figures without changing the input, as an upgrade might.
    """
    parts = []
    for number, (unit, letter) in enumerate(zip(UNITS, source, strict=True), start=1):
        rng = np.random.default_rng([number, ord(letter)])
        codes = [f"0{number}{i:03}" for i in range(1, areas + 1)]
        figures = {name: rng.uniform(1, 100, areas) + shift for name in (*FIGURES, "synthetic")}
        parts.append(pd.DataFrame({"unit": unit, "area": codes, **figures}))
    rows = pd.concat(parts, ignore_index=True)
    rows = rows.assign(label="Shire " + rows["area"].str[::-1], basis="model", benchmarked=True)
    hidden = rows["area"].isin(withheld)
    review = conform("review", rows.assign(flag=np.where(hidden, "suppressed", "ok")))
    estimates = conform("estimates", review)
    estimates.loc[hidden, FIGURES] = np.nan
    units = review.groupby("unit", as_index=False)["estimate"].sum()
    units = units.assign(areas=areas, sampled_areas=areas, fit="own", warnings="")
    groups = units.assign(model="mean", group_number=1, areas=1, observed=units["estimate"] / 7)
    tests = units.assign(diagnostic="normality", statistic=0.5, warns=False, note="")
    result = Result(
        estimates,
        conform("units", units),
        conform("aggregates", units.assign(grouping="state", member=units["unit"], flag="ok")),
        conform("details", review[~hidden]),
        conform("coefficients", units.assign(kind="coefficient", term="x")),
        conform("group_checks", groups),
        conform("diagnostics", tests),
        review,
    )
    survey = pd.DataFrame({"fips": rows["area"], "y": rows["direct"] - shift, "year": period})
    fields.setdefault("outcomes", [Outcome("survey", "unique_area", "codes differ", len(rows), 0)])
    return Draft(
        result,
        Product.from_toml(text),
        text,
        Selection(str(period), {"survey": survey}),
        digest([source, areas]),
        {unit: digest([letter, areas]) for unit, letter in zip(UNITS, source, strict=True)},
        **fields,
    )


def rerun(warehouse, unit, source="aaa", changes=None, **fields):
    """A draft that recomputes one unit of the newest version."""
    head = ledger.head(warehouse, "crops")
    new = draft(source, text=head.product_file, shift=0.5 if changes else 0.0, **fields)
    old = stored.read_result(warehouse, head)
    tables = {}
    for name in ("estimates", "units", "review"):
        kept, fresh = getattr(old, name), getattr(new.result, name)
        tables[name] = kept.mask(kept["unit"] == unit, fresh, axis=0)
    result = replace(old, **tables)
    return replace(new, result=result, amends=head.version, units=(unit,), changes=changes or {})


def analyst(warehouse, query):
    """The rows that a plain DuckDB client gets from the snapshot."""
    with duckdb.connect() as connection:
        path = str(snapshot_path(warehouse)).replace("'", "''")
        connection.execute(f"ATTACH '{path}' AS s (READ_ONLY); USE s")
        return connection.execute(query).fetchall()


def statuses(warehouse):
    return [release.status for release in ledger.releases(warehouse)]


def require_snapshot_equals_views(warehouse):
    """Every table of the snapshot has the rows of its view, and no more."""
    with connect(warehouse) as db:
        attach(db.native, snapshot_path(warehouse), "copy", write=False)
        assert published_columns(db.native, "copy") == published_columns(db.native)
        for table in {table for table, *_ in published_columns(db.native)}:
            rows = [
                db.execute(f"FROM {name} ORDER BY ALL")
                for name in (f"copy.published.{table}", f"published.{table}")
            ]
            assert rows[0] == rows[1], table

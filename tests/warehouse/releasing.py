"""Releases and reruns by the real chain, without the flows around it."""

import numpy as np
import pandas as pd

from sae_core import history, inputs, stages
from sae_core.ingest import ingest
from sae_core.product import Product
from sae_core.rules import enforce
from sae_warehouse import ledger, stored
from sae_warehouse.connection import connect
from sae_warehouse.publishing import publish
from sae_warehouse.records import Draft
from sae_warehouse.tables import read_tables

PRODUCT = """\
name = "crops"
title = "Acres of crops"

[source]
table = "survey"
area = "fips"
unit = "state"
label = "name"
estimate = "acres"
se = "se"
sample_size = "plots"
period = "year"

[model]
formula = "land"

[benchmark]

[[aggregates]]
by = "zone"
"""


def survey(areas=12, units=("AL", "CO", "TX"), years=(2023,), seed=1):
    """Simulated totals, with a sample in all areas but the last."""
    rng = np.random.default_rng(seed)
    index = pd.MultiIndex.from_product([years, units, range(1, areas + 1)])
    rows = index.to_frame(index=False, name=["year", "state", "number"])
    numbers = pd.factorize(rows["state"])[0] + 1
    land = rng.uniform(500, 2000, len(rows))
    plots = rng.integers(5, 60, len(rows))
    se = 500 / np.sqrt(plots)
    frame = pd.DataFrame(
        {
            "year": rows["year"],
            "state": rows["state"],
            "fips": [f"{u:02}{a:03}" for u, a in zip(numbers, rows["number"], strict=True)],
            "name": rows["state"] + " County " + rows["number"].astype(str),
            "zone": np.where(rows["number"] % 2, "north", "south"),
            "land": land,
            "plots": plots,
            "acres": 0.8 * land + rng.normal(0, 150, len(rows)) + rng.normal(0, se),
            "se": se,
        }
    )
    frame.loc[frame["fips"] == frame["fips"].iloc[-1], ["acres", "se", "plots"]] = np.nan, np.nan, 0
    return frame


def load(warehouse, frame):
    with connect(warehouse, write=True) as db:
        db.native.register("frame", frame)
        db.execute("CREATE OR REPLACE TABLE survey AS SELECT * FROM frame")


def release_draft(warehouse, text=PRODUCT, period=None, **fields):
    product = Product.from_toml(text)
    ingested, made = _read(warehouse, product, text, period)
    plan = stages.plan(ingested)
    return made(stages.assemble(plan, stages.measure_all(plan)), **fields)


def release(warehouse, text=PRODUCT, period=None, force=False, **fields):
    return publish(warehouse, release_draft(warehouse, text, period, **fields), force)


def rerun(warehouse, unit, changes=None, **fields):
    old = stored.read_release(warehouse, ledger.head(warehouse, "crops"))
    head, recipe = old.release, old.recipe
    ingested, made = _read(
        warehouse, recipe.product, head.product_file, head.period, [unit], changes
    )
    plan = stages.plan(ingested)
    measured = stages.measure_all(plan, history.base_plan(recipe))
    result = history.amend(old.result, recipe, plan, measured)
    fields |= {"amends": head.version, "units": (unit,), "changes": changes or {}}
    return publish(warehouse, made(result, **fields))


def _read(warehouse, product, text, period, *rerun):
    selection = inputs.select(read_tables(warehouse, inputs.table_names(product)), product, period)
    ingested = ingest(selection, product, *rerun)
    outcomes = enforce(ingested.rule_sets)
    known = product, text, selection, ingested.fingerprint, ingested.unit_fingerprints, outcomes
    return ingested, lambda result, **fields: Draft(result, *known, **fields)

"""The size of a report and the time that writing it takes.

SAE_TEST_DATA=… python -m benchmarks.report_cost [AREAS …]
"""

import os
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

from sae_core import Product, stages
from sae_core.ingest import ingest
from sae_core.inputs import select
from sae_core.rules import enforce
from sae_report import write_report
from sae_warehouse.publishing import publish
from sae_warehouse.records import Draft

POVERTY = """
name = "county-poverty"
title = "People in poverty, by county"
aggregates = [{ by = "division" }]
[source]
table = "counties"
area = "fips"
unit = "state"
label = "name"
estimate = "pov_count"
se = "pov_se"
sample_size = "hu_sampled"
[model]
formula = "log(pop_2023) + log(snap_2022)"
transform = "log"
[benchmark]
[report]
map = { file = "county_geography/counties-10m.json" }
"""
SIMULATED = """
name = "simulated"
[source]
table = "areas"
area = "code"
unit = "region"
label = "name"
estimate = "y"
se = "se"
sample_size = "n"
[model]
formula = "x"
[benchmark]
"""


def release(warehouse, text, tables, period=None, path=None, force=False):
    """Estimate and publish a product without Prefect."""
    product = Product.from_toml(text)
    selection = select(tables, product, period)
    ingested = ingest(selection, product)
    outcomes = enforce(ingested.rule_sets)
    plan = stages.plan(ingested)
    result = stages.assemble(plan, stages.measure_all(plan))
    outcomes += enforce(stages.output_rules(plan, result))
    fingerprints = ingested.fingerprint, ingested.unit_fingerprints
    draft = Draft(result, product, text, selection, *fingerprints, outcomes, product_path=path)
    return publish(warehouse, draft, force).release


def simulated_areas(areas, units, seed=1):
    """Areas that follow the area-level model."""
    rng = np.random.default_rng(seed)
    x, n = rng.uniform(0, 10, areas), rng.integers(40, 900, areas)
    se = 120 / np.sqrt(n)
    number = pd.Series(np.arange(areas)).astype(str)
    return pd.DataFrame(
        {
            "code": number.str.zfill(len(str(areas))),
            "name": "Area " + number,
            "region": "R" + pd.Series(np.arange(areas) * units // areas).astype(str),
            "x": x,
            "n": n,
            "y": 40 + 5 * x + rng.normal(0, 6, areas) + rng.normal(0, se),
            "se": se,
        }
    )


def _measure(label, text, name, frame, outcome, path=None):
    """Of a second version, so that the report has revisions to show."""
    with tempfile.TemporaryDirectory() as folder:
        warehouse = Path(folder, "warehouse.duckdb")
        release(warehouse, text, {name: frame}, path=path)
        revised = frame.assign(**{outcome: frame[outcome] * 1.01})
        product = release(warehouse, text, {name: revised}, path=path).product
        wall, processor = time.perf_counter(), time.process_time()
        report = write_report(warehouse, product)
        wall, processor = time.perf_counter() - wall, time.process_time() - processor
        print(f"| {label} | {report.stat().st_size / 1e6:.1f} | {wall:.1f} | {processor:.1f} |")


def main():
    print("| Release | MB | Seconds | Processor seconds |\n|---|---|---|---|")
    if data := os.environ.get("SAE_TEST_DATA"):
        counties = pd.read_csv(Path(data, "acs_poverty_2023/counties.csv"), dtype={"fips": str})
        label = "3,144 counties in 51 units, with maps"
        _measure(label, POVERTY, "counties", counties, "pov_count", Path(data, "product.toml"))
    for areas in [int(a) for a in sys.argv[1:]] or [1_000_000]:
        units = max(areas // 1000, 1)
        label = f"{areas:,} simulated areas in {units:,} units"
        _measure(label, SIMULATED, "areas", simulated_areas(areas, units), "y")


if __name__ == "__main__":
    main()

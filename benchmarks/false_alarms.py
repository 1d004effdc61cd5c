"""How often each diagnostic rejects a true model, and how often it finds a real fault.

python -m benchmarks.false_alarms [UNITS]
"""

import sys
from functools import partial

import numpy as np
import pandas as pd

from sae_core import Product, stages
from sae_core.diagnostics import diagnose
from sae_core.ingest import ingest
from sae_core.inputs import select
from sae_core.models import model_for
from sae_core.prediction import Sample
from sae_core.settings import Settings

TESTS = {
    "brown_goodness_of_fit": "Brown’s fit",
    "brown_interval_overlap": "Overlap",
    "outliers": "Outliers",
    "normality": "Normality",
    "pooled_goodness_of_fit": "Pooled fit",
}
RECORDS = """
name = "records"
source = { table = "records", area = "area", unit = "unit", value = "y" }
population = { table = "areas", size = "size" }
model = { type = "record", formula = "x" }
"""


def draw(rng, m, area_variance=1.0, df=None, parents=None, fault=None):
    """Two covariates, and sampling variances that span a factor of 25 around 1."""
    X = np.c_[np.ones(m), rng.normal(size=m), rng.exponential(size=m)]
    D = 5 ** rng.uniform(-1, 1, m)
    effects = rng.exponential(size=m) - 1 if fault == "skew" else rng.normal(size=m)
    y = X @ [10, 2, -1] + np.sqrt(area_variance) * effects + rng.normal(0, np.sqrt(D))
    parent = None
    if parents:
        parent = np.arange(m) % parents
        y += rng.normal(size=parents)[parent]
    if fault == "outlier":
        y[0] += 6 * np.sqrt(area_variance + D[0])
    if fault == "shift":
        y += 2
    variance = D * rng.chisquare(df, m) / df if df else D
    codes = np.arange(m).astype(str)
    return Sample(
        codes, y, variance, X, ("1", "a", "b"), df=np.full(m, df or np.inf), parent=parent
    )


def own_fits(rng, units, method="reml", **design):
    kind = {"type": "sub-area", "parent": "parent"} if design.get("parents") else {}
    settings = Settings(model={"formula": "a + b", "method": method, **kind})
    for _ in range(units):
        sample = draw(rng, **design)
        fit = model_for(settings.model.type).fit(sample, settings)
        yield diagnose(sample, fit, fit.predict(sample), True)[0]


def pooled_fits(rng, units, m, fault=None):
    """Releases of 50 units that share one fit. A fault is in the one unit that is counted."""
    settings = Settings(model={"formula": "a + b"})
    counted = 1 if fault else 50
    for _ in range(units // (10 if fault else 50)):
        parts = [draw(rng, m, fault=None if number else fault) for number in range(50)]
        columns = (
            [getattr(part, name) for part in parts] for name in ("codes", "y", "variance", "X")
        )
        fit = model_for("area").fit(Sample(*map(np.concatenate, columns), parts[0].terms), settings)
        for part in parts[:counted]:
            yield diagnose(part, fit, fit.predict(part), False)[0]


def record_fits(rng, units, m):
    """The nested-error model, with 1 to 12 records in an area and a skewed covariate."""
    areas = pd.DataFrame({"area": np.arange(units * m), "size": 400})
    areas = areas.assign(unit=areas["area"] // m, x=rng.uniform(1, 3, len(areas)))
    rows = areas.loc[areas.index.repeat(rng.integers(1, 13, len(areas)))]
    x = rng.exponential(rows["x"])
    y = 5 + 3 * x + rng.normal(size=len(areas))[rows["area"]] + rng.normal(0, 2, len(rows))
    tables = {"records": rows[["area", "unit"]].assign(x=x, y=y), "areas": areas}
    product = Product.from_toml(RECORDS)
    plan = stages.plan(ingest(select(tables, product), product))
    pools = stages.fit_pools(plan)
    for unit in plan.units.values():
        yield stages.fit(stages.model_variances(unit, pools), pools).diagnostics


TRUE_MODELS = {
    "12 areas": partial(own_fits, m=12),
    "50 areas": partial(own_fits, m=50),
    "250 areas": partial(own_fits, m=250),
    "50 areas, area variance 0.1": partial(own_fits, m=50, area_variance=0.1),
    "50 areas, Hirose–Lahiri": partial(own_fits, m=50, method="hirose-lahiri"),
    "50 areas, variances on 4 df": partial(own_fits, m=50, df=4),
    "50 areas, variances on 30 df": partial(own_fits, m=50, df=30),
    "5 areas, pooled fit": partial(pooled_fits, m=5),
    "50 areas, pooled fit": partial(pooled_fits, m=50),
    "60 sub-areas in 15 parents": partial(own_fits, m=60, parents=15),
    "30 areas of records": partial(record_fits, m=30),
}
FAULTS = {
    "One of 50 areas is off by 6 sd": partial(own_fits, m=50, fault="outlier"),
    "250 areas with exponential effects": partial(own_fits, m=250, area_variance=4, fault="skew"),
    "A pooled unit of 20 areas is off by 2": partial(pooled_fits, m=20, fault="shift"),
}


def rates(scenario, units, seed=1):
    """By diagnostic, the share of units with p < 0.05 and with a warning; then overall ones."""
    found = scenario(np.random.default_rng(seed), units)
    rows = pd.DataFrame({"unit": u, **vars(d)} for u, unit in enumerate(found) for d in unit)
    tests = rows.assign(rejects=rows["p_value"] < 0.05).groupby("diagnostic")
    influential = rows.loc[rows["diagnostic"] == "influence", "statistic"] > 0
    overall = {
        "warned": rows.groupby("unit")["warns"].any().mean(),
        "influence": influential.mean(),
    }
    return tests[["rejects", "warns"]].mean(), overall


def _table(scenarios, units):
    print("| Unit | " + " | ".join(TESTS.values()) + " | Cook’s > 1 | Any warning |")
    print("|---" * (len(TESTS) + 3) + "|")
    for name, scenario in scenarios.items():
        tests, overall = rates(scenario, units)
        cells = [f"{tests['rejects'][t]:.1%}" if t in tests.index else "–" for t in TESTS]
        cells += [f"{overall['influence']:.1%}", f"{overall['warned']:.2%}"]
        print(f"| {name} | {' | '.join(cells)} |", flush=True)


def main():
    units = int(sys.argv[1]) if sys.argv[1:] else 5000
    _table(TRUE_MODELS, units)
    print()
    _table(FAULTS, units // 3)


if __name__ == "__main__":
    main()

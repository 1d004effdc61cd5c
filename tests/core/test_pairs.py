"""Every pair of settings is refused when the product is read, or keeps the promises."""

from functools import cache
from itertools import combinations
from itertools import product as every

import numpy as np
import pandas as pd
import pytest
from pydantic import ValidationError

from sae_core import Product, estimate

CHOICES = {
    "type": ("area", "sub-area", "record"),
    "method": (
        "reml",
        "ml",
        "fay-herriot",
        "prasad-rao",
        "hirose-lahiri",
        "wang",
        "henderson",
        "bayes",
    ),
    "transform": ("none", "log", "logit", "arcsine", 0.375),
    "variance": ("direct", "gvf", "power"),
    "benchmark": (None, "variance", "ratio", "difference", "mse", "covariance"),
    "totals": ("own", "independent", "national"),
    "mse": ("analytic", "wang-fuller", "bootstrap", "butar-lahiri"),
    "scope": ("unit", "pooled"),
}
SIZES = {"A": 18, "B": 15, "C": 1}


def specify(choice):
    c = dict(zip(CHOICES, choice, strict=True))
    spec = {
        "name": "pairs",
        "source": {"table": "areas", "area": "area", "unit": "unit"},
        "variance": {"model": c["variance"]},
        "model": {"formula": "x", **{k: c[k] for k in ("type", "method", "transform", "scope")}},
        "mse": {"method": c["mse"], "replicates": 20},
        "aggregates": [{"by": "zone"}],
    }
    if c["mse"] == "butar-lahiri":
        spec["mse"] |= {"method": "bootstrap", "variant": c["mse"]}
    if c["type"] == "record":
        spec["source"] |= {"table": "records", "value": "y"}
        spec["population"] = {"table": "areas", "size": "size"}
    else:
        spec["source"] |= {"estimate": "y", "variance": "v", "sample_size": "n", "size": "size"}
    if c["type"] == "sub-area":
        spec["model"]["parent"] = "parent"
    if c["benchmark"]:
        spec["benchmark"] = {"method": c["benchmark"]} | {
            "own": {},
            "independent": {"totals": {"table": "totals", "estimate": "y", "se": "se"}},
            "national": {"national": {"estimate": 0.41, "se": 0.002}},
        }[c["totals"]]
    return Product.model_validate(spec)


def pairs_of(choice):
    return set(combinations(zip(CHOICES, choice, strict=True), 2))


@cache
def covering():
    """A few accepted products that hold every pair which any accepted product holds."""

    @cache
    def accepted(choice):
        try:
            return bool(specify(choice))
        except ValidationError:
            return False

    # Benchmarking and scope go with everything: `specify` fails the test if they do not.
    candidates = [
        (c, pairs_of(c))
        for c in every(*CHOICES.values())
        if accepted((*c[:4], None, "own", c[6], "unit")) and (c[4] or c[5] == "own")
    ]
    left, chosen = set().union(*(pairs for _, pairs in candidates)), []
    while left:
        choice, pairs = max(candidates, key=lambda item: len(item[1] & left))
        chosen.append(choice)
        left -= pairs
    return chosen


@pytest.fixture(scope="module")
def tables():
    rng, m = np.random.default_rng(3), sum(SIZES.values())
    areas = pd.DataFrame({"area": range(m), "unit": np.repeat(list(SIZES), list(SIZES.values()))})
    areas = areas.assign(
        x=rng.uniform(0, 1, m),
        size=rng.integers(200, 900, m),
        parent=areas["area"] // 3,
        zone=areas["area"] % 4,
    )
    rows = np.repeat(np.arange(1, m), rng.integers(6, 25, m - 1))  # area 0 has no sample
    x = areas["x"].to_numpy()[rows] + rng.normal(0, 0.1, len(rows))
    effects = rng.normal(0, 0.03, m) + rng.normal(0, 0.03, m)[areas["parent"]]
    y = 0.3 + 0.2 * x + effects[rows] + rng.normal(0, 0.1, len(rows))
    records = pd.DataFrame({"area": rows, "x": x, "y": y})
    by_area = records.groupby("area")["y"]
    areas = areas.assign(y=by_area.mean(), v=by_area.sem() ** 2, n=by_area.size())
    totals = areas.groupby("unit", as_index=False)["y"].mean().assign(se=0.01)
    return {"areas": areas, "records": records, "totals": totals}


def test_the_products_cover_every_value():
    for position, values in enumerate(CHOICES.values()):
        assert {choice[position] for choice in covering()} == set(values)


@pytest.mark.parametrize("choice", covering(), ids=lambda c: "-".join(map(str, c)))
def test_an_accepted_product_keeps_the_promises(choice, tables):
    product = specify(choice)
    result = estimate(tables[product.source.table], product, tables=tables)
    rows, size = result.estimates, tables["areas"]["size"]
    assert rows["area"].tolist() == [str(i) for i in tables["areas"]["area"]]
    assert rows["basis"].tolist() == ["synthetic"] + ["model"] * (len(rows) - 1)
    for table in (rows, result.aggregates):
        assert table["estimate"].between(0.1, 0.7).all()
        assert table["se"].between(1e-3, 0.15).all()
        assert ((table["lower"] < table["estimate"]) & (table["estimate"] < table["upper"])).all()
    if not product.benchmark:
        assert rows["estimate"].equals(rows["model_estimate"])
        return
    own = not (product.benchmark.totals or product.benchmark.national)
    weights = size * (rows["direct"].notna() | (not own))
    means = (weights * rows["estimate"]).groupby(rows["unit"]).sum() / weights.groupby(
        rows["unit"]
    ).sum()
    np.testing.assert_allclose(means, result.units["benchmark_total"], rtol=1e-9)
    if product.benchmark.national:
        assert np.average(rows["estimate"], weights=size) == pytest.approx(0.41, rel=1e-9)
    if own:
        assert rows["estimate"].iloc[-1] == pytest.approx(rows["direct"].iloc[-1], rel=1e-9)
        if product.variance.model == "direct":
            assert rows["se"].iloc[-1] == pytest.approx(rows["direct_se"].iloc[-1], rel=1e-9)
        assert rows["mse"].iloc[-1] == pytest.approx(rows["variance_used"].iloc[-1], rel=1e-9)

"""Synthetic finite populations for the record model, with every element listed."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from sae_core import Product, stages
from sae_core.ingest import ingest
from sae_core.inputs import select
from sae_core.rules import enforce


@dataclass(frozen=True)
class Design:
    """A model. Each term is (group columns, slope column or None, standard deviation)."""

    terms: tuple
    cells: tuple = ()
    """The columns that divide an area in the population table."""
    settings: dict = field(default_factory=dict)

    @property
    def model(self):
        random = [f"{f'0 + {z}' if z else 1} | {':'.join(by)}" for by, z, _ in self.terms]
        return {"random": random, **self.settings}


AREA = (["area"], None, 1.0)
DESIGNS = {
    "nested error": Design((AREA,)),
    "unequal errors": Design((AREA,), settings={"error_scale": "sqrt(x)"}),
    "random slope": Design((AREA, (["area"], "x", 0.4))),
    "two-stage": Design((AREA, (["area", "cluster"], None, 1.0)), ("cluster",)),
    "districts": Design((AREA, (["district"], None, 1.0))),
    "crossed": Design((AREA, (["group"], None, 1.0)), ("group",)),
    "cross-classified": Design(
        (AREA, (["group"], None, 1.0), (["area", "group"], None, 1.0)), ("group",)
    ),
}


def elements(rng, areas, size, groups=5, clusters=4):
    """Areas of about `size` elements, which differ in their covariate and their composition."""
    sizes = rng.integers(size * 2 // 3, size * 4 // 3 + 1, areas)
    area = np.repeat(np.arange(areas), sizes)
    shares = rng.dirichlet(np.full(groups, 3.0), areas).cumsum(axis=1)
    return pd.DataFrame(
        {
            "area": area,
            "district": area // 3,
            "cluster": rng.integers(clusters, size=len(area)),
            "group": (rng.random((len(area), 1)) > shares[area, :-1]).sum(axis=1),
            "x": rng.gamma(4, rng.uniform(0.5, 1.5, areas)[area]),
        }
    )


def outcomes(rng, population, design, *replicates):
    x = population["x"].to_numpy()
    scale = np.sqrt(x) if design.settings.get("error_scale") else 2.0
    y = 10 + x + scale * rng.standard_normal((*replicates, len(x)))
    for by, slope, deviation in design.terms:
        group = population.groupby(by).ngroup().to_numpy()
        y += (x if slope else 1) * rng.normal(0, deviation, (*replicates, group.max() + 1))[
            ..., group
        ]
    return y


def sampled(rng, population, sizes, clusters=None):
    """The mask of a simple random sample in each area, or in that many of its clusters."""
    key, area = rng.random(len(population)), population["area"].to_numpy()
    if clusters:
        cluster = population["cluster"].to_numpy()
        rank = rng.random((area.max() + 1, cluster.max() + 1)).argsort(axis=1)
        key += rank[area, cluster] >= clusters
    return pd.Series(key).groupby(area).rank().to_numpy() <= np.asarray(sizes)[area]


def population_table(population, cells=(), means=("x",)):
    columns = {name: (name, "mean") for name in (*means, "district")}
    return population.groupby(["area", *cells], as_index=False).agg(size=("x", "size"), **columns)


def product(source=None, target="mean", **sections):
    model = {"type": "record", "formula": "x", "min_areas": 1, **sections.pop("model", {})}
    return Product.model_validate(
        {
            "name": "records",
            "source": {"table": "records", "area": "area", "value": "y", **(source or {})},
            "population": {"table": "population", "size": "size", "target": target},
            "model": model,
            **sections,
        }
    )


def planned(records, population, product):
    tables = {product.source.table: records, product.population.table: population}
    ingested = ingest(select(tables, product), product)
    enforce(ingested.rule_sets)
    return stages.plan(ingested)


def fitted(records, population, product):
    """The first unit after its fit, with `.fit`, `.sample` and `.prediction`."""
    plan = planned(records, population, product)
    pools = stages.fit_pools(plan)
    return stages.fit(stages.model_variances(next(iter(plan.units.values())), pools), pools)

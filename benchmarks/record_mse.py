"""Whether the record model's errors are what it reports: python -m benchmarks.record_mse

Every replicate draws new outcomes for a finite population, and every fifth a new sample.
"""

from collections import defaultdict
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtri

import sae_core
from benchmarks import record_populations as populations
from benchmarks.record_populations import DESIGNS, Design
from sae_core.models import record
from sae_core.prediction import Sample

Z = ndtri(0.975)


@dataclass(frozen=True)
class Scenario:
    design: Design
    methods: tuple = ("reml", "bayes")
    replicates: int = 300
    areas: int = 30
    listed: bool = True
    """Whether the population table has the composition."""


SMALL = Design(((["area"], None, 0.4),))
ALL = ("reml", "ml", "henderson", "bayes")
SCENARIOS = {
    "nested error": Scenario(DESIGNS["nested error"], ALL, 600),
    "12 areas": Scenario(DESIGNS["nested error"], ALL, 1000, 12),
    "small area variance": Scenario(SMALL, replicates=600),
    **{name: Scenario(DESIGNS[name]) for name in list(DESIGNS)[1:-1]},
    "cross-classified": Scenario(DESIGNS["cross-classified"], ("reml",)),
    "crossed, not listed": Scenario(DESIGNS["crossed"], ("reml",), listed=False),
    "two-stage, not listed": Scenario(DESIGNS["two-stage"], ("reml",), listed=False),
}


def draws(scenario, seed):
    """Samples of 2 to 12 from areas of about 60, a tenth unsampled, with the true moments."""
    rng, design = np.random.default_rng(seed), scenario.design
    elements = populations.elements(rng, scenario.areas, 60, clusters=6)
    table = populations.population_table(elements, design.cells if scenario.listed else ())
    sizes = np.resize([2, 4, 6, 8, 12, 3, 5, 7, 10, 0], scenario.areas)
    clusters, area = 3 if "cluster" in design.cells else None, elements["area"].to_numpy()
    count = np.bincount(area)
    for _ in range(scenario.replicates // 5):
        records = elements[populations.sampled(rng, elements, sizes, clusters)]
        for _ in range(5):
            y = populations.outcomes(rng, elements, design)
            truth = np.bincount(area, y) / count
            yield records, y, table, truth, np.bincount(area, (y - truth[area]) ** 2) / (count - 1)


def analytic(scenario, seed=1):
    """By method: reported over actual MSE, and the coverage of 95% intervals."""
    products = {
        m: populations.product(model={**scenario.design.model, "method": m})
        for m in scenario.methods
    }
    found = {method: defaultdict(list) for method in products}
    last = None
    for records, y, table, truth, spread in draws(scenario, seed):
        if records is not last:
            # With its number for an outcome, each record can be found again after sorting.
            last, numbered = records, records.assign(y=records.index)
            areas, tabulated, _ = record.tabulate(numbered, table, products[scenario.methods[0]])
            codes, w = areas["area"].to_numpy(), tabulated.sizes / tabulated.sizes.sum()
        observed, by_area = replace(tabulated, y=y[tabulated.y.astype(int)]), tabulated.by_area
        direct = np.where(by_area.sizes > 0, by_area.mean(observed.y), np.nan)
        sample = Sample(codes, direct, direct * np.nan, np.empty((len(w), 0)), (), records=observed)
        for method, product in products.items():
            p, kept = record.fit(sample, product).predict(sample), found[method]
            error, half = p.estimate - truth, Z * np.sqrt(p.mse)
            lower, upper = p.interval or (p.estimate - half, p.estimate + half)
            whole = w @ p.covariance.dot(w) + w**2 @ (p.mse - p.covariance.variances())
            kept["areas"].append([p.mse.mean(), np.mean(error**2)])
            kept["coverage"].append([np.mean((lower < truth) & (truth < upper)), 1])
            kept["unit"].append([whole, (w @ error) ** 2])
            kept["direct"].append([p.direct_variance.sum(), np.nansum((direct - truth) ** 2)])
            if p.details:
                mean, se = p.details["population_variance"], p.details["population_variance_se"]
                kept["variance"].append([mean.sum(), spread.sum()])
                kept["variance error"].append([np.sum(se**2), np.sum((mean - spread) ** 2)])
    return {
        method: {name: np.divide(*np.sum(pairs, axis=0)) for name, pairs in kept.items()}
        for method, kept in found.items()
    }


def through_the_chain(scenario, seed=2, **sections):
    """The same for published figures: areas, coverage, and the unit's mean."""
    product = populations.product(model=scenario.design.model, **sections)
    totals = np.zeros((3, 2))
    for records, y, table, truth, _ in draws(scenario, seed):
        result = sae_core.estimate(records.assign(y=y[records.index]), product, population=table)
        rows, (unit,) = result.estimates, result.units.itertuples()
        whole = np.average(truth, weights=table.groupby("area")["size"].sum())
        totals += [
            [rows["mse"].sum(), np.sum((rows["estimate"] - truth) ** 2)],
            [np.mean((rows["lower"] < truth) & (truth < rows["upper"])), 1],
            [unit.se**2, (unit.estimate - whole) ** 2],
        ]
    return totals[:, 0] / totals[:, 1]


def models():
    print("| Design | Method | Replicates | Areas | Coverage | Unit | Direct | S² | Error of S² |")
    print("|---|---|--:|--:|--:|--:|--:|--:|--:|")
    for name, scenario in SCENARIOS.items():
        for method, ratios in analytic(scenario).items():
            cells = [f"{v:.1%}" if k == "coverage" else f"{v:.2f}" for k, v in ratios.items()]
            row = [name, method, str(scenario.replicates), *cells, "", ""][:9]
            print(f"| {' | '.join(row)} |", flush=True)


def chain():
    print("\n| Design | MSE | Benchmarked | Areas | Coverage | Unit |\n|---|---|---|--:|--:|--:|")
    bootstrap = {"method": "bootstrap", "replicates": 199}
    for name, mse, benchmark in (
        ("nested error", {}, {}),
        ("nested error", bootstrap, None),
        ("two-stage", {}, {}),
        ("two-stage", bootstrap, None),
    ):
        scenario = replace(SCENARIOS[name], replicates=200)
        areas, coverage, unit = through_the_chain(scenario, mse=mse, benchmark=benchmark)
        how = f"{mse.get('method', 'analytic')} | {'no' if benchmark is None else 'yes'}"
        print(f"| {name} | {how} | {areas:.2f} | {coverage:.1%} | {unit:.2f} |", flush=True)


if __name__ == "__main__":
    models()
    chain()

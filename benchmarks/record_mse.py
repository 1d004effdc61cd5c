"""Whether the record model's errors are what it reports.

python -m benchmarks.record_mse [eblup] [bayes] [chain]

Each scenario draws samples from one finite population, and new outcomes for every replicate.
"""

import sys
from collections import defaultdict
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtri

import sae_core
from benchmarks import record_populations as populations
from benchmarks.record_populations import DESIGNS, Design
from sae_core.models import record
from sae_core.prediction import Sample


@dataclass(frozen=True)
class Scenario:
    design: Design
    methods: tuple = ("reml",)
    areas: int = 30
    listed: bool = True
    """Whether the population table has the composition."""


SCENARIOS = {
    "nested error": Scenario(DESIGNS["nested error"], ("reml", "ml", "henderson")),
    "12 areas": Scenario(DESIGNS["nested error"], ("reml", "ml", "henderson"), 12),
    "small area variance": Scenario(Design(((["area"], None, 0.4),))),
    **{name: Scenario(DESIGNS[name]) for name in list(DESIGNS)[1:]},
    "crossed, not listed": Scenario(DESIGNS["crossed"], listed=False),
    "two-stage, not listed": Scenario(DESIGNS["two-stage"], listed=False),
}


def draws(scenario, replicates, seed, samples=20):
    """Samples of 2 to 12 from areas of about 60, a tenth unsampled, with the true moments."""
    rng, design = np.random.default_rng(seed), scenario.design
    elements = populations.elements(rng, scenario.areas, 60, clusters=6)
    table = populations.population_table(elements, design.cells if scenario.listed else ())
    sizes = np.resize([2, 4, 6, 8, 12, 3, 5, 7, 10, 0], scenario.areas)
    members = np.eye(scenario.areas)[elements["area"]]
    count = members.sum(axis=0)
    for _ in range(samples):
        drawn = populations.sampled(rng, elements, sizes, 3 if "cluster" in design.cells else None)
        y = populations.outcomes(rng, elements, design, replicates // samples)
        truth = y @ members / count
        yield elements[drawn], y, table, truth, (y**2 @ members - count * truth**2) / (count - 1)


def _predictions(records, y, product):
    """Predictions with the replicates that each covers: all at once, or one by one for Bayes."""
    none = np.full(len(records), np.nan)
    sample = Sample(none, none, none, np.empty((len(none), 0)), ())
    if product.model.method == "bayes":
        for i, outcomes in enumerate(y):
            one = replace(sample, records=replace(records, y=outcomes))
            yield i, record.fit(one, product).predict(one)
    else:
        frame = record.prepare(replace(records, y=y[0]), product.model)
        many = replace(
            sample, records=replace(records, simulated=frame.summarise(y - frame.offsets))
        )
        yield slice(None), record.refit(many, product).predict(many)


def analytic(scenario, method, replicates, seed=1):
    """Reported over actual MSEs, and the coverage of 95% intervals."""
    product = populations.product(model={**scenario.design.model, "method": method})
    sums = defaultdict(lambda: np.zeros(2))
    for drawn, y, table, truth, spread in draws(scenario, replicates, seed):
        # With its number for an outcome, each record can be found again after sorting.
        _, records, _ = record.tabulate(drawn.assign(y=drawn.index), table, product)
        y, w = y[:, records.y.astype(int)], records.sizes / records.sizes.sum()
        direct_error = (records.by_area.mean(y) - truth) * (records.by_area.sizes > 0)
        for i, p in _predictions(records, y, product):
            error, half = p.estimate - truth[i], ndtri(0.975) * np.sqrt(p.mse)
            lower, upper = p.interval or (p.estimate - half, p.estimate + half)
            whole = p.covariance.dot(w) @ w + (p.mse - p.covariance.variances()) @ w**2
            sums["areas"] += p.mse.sum(), np.sum(error**2)
            sums["coverage"] += np.sum((lower < truth[i]) & (truth[i] < upper)), error.size
            sums["unit"] += whole.sum(), np.sum((error @ w) ** 2)
            sums["direct"] += p.direct_variance.sum(), np.sum(direct_error[i] ** 2)
            if p.details:
                mean, se = p.details["population_variance"], p.details["population_variance_se"]
                sums["variance"] += mean.sum(), spread[i].sum()
                sums["variance error"] += np.sum(se**2), np.sum((mean - spread[i]) ** 2)
    return {name: float(reported / actual) for name, (reported, actual) in sums.items()}


def through_the_chain(scenario, replicates, seed=2, **sections):
    """The same for published figures, with a new sample in every replicate."""
    product = populations.product(model=scenario.design.model, **sections)
    sums = np.zeros((3, 2))
    for drawn, outcomes, table, truths, _ in draws(scenario, replicates, seed, replicates):
        for y, truth in zip(outcomes, truths, strict=True):
            result = sae_core.estimate(drawn.assign(y=y[drawn.index]), product, population=table)
            rows, (unit,) = result.estimates, result.units.itertuples()
            whole = np.average(truth, weights=result.details["size"])
            sums += [
                [rows["mse"].sum(), np.sum((rows["estimate"] - truth) ** 2)],
                [np.mean((rows["lower"] < truth) & (truth < rows["upper"])), 1],
                [unit.se**2, (unit.estimate - whole) ** 2],
            ]
    return dict(zip(("areas", "coverage", "unit"), sums[:, 0] / sums[:, 1], strict=True))


def _header(*names):
    print(f"\n| Design | {' | '.join(names)} |\n|---|---|{'--:|' * (len(names) - 1)}")


def _row(name, how, ratios):
    cells = [f"{v:.1%}" if k == "coverage" else f"{v:.2f}" for k, v in ratios.items()]
    print(f"| {name} | {how} | {' | '.join(cells)} |", flush=True)


def eblup():
    _header("Method", "Areas", "Coverage", "Unit", "Direct")
    for name, scenario in SCENARIOS.items():
        for method in scenario.methods:
            _row(name, method, analytic(scenario, method, 1000))


def bayes():
    _header("Replicates", "Areas", "Coverage", "Unit", "Direct", "S²", "Error of S²")
    for name in list(SCENARIOS)[:8]:
        replicates = 300 if len(SCENARIOS[name].design.terms) == 1 else 100
        _row(name, replicates, analytic(SCENARIOS[name], "bayes", replicates))


def chain():
    _header("Settings", "Areas", "Coverage", "Unit")
    for how, sections in (
        ("benchmarked to its direct total", {"benchmark": {}}),
        ("bootstrap of 199", {"mse": {"method": "bootstrap", "replicates": 199}}),
    ):
        _row("nested error", how, through_the_chain(SCENARIOS["nested error"], 500, **sections))


if __name__ == "__main__":
    for part in (eblup, bayes, chain):
        if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
            part()

"""The record model's speed, beside statsmodels' MixedLM: python -m benchmarks.record_speed"""

import time

import numpy as np
import pandas as pd
import statsmodels.api as sm

import sae_core
from benchmarks import record_populations as populations
from sae_core.models import record


def seconds(work, repeats=3):
    """The least processor time of a few runs, and the result."""
    times = []
    for _ in range(repeats):
        start = time.process_time()
        result = work()
        times.append(time.process_time() - start)
    return min(times), result


def fit_and_predict(sample, settings):
    fit = record.fit(sample, settings)
    fit.predict(sample)
    return fit


def nested_error(n=1_000_000, m=3000):
    rng = np.random.default_rng(1)
    area = rng.choice(m, n, p=rng.dirichlet(np.full(m, 2.0)))
    records = pd.DataFrame({"area": area, "x": rng.gamma(4, 1, n), "z": rng.normal(size=n)})
    records["y"] = records["x"] - records["z"] + rng.normal(size=m)[area] + rng.normal(0, 2, n)
    population = pd.DataFrame({"area": range(m), "size": 50_000, "x": 4.0, "z": 0.0})
    reml, bayes = (
        populations.product(model={"formula": "x + z", "method": name})
        for name in ("reml", "bayes")
    )
    sample = populations.fitted(records, population, reml).sample
    X = sm.add_constant(records[["x", "z"]].to_numpy())
    theirs, other = seconds(lambda: sm.MixedLM(records["y"].to_numpy(), X, area).fit(reml=True), 1)
    ours, fit = seconds(lambda: fit_and_predict(sample, reml))
    posterior, _ = seconds(lambda: fit_and_predict(sample, bayes))
    whole, _ = seconds(lambda: sae_core.estimate(records, reml, population=population), 1)
    print(f"| {n:,} records in {m:,} areas | Seconds | Over our REML |\n|---|--:|--:|")
    for name, took in (
        ("REML: fit, estimates and MSEs", ours),
        ("Bayes: fit, estimates, intervals and population variances", posterior),
        ("statsmodels MixedLM: fit alone", theirs),
        ("`sae_core.estimate` with REML: from frames to published tables", whole),
    ):
        print(f"| {name} | {took:.2f} | {took / ours:.1f} |")
    print(f"\nArea variance: ours {fit.variances[1]:.5f}, MixedLM {other.cov_re[0, 0]:.5f}\n")


def general(m=1000):
    print(f"| {100 * m:,} records in {m:,} areas | REML, seconds | Bayes, seconds |\n|---|--:|--:|")
    for name, design in populations.DESIGNS.items():
        rng = np.random.default_rng(2)
        elements = populations.elements(rng, m, 300)
        elements["y"] = populations.outcomes(rng, elements, design)
        records = elements[populations.sampled(rng, elements, [100] * m)]
        table = populations.population_table(elements, design.cells)
        settings = [
            populations.product(model={**design.model, "method": k}) for k in ("reml", "bayes")
        ]
        sample = populations.fitted(records, table, settings[0]).sample
        times = [seconds(lambda s=s, x=sample: fit_and_predict(x, s), 1)[0] for s in settings]
        print(f"| {name} | {times[0]:.2f} | {times[1]:.2f} |")


if __name__ == "__main__":
    nested_error()
    general()

"""How often the ten-group checks fail a true model, and how often they catch a wrong one."""

import numpy as np
import pandas as pd
from scipy.stats import chi2

import sae_core
from sae_core.variance.groups import assign_groups

PRODUCT = {
    "name": "checks",
    "source": {
        "table": "areas",
        "area": "area",
        "unit": "unit",
        "estimate": "y",
        "variance": "v",
        "sample_size": "n",
    },
    "variance": {"model": "gvf"},
    "model": {"formula": "x"},
}
CASES = {
    "True, normal records": {},
    "True, χ²₃ records": {"skewed": True},
    "Variance proportional to the squared mean": {"variance_exponent": 2.0},
    "Mean curved in x": {"curve": 120.0},
}


def draw(rng, units, m, skewed=False, variance_exponent=0.0, curve=0.0):
    """Independent units of m areas, each area with 3 to 12 records."""
    count = units * m
    x, n = rng.uniform(0, 1, count), rng.integers(3, 13, count)
    mean = 20 + 80 * x + curve * (x - 0.5) ** 2
    shape = (count, 12)
    errors = (rng.chisquare(3, shape) - 3) / 6**0.5 if skewed else rng.standard_normal(shape)
    errors *= 18 * (mean[:, None] / 60) ** (variance_exponent / 2)
    errors[np.arange(12) >= n[:, None]] = np.nan
    y = mean + rng.normal(0, 6, count) + np.nanmean(errors, axis=1)
    v = np.nanvar(errors, axis=1, ddof=1) / n
    area = np.arange(count)
    return pd.DataFrame({"unit": area // m, "area": area, "x": x, "n": n, "y": y, "v": v})


def as_printed(observed, expected, group):
    """Whether Wang's own test rejects at 1%: each group's own standard error, and χ²."""
    differences = pd.Series(observed - expected).groupby(group)
    t = differences.mean() / differences.sem()
    return (t**2).sum() > chi2.isf(0.01, len(t))


def failure_rates(m, units, seed=1, **case):
    """The shares of units that fail each check, in the pipeline and by the printed test."""
    frame = draw(np.random.default_rng(seed), units, m, **case)
    result = sae_core.estimate(frame, sae_core.Product.model_validate(PRODUCT))
    warns = result.diagnostics.groupby("diagnostic").warns.mean()
    printed = []
    for _, unit in result.review.groupby("unit"):
        group = assign_groups(unit.synthetic.to_numpy(), unit.sample_size.to_numpy())
        se, modelled = unit.direct_se.to_numpy(), unit.variance_used.to_numpy() ** 0.5
        printed.append(
            (
                as_printed(unit.direct.to_numpy(), unit.synthetic.to_numpy(), group),
                as_printed(se, modelled * se.sum() / modelled.sum(), group),
            )
        )
    return warns["mean_model_groups"], warns["variance_model_groups"], *np.mean(printed, axis=0)


def main():
    print(
        "| Model | Areas | Mean check | Variance check | Mean, as printed | Variance, as printed |"
    )
    print("|---|---|---|---|---|---|")
    for name, case in CASES.items():
        for m in (15, 60, 160):
            rates = failure_rates(m, 1000 if name.startswith("True") else 200, **case)
            print(f"| {name} | {m} | " + " | ".join(f"{rate:.1%}" for rate in rates) + " |")


if __name__ == "__main__":
    main()

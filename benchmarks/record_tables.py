"""The record model against Datta's tables and on real data: python -m benchmarks.record_tables"""

import os
from pathlib import Path

import numpy as np
import pandas as pd

import sae_core
from benchmarks import record_populations as populations

EXAMPLE = Path(__file__).parents[1] / "examples" / "iowa-crops"
DATTA_PRIOR = "prior = { a = [50, 50] }"

# Datta (1990), Tables 2.2 to 2.4, with the counties in alphabetical order.
PRINTED = {
    "corn": (
        [122.1, 143.6, 126.2, 124.6, 142.6, 108.9, 107.7, 111.8, 114.9, 113.3, 107.1, 122.0],
        [9.3, 6.9, 9.2, 5.3, 5.8, 8.2, 5.8, 6.6, 5.9, 6.6, 9.9, 6.4],
    ),
    "soybeans": (
        [78.8, 67.1, 94.4, 100.4, 75.4, 81.9, 118.2, 113.9, 110.0, 97.3, 87.8, 111.9],
        [11.7, 8.2, 11.2, 6.2, 6.5, 10.4, 6.6, 7.5, 6.6, 7.7, 11.1, 7.7],
    ),
}


def iowa_gaps(crop, prior=""):
    """The largest differences from the printed estimates and standard errors, in hectares."""
    text = (EXAMPLE / f"{crop}.toml").read_text() + prior
    segments, counties = (pd.read_csv(EXAMPLE / f"{name}.csv") for name in ("segments", "counties"))
    rows = sae_core.estimate(
        segments, sae_core.Product.from_toml(text), population=counties
    ).estimates
    pairs = zip(PRINTED[crop], ("estimate", "se"), strict=True)
    return [np.abs(rows[column] - printed).max() for printed, column in pairs]


def lambs(data):
    """The lambs, their sires as endless populations, and Datta's model (2.4.15) and prior."""
    records = pd.read_csv(data / "harville_lamb" / "lamb.csv")
    records = records.rename(columns={"sire": "area", "weight": "y"})
    ages = (records["damage"].value_counts(normalize=True) * 1e9).rename("size").reset_index()
    model = {"formula": "C(damage)", "random": ["1 | line", "1 | area"], "method": "bayes"}
    population = records[["area"]].drop_duplicates().merge(ages, how="cross")
    return records, population, model | {"prior": {"a": [0.0005, 0.05, 0.01], "g": [0, 0, 0]}}


OREGON = """
name = "oregon-biomass"

[source]
table = "plots"
area = "COUNTYFIPS"
label = "name"
value = "DRYBIO_AG_TPA_live_ADJ"

[population]
table = "county_means"
size = "n_pop"

[benchmark]
minimum = 0

[model]
type = "record"
formula = "tcc16 + elev + ppt + tmean"
"""


def oregon(data, more=""):
    plots, means = (
        pd.read_csv(data / "fia_oregon_plots" / f"{n}.csv") for n in ("plots", "county_means")
    )
    return sae_core.estimate(plots, sae_core.Product.from_toml(OREGON + more), population=means)


def main():
    print("| Crop | Prior | Estimates | Standard errors |\n|---|---|--:|--:|")
    for crop in ("corn", "soybeans"):
        for name, prior in (("`a = [50, 50]`", DATTA_PRIOR), ("default", "")):
            estimates, errors = iowa_gaps(crop, prior)
            print(f"| {crop} | {name} | {estimates:.2f} | {errors:.2f} |")
    if not (folder := os.environ.get("SAE_TEST_DATA")):
        return
    records, population, model = lambs(Path(folder))
    product, weights = populations.product(model=model), {"w13 - w56": {3: 1, 21: -1}}
    print(f"\n{sae_core.contrasts(records, product, weights, population=population).round(2)}\n")
    print(
        "| Oregon | Area variance | Median SE over direct SE | At the bound 0 |\n|---|--:|--:|--:|"
    )
    for method in ("reml", "bayes"):
        result = oregon(Path(folder), f'method = "{method}"')
        rows, variance = result.estimates, result.units["area_variance"][0]
        ratio = (rows["se"] / rows["direct_se"])[rows["direct_se"] > 0].median()
        print(f"| {method} | {variance:.1f} | {ratio:.2f} | {(rows['estimate'] == 0).sum()} |")


if __name__ == "__main__":
    main()

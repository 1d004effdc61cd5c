"""People in poverty in 3,144 counties within states, from one pooled fit. Needs SAE_TEST_DATA."""

import os
from pathlib import Path

import pandas as pd

from sae_core import Product, estimate

PRODUCT = """
name = "counties-in-states"

[source]
table = "counties"
area = "fips"
unit = "state"
estimate = "pov_count"
se = "pov_se"

[model]
type = "sub-area"
parent = "state"
formula = "log(pop_2021) + log(snap_2022 + 1)"
transform = "log"
scope = "pooled"

[[aggregates]]
by = "division"
"""


def counties(data):
    return pd.read_csv(data / "acs_poverty_2023" / "counties.csv", dtype={"fips": str})


def main():
    frame = counties(Path(os.environ["SAE_TEST_DATA"]))
    print("| Method | Between states | Between counties | Median CV | Counties `ok` |")
    print("|---|--:|--:|--:|--:|")
    direct = frame["pov_se"] / frame["pov_count"]
    print(f"| direct | | | {direct.median():.1%} | {(direct <= 0.165).sum():,} |")
    for method in ("bayes", "fay-herriot", "ml", "reml"):
        text = PRODUCT.replace("[model]", f'[model]\nmethod = "{method}"')
        result = estimate(frame, Product.from_toml(text))
        parts = result.coefficients.groupby("term")["estimate"].first()
        areas = result.estimates
        print(
            f"| {method} | {parts['area_variance']:.5f} | {parts['sub_area_variance']:.5f} "
            f"| {areas['cv'].median():.1%} | {(areas['flag'] == 'ok').sum():,} |"
        )

    frame["mse"] = frame["fips"].map(areas.set_index("area")["mse"])
    sums = frame.groupby("division")[["pov_count", "mse"]].sum()
    print("\n| Division | Direct | REML | Its SE | From added MSEs |\n|---|--:|--:|--:|--:|")
    for row in result.aggregates.query("grouping == 'division'").itertuples():
        total, added = sums.loc[row.member]
        print(
            f"| {row.member} | {total:,.0f} | {row.estimate:,.0f} | {row.se:,.0f} "
            f"| {added**0.5:,.0f} |"
        )


if __name__ == "__main__":
    main()

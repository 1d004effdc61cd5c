"""The publication rules on real counties, through the whole chain and a rerun."""

import numpy as np
import pandas as pd

from benchmarks.publication_layouts import Layout, leaks, rerun_leaks, withheld
from sae_core import Product
from sae_core.history import Amendment, Recipe, replay
from sae_core.inputs import select

PRODUCT = """
name = "poverty"
aggregates = [{ by = "division" }, { by = "kind" }]
[source]
table = "counties"
area = "fips"
unit = "state"
estimate = "pov_count"
se = "pov_se"
sample_size = "hu_sampled"
[model]
formula = "log(pop_2021) + log(snap_2022 + 1)"
transform = "log"
[benchmark]
national = { estimate = 40_400_000 }
[publish]
round_to = 100
suppress_cv = 0.16
suppress_sample_size = 100
"""


def test_a_release_and_its_rerun_add_up_and_give_nothing_away(data):
    counties = pd.read_csv(data / "acs_poverty_2023" / "counties.csv", dtype={"fips": str})
    counties["kind"] = np.where(counties["pop_2023"] > 20_000, "large", "small")
    product = Product.from_toml(PRODUCT)
    selection = select({"counties": counties}, product)
    first = replay(Recipe(product, selection))
    rerun = Amendment(selection, ("CO",), {"model": {"method": "fay-herriot"}})
    second = replay(Recipe(product, selection, (rerun,)))
    rows = counties.set_index("fips").loc[first.review["area"]].reset_index(drop=True)
    layout = Layout(rows.assign(unit=rows["state"]), ("division", "kind"))

    for result in (first, second):
        areas, units = result.estimates, result.units.set_index("unit")["estimate"]
        fails = ((result.review["cv"] > 0.16) | (rows["hu_sampled"] < 100)).to_numpy()
        assert withheld(result)[fails].all()
        assert 0 < withheld(result).sum() - fails.sum() < 51
        assert areas[withheld(result)].select_dtypes("number").isna().all(axis=None)
        assert set(result.details["area"]) == set(areas["area"][~withheld(result)])
        assert leaks(layout, result) == 0

        assert units.sum() == 40_400_000
        assert (result.aggregates.groupby("grouping")["estimate"].sum() == 40_400_000).all()
        whole = areas.groupby("unit")["estimate"].sum(skipna=False).dropna()
        assert whole.equals(units[whole.index])
    others = first.estimates["unit"] != "CO"
    assert first.estimates[others].equals(second.estimates[others])
    assert rerun_leaks(layout, first, layout, second, "CO", fails) == 0

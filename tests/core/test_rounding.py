"""Controlled rounding."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

from benchmarks.publication_layouts import Layout, random_layout, withheld
from sae_core.errors import ProductError


def one_unit(estimates, **columns):
    areas = [str(i) for i in range(len(estimates))]
    frame = {"unit": "a", "area": areas, "estimate": estimates, "cv": 0.01, **columns}
    return Layout(pd.DataFrame(frame))


def group_errors(layout, result, name):
    """By member: the published aggregate less its published areas, and less its exact areas."""
    published = result.aggregates.query("grouping == @name").set_index("member")["estimate"]
    return [
        (published - frame["estimate"].groupby(layout.areas[name]).sum()).abs()
        for frame in (result.estimates, result.review)
    ]


def test_the_largest_remainders_go_up_and_codes_settle_ties():
    result = one_unit([14.0, 24, 33, 40, 54, np.nan]).published(round_to=10)
    assert_allclose(result.estimates["estimate"], [20, 30, 30, 40, 50, np.nan])
    assert result.units.loc[0, ["estimate", "benchmark_total"]].tolist() == [170, 165]


def test_a_decimal_step_gives_figures_that_print_short():
    result = one_unit([0.3, 0.68, 1.14, -0.02]).published(round_to=0.1)
    assert list(map(repr, result.estimates["estimate"].tolist())) == ["0.3", "0.7", "1.1", "0.0"]
    assert result.units["estimate"][0] == 2.1


def test_a_step_below_the_precision_of_the_figures_is_refused():
    with pytest.raises(ProductError, match="Choose a larger step"):
        one_unit([1e12, 2e12]).published(round_to=1e-6)


def test_noise_in_the_last_digit_does_not_decide_a_half():
    totals = [one_unit([12.5 + d, 12.5]).published(round_to=10) for d in (-1e-12, 0, 1e-12)]
    assert [r.estimates["estimate"].tolist() for r in totals] == [[20, 10]] * 3


@settings(max_examples=15)
@given(
    seed=st.integers(0, 10**6),
    step=st.sampled_from([0.001, 0.1, 0.25, 1, 7, 100, 1e4]),
    origin=st.sampled_from([0, 80]),
    national=st.booleans(),
)
def test_every_level_adds_up_and_stays_within_a_step(seed, step, origin, national):
    layout = random_layout(seed, ("parent", "division", "kind"), largest=20)
    layout = layout.changed(estimate=layout.areas["estimate"] - origin)
    result = layout.published(round_to=step, national=national)
    areas, exact, units = result.estimates, result.review, result.units.set_index("unit")

    for frame in (areas, result.aggregates):
        steps = frame[["estimate", "lower", "upper"]] / step
        assert_allclose(steps, steps.round(), atol=1e-8)
        assert frame["estimate"].between(frame["lower"], frame["upper"]).all()
    assert (areas["estimate"] - exact["estimate"]).abs().max() < step
    assert (areas["lower"] <= exact["lower"] + 1e-6 * step).all()
    assert (areas["upper"] >= exact["upper"] - 1e-6 * step).all()
    assert_frame_equal(areas[["direct", "mse", "cv"]], exact[["direct", "mse", "cv"]])

    assert_allclose(areas.groupby("unit")["estimate"].sum(), units["estimate"], atol=1e-9)
    moved = units["estimate"] - exact.groupby("unit")["estimate"].sum()
    assert moved.abs().max() <= (step if national else step / 2)
    assert not national or abs(moved.sum()) <= step / 2
    for name in ("parent", "division"):
        assert group_errors(layout, result, name)[0].max() < 1e-9
    for name in ("parent", "kind", "division")[: 2 + national]:
        assert group_errors(layout, result, name)[1].max() < step


def test_a_group_of_small_areas_across_units_is_not_rounded_away():
    areas = pd.DataFrame({"unit": np.arange(200) // 2, "area": np.arange(200)}).astype("str")
    layout = Layout(areas, ("kind",)).changed(
        estimate=[3.0, 97.0] * 100, kind=["rural", "urban"] * 100, cv=0.1
    )
    result = layout.published(round_to=10)
    assert result.aggregates["estimate"].tolist() == [300, 9700]
    assert group_errors(layout, result, "kind")[0].max() == 0


@settings(max_examples=8)
@given(seed=st.integers(0, 10**6), step=st.sampled_from([0.1, 10, 50]))
def test_the_weighted_mean_of_rounded_rates_rounds_to_their_unit(seed, step):
    result = random_layout(seed, ("parent",), units=30, means=True).published(round_to=step)
    exact, units = result.review, result.units.set_index("unit")["estimate"]
    sizes = exact.groupby("unit")["size"].sum()
    for frame in (result.estimates, exact):
        mean = (frame["estimate"] * exact["size"]).groupby(exact["unit"]).sum() / sizes
        assert (mean - units).abs().max() <= step / 2
    assert (result.estimates["estimate"] - exact["estimate"]).abs().max() < step


def test_a_rate_leaves_its_nearest_multiple_only_for_its_unit():
    rates = one_unit([0.4, 0.45, 0.3, 0.9], size=1.0).published(round_to=1)
    assert rates.estimates["estimate"].tolist() == [1, 1, 0, 1]
    assert rates.units["estimate"][0] == 1


@pytest.mark.parametrize("national", [False, True])
def test_a_rerun_adds_up_with_the_rows_that_it_carries_over(national):
    for seed in range(4):
        layout = random_layout(seed, ("parent", "division"), largest=12)
        rules = {"round_to": 10, "national": national, "suppress_cv": [None, 0.5][seed % 2]}
        first = layout.published(**rules)
        estimate, again = layout.areas["estimate"].copy(), layout.areas["unit"] == "2"
        estimate[again] = estimate[again].to_numpy()[::-1] + (0 if national else 3.3)
        layout = layout.changed(estimate=estimate)
        second = layout.published(first, ["2"], **rules)

        assert_frame_equal(first.estimates[~again], second.estimates[~again], check_exact=True)
        divisions = second.units.groupby(second.units["unit"].astype(int) // 2)["estimate"].sum()
        published = second.aggregates.query("grouping == 'division'")["estimate"].to_numpy()
        assert_allclose(published, divisions.mask(np.isnan(published)))
        if national:
            assert second.units["estimate"].equals(first.units["estimate"])
        if not withheld(second).any():
            assert group_errors(layout, second, "parent")[0].max() == 0

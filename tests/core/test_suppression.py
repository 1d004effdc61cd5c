"""Flags and suppression, audited by dense linear algebra and linear programming."""

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from benchmarks.publication_layouts import (
    Layout,
    leaks,
    random_layout,
    ranges,
    release_and_rerun,
    withheld,
)
from sae_core.product import Publish
from sae_core.publication import flags

GROUPINGS = [(), ("parent", "division"), ("kind",), ("parent", "division", "kind", "coast")]


def layout_of(units, cv, groupings=(), **columns):
    areas = {"unit": list(units), "area": [str(i) for i in range(len(cv))], "cv": cv}
    return Layout(pd.DataFrame({**areas, "estimate": 100.0, **columns}), groupings)


def places(result):
    return np.flatnonzero(withheld(result)).tolist()


def test_flags_change_above_each_limit():
    cv = [0, 0.165, 0.166, 0.333, 0.334, np.nan, np.nan, np.nan]
    found = flags(cv, Publish(), mse=[0, 1, 1, 1, 1, 1, np.nan, 0]).tolist()
    assert found == ["ok", "ok", "caution", "caution", *["unreliable"] * 3, "ok"]


def test_the_least_reliable_area_is_the_complement_and_two_failures_need_none():
    result = layout_of("aaabbbcc", [0.1, 0.9, 0.2, 0.9, 0.8, 0.3, 0.5, 0.1]).published(
        suppress_cv=0.5
    )
    assert places(result) == [1, 2, 3, 4]
    blank = result.estimates[withheld(result)]
    assert blank.select_dtypes("number").isna().all(axis=None)
    assert blank["basis"].tolist() == ["model"] * 4
    assert result.details["area"].tolist() == ["0", "5", "6", "7"]
    assert result.units["estimate"].tolist() == [300, 300, 200]


def test_no_sample_is_a_small_sample_and_no_estimate_is_not_withheld():
    layout = layout_of(
        "aaaaa",
        [0.1, 0.1, 0.1, 0.1, np.nan],
        sample_size=[np.nan, 2, 3, 9, 0],
        estimate=[1, 1, 1, 1, np.nan],
    )
    found = layout.published(suppress_sample_size=3, suppress_cv=0.5).estimates["flag"]
    assert found.tolist() == ["suppressed", "suppressed", "ok", "ok", "unreliable"]


def test_an_area_that_adds_nothing_to_its_unit_is_no_complement():
    layout = layout_of("aaa", [0.9, 0.4, 0.1], size=[5, 0, 5])
    assert places(layout.published(suppress_cv=0.5)) == [0, 2]


def test_the_benchmark_total_is_a_sum_of_its_own():
    layout = layout_of("aaaaa", [0.9, 0.1, 0.2, 0.9, 0.3], benchmarked=np.arange(5) < 3)
    assert places(layout.published(suppress_cv=0.5)) == [0, 2, 3, 4]


def test_the_benchmark_total_goes_if_it_sets_one_area_apart():
    layout = layout_of("aaa", [0.1, 0.2, 0.9], benchmarked=[True, True, False])
    result = layout.published(suppress_cv=0.5)
    unit = result.units.iloc[0]
    assert places(result) == [1, 2]
    assert unit["estimate"] == 300
    assert unit[["benchmark_total", "adjustment"]].isna().all()
    assert "benchmark total is withheld" in unit["warnings"]


def test_the_only_area_of_a_unit_is_not_withheld_for_its_cv():
    result = layout_of("abb", [0.9, 0.1, 0.1]).published(suppress_cv=0.5)
    assert result.estimates["flag"].tolist() == ["unreliable", "ok", "ok"]
    assert "only area is published" in result.units["warnings"][0]


def test_the_only_area_of_a_unit_takes_its_totals_along_if_its_sample_is_small():
    layout = layout_of(
        "abbcc", [0.1] * 5, ("region",), sample_size=[1, 9, 9, 9, 9], region=list("nnnss")
    )
    result = layout.published(suppress_sample_size=3)
    assert places(result) == [0]
    assert result.units["estimate"].isna().tolist() == [True, False, False]
    assert result.units.loc[0, ["se", "benchmark_total", "adjustment"]].isna().all()
    assert result.aggregates["flag"].tolist() == ["suppressed", "ok"]
    assert leaks(layout, result) == 0


def test_one_area_completes_a_rectangle_of_three_failures():
    layout = layout_of("aaabbb", [0.6, 0.6, 0.2, 0.6, 0.1, 0.2], ("kind",), kind=list("xyzxyz"))
    result = layout.published(suppress_cv=0.5)
    assert places(result) == [0, 1, 3, 4]
    assert result.aggregates["estimate"].notna().all()


def test_an_aggregate_goes_with_its_only_area():
    layout = layout_of("aaaa", [0.9, 0.1, 0.2, 0.1], ("kind",), kind=["x", None, None, None])
    result = layout.published(suppress_cv=0.5)
    assert places(result) == [0, 2]
    assert result.aggregates.select_dtypes("float").isna().all(axis=None)


def test_two_zeros_do_not_hide_each_other():
    layout = layout_of("aaaa", [1, 1, 0.2, 0.1], estimate=[0, 0, 5, 7.0])
    assert places(layout.published(suppress_cv=0.5)) == [0, 1, 2]


@pytest.mark.parametrize("groupings", GROUPINGS)
def test_nothing_withheld_follows_from_what_is_published(groupings):
    for seed in range(8):
        layout = random_layout(seed, groupings, means=seed % 3 == 0)
        rules = {"suppress_cv": 0.55, "suppress_sample_size": [None, 2][seed % 2]}
        result = layout.published(**rules)
        areas = layout.areas
        company = areas.groupby("unit")["area"].transform("size") > 1
        failing = (areas.cv > 0.55) & company | (areas.sample_size < 2) & bool(seed % 2)
        assert withheld(result)[failing].all()
        assert result.units["estimate"][result.units["areas"] > 1].notna().all()
        assert leaks(layout, result) == 0


@pytest.mark.parametrize("groupings", GROUPINGS)
def test_nothing_withheld_is_fixed_by_being_non_negative(groupings):
    for seed in range(2):
        layout = random_layout(seed, groupings, units=4)
        zero = np.random.default_rng(seed).random(len(layout.areas)) < 0.2
        zero &= layout.areas["unit"].duplicated()
        layout = layout.changed(estimate=layout.areas["estimate"].mask(zero, 0))
        assert ranges(layout, layout.published(suppress_cv=0.57)).min() > 1e-6


@pytest.mark.parametrize("groupings", GROUPINGS)
def test_a_rerun_is_safe_together_with_the_version_before(groupings):
    for seed in range(4):
        rules = {"suppress_cv": 0.52, "suppress_sample_size": 1, "round_to": [None, 5][seed % 2]}
        first, second, let_out = release_and_rerun(seed, groupings, **rules)
        assert let_out == 0
        for name in ("estimates", "units", "details"):
            a, b = (
                getattr(r, name).set_index("unit").drop("1", errors="ignore")
                for r in (first, second)
            )
            assert a.equals(b)


def test_a_rerun_publishes_what_no_longer_fails():
    layout = layout_of("aaabb", [0.9, 0.2, 0.1, 0.9, 0.1])
    first = layout.published(suppress_cv=0.5)
    second = layout.changed(cv=[0.3, 0.2, 0.1, 0.9, 0.1]).published(first, ["a"], suppress_cv=0.5)
    assert (places(first), places(second)) == ([0, 1, 3, 4], [3, 4])


def test_an_area_that_leaves_its_group_in_a_rerun_does_not_expose_another_unit():
    layout = layout_of("aaabbb", [0.6, 0.6, 0.2, 0.6, 0.6, 0.2], ("kind",), kind=list("xyzxyz"))
    first = layout.published(suppress_cv=0.5)
    moved = layout.changed(kind=list("zzzxyz"))
    second = moved.published(first, ["a"], suppress_cv=0.5)
    assert second.aggregates["flag"].tolist()[:2] == ["suppressed"] * 2
    assert leaks(moved, second) == 0


def test_the_order_of_rows_does_not_matter():
    for seed in range(3):
        layout = random_layout(seed, GROUPINGS[3], means=seed == 0)
        layout = layout.changed(cv=layout.areas.cv.round(1), estimate=layout.areas.estimate.round())
        shuffled = Layout(layout.areas.sample(frac=1, random_state=seed), GROUPINGS[3][::-1])
        a, b = (each.published(suppress_cv=0.5, round_to=10) for each in (layout, shuffled))
        for name, keys in (("estimates", ["area"]), ("aggregates", ["grouping", "member"])):
            assert_frame_equal(*(getattr(r, name).set_index(keys).sort_index() for r in (a, b)))

"""What `sae_core.estimate` promises of its results."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pandas.testing import assert_frame_equal
from scipy.optimize import brentq

import sae_core
from sae_core import SaeError, estimate
from tests.core.products import product, supplied, survey, totals_of

FIGURES = ["estimate", "se", "lower", "upper"]
VARIED = [
    {},
    {"benchmark": {}, "model": {"transform": "log", "formula": "log(x)"}},
    {"benchmark": {"method": "covariance"}, "model": {"transform": 0.5, "method": "hirose-lahiri"}},
    {"benchmark": {}, "mse": {"method": "bootstrap", "replicates": 30}},
]


@pytest.mark.parametrize("sections", VARIED)
@settings(max_examples=6)
@given(seed=st.integers(0, 1000), power=st.integers(-6, 9))
def test_order_code_types_and_unit_of_measure_do_not_matter(sections, seed, power):
    frame, spec, k = survey(seed=seed), product(**sections), 10.0**power
    frame["state"] = frame["state"].map({"A": "02", "B": "10", "C": "09"})
    other = frame.sample(frac=1, random_state=seed).astype({"code": float, "state": int})
    other = other.assign(y=other["y"] * k, v=other["v"] * k**2)
    ours, theirs = (estimate(f, spec).estimates[FIGURES] for f in (frame, other))
    np.testing.assert_allclose(theirs / k, ours, rtol=1e-8)


def test_every_area_appears_with_its_basis():
    frame = survey()
    frame.loc[[0, 2], "y"] = np.nan
    frame.loc[[1, 2], "x"] = np.nan
    frame.loc[3, "v"] = 0
    result = estimate(frame, product(variance={"zero_is_exact": True}, benchmark={}))
    rows = result.estimates
    assert rows["area"].tolist() == frame["code"].tolist()
    assert rows["basis"][:5].tolist() == ["synthetic", "direct", "unavailable", "direct", "model"]
    assert rows["estimate"][[1, 3]].tolist() == frame["y"][[1, 3]].tolist()
    assert rows["mse"][[1, 3]].tolist() == [frame["v"][1], 0]
    assert rows["estimate"][0] == rows["model_estimate"][0]
    assert rows.loc[2, FIGURES].isna().all()
    assert "002" in result.units["warnings"][0]
    assert "003" in result.units["warnings"][0]


def test_a_small_unit_gets_the_pooled_fit_with_its_mse():
    frame = survey()
    result = estimate(frame, product())
    X = np.column_stack([np.ones(len(frame)), frame["x"]])
    pooled = sae_core.fay_herriot(frame["y"], frame["v"], X)
    own = sae_core.fay_herriot(frame["y"][:14], frame["v"][:14], X[:14])
    assert result.units["fit"].tolist() == ["own", "own", "pooled"]
    np.testing.assert_allclose(result.estimates["mse"][-3:], pooled.mse[-3:])
    np.testing.assert_allclose(result.estimates["mse"][:14], own.mse)


@pytest.mark.parametrize("sections", VARIED[1:])
def test_a_unit_of_one_area_keeps_its_direct_estimate_and_variance(sections):
    frame = survey((14, 1))
    row = estimate(frame, product(**sections)).estimates.iloc[-1]
    assert row["estimate"] == pytest.approx(frame["y"].iloc[-1], rel=1e-12)
    assert row["mse"] == pytest.approx(frame["v"].iloc[-1], rel=1e-9)


def test_an_exact_total_fixes_a_unit_of_one_area():
    frame = survey((14, 1))
    result = estimate(frame, product(benchmark={"totals": supplied()}), totals=totals_of(frame))
    assert result.estimates["mse"].iloc[-1] == 0
    assert result.units["se"].tolist() == [0, 0]


def test_log_intervals_are_set_on_the_log_scale():
    frame = survey((30,))
    rows = estimate(frame, product(model={"transform": "log"}, mse={"level": 0.9})).estimates
    X = np.column_stack([np.ones(30), frame["x"]])
    fit = sae_core.fay_herriot(np.log(frame["y"]), frame["v"] / frame["y"] ** 2, X)
    np.testing.assert_allclose(np.log(rows["upper"]), fit.estimate + 1.6448536269 * fit.mse**0.5)
    np.testing.assert_allclose(np.log(rows["lower"]), fit.estimate - 1.6448536269 * fit.mse**0.5)


@given(seed=st.integers(0, 1000), slack=st.floats(0, 1))
def test_bounded_benchmarking_matches_a_root_search(seed, slack):
    frame = survey((20,), seed).assign(low=lambda f: 9 + 2 * f["x"], high=lambda f: 11 + 2 * f["x"])
    total = frame["low"].sum() + 40 * (0.001 + 0.998 * slack)
    section = {"method": "difference", "totals": supplied(), "minimum": "low", "maximum": "high"}
    totals = pd.DataFrame({"state": ["A"], "total": [total]})
    rows = estimate(frame, product(benchmark=section), totals=totals).estimates

    def clipped(shift):
        return (rows["model_estimate"] + shift).clip(frame["low"], frame["high"])

    shift = brentq(lambda s: clipped(s).sum() - total, -50, 50, xtol=1e-13)
    np.testing.assert_allclose(rows["estimate"], clipped(shift), rtol=1e-9)
    assert (rows["lower"] >= frame["low"]).all()
    assert (rows["upper"] <= frame["high"]).all()


def test_a_total_of_zero_leaves_exact_zeros():
    frame = survey()
    spec = product(benchmark={"method": "ratio", "totals": supplied(se="se")})
    rows = estimate(frame, spec, totals=totals_of(frame, 0)).estimates
    assert (rows["estimate"] == 0).all()
    assert (rows["flag"] == "unreliable").all()


def test_an_impossible_total_names_the_unit_and_the_bound():
    frame = survey()
    spec = product(benchmark={"totals": supplied(), "maximum": 45})
    totals = totals_of(frame).assign(total=[400, 1000, 90])
    with pytest.raises(SaeError, match=r"unit B: the total 1000 is impossible.*maximum.*540"):
        estimate(frame, spec, totals=totals)


@pytest.mark.parametrize("transform", ["logit", "arcsine"])
@pytest.mark.parametrize("mse", ["analytic", "bootstrap"])
def test_rates_stay_between_zero_and_one(transform, mse):
    frame = survey().assign(y=lambda f: ((f["y"] - 22) / 16).clip(0, 1), v=0.01)
    spec = product(
        source={"size": "people", "sample_size": "sampled"},
        model={"transform": transform},
        benchmark={"method": "difference", "totals": supplied(se="se")},
        mse={"method": mse, "replicates": 40},
    )
    rows = estimate(frame, spec, totals=totals_of(frame, se=0.01).assign(total=0.9)).estimates
    assert {0, 1} <= set(frame["y"])
    assert rows[["estimate", "lower", "upper"]].stack().between(0, 1).all()
    assert (rows["upper"] > rows["lower"]).all()


def test_limited_translation_keeps_estimates_near_the_direct_ones():
    frame = survey()
    free = estimate(frame, product()).estimates
    rows = estimate(frame, product(model={"limit": {"se": 0.3, "at_least": 0.4}})).estimates
    reach = np.maximum(0.4, 0.3 * np.sqrt(frame["v"]))
    expected = free["estimate"].clip(frame["y"] - reach, frame["y"] + reach)
    assert (expected != free["estimate"]).any()
    np.testing.assert_allclose(rows["estimate"], expected)
    np.testing.assert_allclose(rows["mse"], free["mse"] + (expected - free["estimate"]) ** 2)


@pytest.mark.parametrize(
    ("factor", "words"), [(1.0, "called independent"), (1.5, "standard errors from")]
)
def test_a_doubtful_independent_total_is_warned_of(factor, words):
    frame = survey()
    spec = product(benchmark={"totals": supplied()})
    units = estimate(frame, spec, totals=totals_of(frame, factor)).units
    assert units["warnings"].str.contains(words).all()


def test_totals_from_the_same_sample_act_as_the_units_own():
    frame = survey()
    spec = product(benchmark={"totals": supplied(sample="same")})
    same = estimate(frame, spec, totals=totals_of(frame, 1.0))
    assert_frame_equal(same.estimates, estimate(frame, product(benchmark={})).estimates, rtol=1e-10)


def test_overrides_change_one_unit_only():
    frame = survey()
    overrides = {"B": {"model": {"method": "ml"}, "benchmark": {"method": "none"}}}
    mixed = estimate(frame, product(benchmark={}, overrides=overrides)).estimates
    in_b = frame["state"] == "B"
    assert_frame_equal(mixed[~in_b], estimate(frame, product(benchmark={})).estimates[~in_b])
    assert_frame_equal(
        mixed[in_b], estimate(frame, product(model={"method": "ml"})).estimates[in_b]
    )


def test_a_failed_unit_stops_the_run_or_keeps_its_direct_estimates():
    frame = survey()
    frame.loc[frame["state"] == "B", "w"] = 3 * frame["x"]
    sections = {"model": {"formula": "x + w"}, "benchmark": {}}
    with pytest.raises(SaeError, match="unit B: x, w are collinear"):
        estimate(frame, product(**sections))
    result = estimate(frame, product(**sections, checks={"on_unit_failure": "direct"}))
    rows = result.estimates.query("unit == 'B'")
    assert result.units["fit"].tolist() == ["own", "direct", "pooled"]
    assert "collinear" in result.units["warnings"][1]
    np.testing.assert_allclose(rows[["estimate", "se"]], rows[["direct", "direct_se"]])


def test_a_large_adjustment_stops_the_run():
    frame = survey()
    spec = product(benchmark={"totals": supplied()}, checks={"max_adjustment": 0.1})
    with pytest.raises(SaeError, match=r"max_adjustment.*1 row.*: B \(0\.[23]"):
        estimate(frame, spec, totals=totals_of(frame, np.array([1.01, 1.3, 1.01])))


def test_bootstrap_errors_of_sums_agree_with_the_formulas():
    frame = survey((40, 40, 3))
    sections = {
        "model": {"scope": "pooled"},
        "benchmark": {"national": {"estimate": 2500, "se": 3}},
        "aggregates": [{"by": "zone"}, {"by": "district"}],
    }
    formula = estimate(frame, product(**sections))
    drawn = estimate(frame, product(**sections, mse={"method": "bootstrap", "replicates": 4000}))
    for table in ("estimates", "units", "aggregates"):
        np.testing.assert_allclose(
            getattr(drawn, table)["se"], getattr(formula, table)["se"], rtol=0.06
        )


def test_the_real_counties(data):
    folder = data / "acs_poverty_2023"
    counties = pd.read_csv(folder / "counties.csv", dtype={"fips": str})
    states = pd.read_csv(folder / "states.csv").set_index("state", drop=False)
    spec = product(
        source={"area": "fips", "estimate": "pov_count", "se": "pov_se", "variance": None},
        model={"formula": "log(pop_2023) + log(snap_2022)", "transform": "log"},
        benchmark={"totals": supplied(estimate="pov_count", sample="same")},
    )
    result = estimate(counties, spec, totals=states)
    rows, units = result.estimates.set_index("area"), result.units.set_index("unit")
    assert len(rows) == 3144
    sums = rows.groupby("unit")["estimate"].sum()
    np.testing.assert_allclose(sums, states["pov_count"][sums.index], rtol=1e-9)
    assert set(units.query("fit == 'pooled'").index) == {"CT", "DC", "DE", "HI", "RI"}
    assert rows.loc["15005", "basis"] == "direct"
    assert rows.loc["11001", "se"] == pytest.approx(rows.loc["11001", "direct_se"], rel=1e-9)
    assert units.loc["NV", "area_variance"] == 0
    assert "zero" in units.loc["NV", "warnings"]


BOOTSTRAP = {"method": "bootstrap", "replicates": 200}


@pytest.mark.parametrize("seed", [1, 5])
def test_the_national_step_is_the_same_under_the_bootstrap(seed):
    frame = survey((30, 2))
    section = {"national": {"estimate": frame["y"].sum() + 1}}
    formula = estimate(frame, product(benchmark=section)).units
    drawn = estimate(frame, product(benchmark=section, mse=BOOTSTRAP | {"seed": seed})).units
    np.testing.assert_allclose(drawn["se"], formula["se"])


@pytest.mark.parametrize(
    ("sample", "gaps"), [("same", []), ("same", ["y"]), ("independent", ["y", "x"])]
)
def test_a_move_that_nothing_explains_is_in_the_mse(sample, gaps):
    frame = survey((15,))
    totals = totals_of(frame, 1.2)
    frame.loc[14, gaps] = np.nan
    spec = product(benchmark={"totals": supplied(sample=sample)})
    rows = estimate(frame, spec, totals=totals).estimates[:14]
    assert (rows["se"] > 0.9 * (rows["estimate"] - rows["model_estimate"])).all()


@pytest.mark.parametrize(
    ("factor", "words"), [(1.0, "called independent"), (1.3, "standard errors from")]
)
def test_a_doubtful_national_total_is_warned_of(factor, words):
    frame = survey()
    spec = product(benchmark={"national": {"estimate": factor * frame["y"].sum()}})
    assert words in " ".join(estimate(frame, spec).warnings)


def test_a_national_total_from_the_same_sample_keeps_its_standard_error():
    frame = survey((14,))
    national = {"estimate": frame["y"].sum(), "se": 50, "sample": "same"}
    units = estimate(frame, product(benchmark={"national": national})).units
    assert units["se"][0] == pytest.approx(50)


def test_exact_figures_that_disagree_are_refused():
    frame = survey()
    section = {"totals": supplied(), "national": {"estimate": 1000}}
    with pytest.raises(SaeError, match=r"national total is exact.*differ"):
        estimate(frame, product(benchmark=section), totals=totals_of(frame))
    frame.loc[frame["state"] == "C", "v"] = 0
    spec = product(variance={"zero_is_exact": True}, benchmark={"totals": supplied()})
    with pytest.raises(SaeError, match=r"unit C: the total is exact.*differ"):
        estimate(frame, spec, totals=totals_of(frame))


@pytest.mark.parametrize(
    "override", [{"model": {"min_areas": 11}}, {"model": {"method": "ml"}}, {"mse": BOOTSTRAP}]
)
def test_an_override_keeps_the_covariance_of_a_pooled_fit(override):
    frame = survey((12, 8, 8)).assign(part=lambda f: f["state"] == "A")
    frame.loc[12:, "y"] = np.nan
    plain, mixed = (
        estimate(frame, product(aggregates=[{"by": "part"}], overrides=o)).aggregates["se"][0]
        for o in ({}, {"B": override})
    )
    assert mixed == pytest.approx(plain, rel=0.08)


def test_areas_that_make_up_for_a_bound_say_so_in_their_mse():
    frame = survey((14,)).assign(cap=[0] * 7 + [99] * 7)
    free, bound = (
        estimate(frame, product(benchmark=b)).estimates[7:] for b in ({}, {"maximum": "cap"})
    )
    np.testing.assert_allclose(
        bound["mse"], free["mse"] + (bound["estimate"] - free["estimate"]) ** 2
    )

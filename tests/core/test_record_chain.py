"""The record model from tables to published figures."""

import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

import sae_core
from benchmarks import record_populations as populations
from benchmarks.record_populations import DESIGNS, fitted, product
from sae_core.history import Amendment, Recipe, replay
from sae_core.inputs import select
from sae_core.models import record

FIGURES = ["direct", "direct_se", "estimate", "se", "lower", "upper"]
BOOTSTRAP = {"method": "bootstrap", "replicates": 400}


def survey(name="nested error", seed=3):
    """Three states of 12 areas. Area 0 has no sample, 1 has one record and 2 is enumerated."""
    design, rng = DESIGNS[name], np.random.default_rng(seed)
    elements = populations.elements(rng, 36, 40)
    elements["y"] = populations.outcomes(rng, elements, design)
    elements["w"] = rng.uniform(1, 3, len(elements))
    records = elements[populations.sampled(rng, elements, [0, 1, 99, *rng.integers(3, 12, 33)])]
    table = populations.population_table(elements, design.cells)
    table = table.assign(state=table["area"] // 12, band=table["area"] % 2)
    return records.drop(columns="district").reset_index(drop=True), table


def estimate(tables, **sections):
    return sae_core.estimate(tables[0], product(**sections), population=tables[1])


def test_direct_estimates_use_the_survey_weights():
    tables = records, table = survey()
    rows = estimate(tables, source={"survey_weight": "w"}).estimates
    y, w = records.query("area == 7")[["y", "w"]].to_numpy().T
    mean, n = np.average(y, weights=w), len(y)
    variance = (1 - n / table["size"][7]) * n / (n - 1) * np.sum((w * (y - mean) / w.sum()) ** 2)
    assert rows.loc[7, FIGURES[:2]].tolist() == pytest.approx([mean, variance**0.5])
    assert rows["basis"][0] == "synthetic"
    assert np.isnan(rows["direct_se"][1])


def test_the_direct_variance_of_a_two_stage_sample_is_that_between_clusters():
    tables = records, table = survey("two-stage")
    records["y"] += 20 * records["cluster"]
    rows = estimate(tables, model=DESIGNS["two-stage"].model).estimates
    own = records.query("area == 7")
    sums = (own["y"] - own["y"].mean()).groupby(own["cluster"]).sum() / len(own)
    fraction = len(own) / table.query("area == 7")["size"].sum()
    assert rows["direct_se"][7] ** 2 == pytest.approx((1 - fraction) * len(sums) * sums.var())


@pytest.mark.parametrize(
    "sections",
    [
        {"model": {"method": "bayes"}, "benchmark": {}},
        {"mse": BOOTSTRAP, "benchmark": {}},
        {"mse": BOOTSTRAP},
        *({"benchmark": {"method": name}} for name in ("ratio", "difference", "mse", "covariance")),
    ],
)
@pytest.mark.filterwarnings("error")
def test_an_enumerated_area_is_published_as_it_is(sections):
    tables = survey()
    rows = estimate(tables, source={"survey_weight": "w"}, **sections).estimates
    mean = tables[0].query("area == 2")["y"].mean()
    assert rows.loc[2, FIGURES].tolist() == pytest.approx([mean, 0, mean, 0, mean, mean], abs=1e-9)
    assert (rows["se"].drop(2) > 0.1).all()


@pytest.mark.parametrize("sections", [{"model": {"method": "bayes"}}, {"mse": BOOTSTRAP}, {}])
def test_totals_are_sizes_times_means(sections):
    tables = survey()
    means, totals = (estimate(tables, target=target, **sections) for target in ("mean", "total"))
    sizes = tables[1]["size"]
    expected = means.estimates[FIGURES].mul(sizes, axis=0)
    pd.testing.assert_frame_equal(totals.estimates[FIGURES], expected, rtol=1e-8)
    assert totals.units["se"][0] == pytest.approx(means.units["se"][0] * sizes.sum())
    spreads = [result.details["population_variance"] for result in (means, totals)]
    pd.testing.assert_series_equal(*spreads)


@pytest.mark.parametrize(
    ("name", "method", "mse"),
    [
        ("random slope", "reml", {}),
        ("unequal errors", "henderson", {"method": "bootstrap", "replicates": 20}),
        ("crossed", "ml", {"method": "bootstrap", "replicates": 20}),
        ("unequal errors", "bayes", {}),
        ("random slope", "bayes", {}),
    ],
)
@settings(max_examples=2, phases=[Phase.generate])
@given(power=st.integers(1, 9), seed=st.integers(0, 99))
def test_order_code_types_and_units_of_measure_do_not_matter(name, method, mse, power, seed):
    sections = {"model": {**DESIGNS[name].model, "method": method}, "mse": mse}
    tables, scale = survey(name), 7.0**power
    other = [t.sample(frac=1, random_state=seed).assign(x=lambda t: t["x"] / scale) for t in tables]
    other[0] = other[0].assign(y=other[0]["y"] * scale, area=other[0]["area"].map("{:03d}".format))
    other[0]["group"] = other[0]["group"].astype(str)
    one, two = (estimate(t, **sections).estimates[FIGURES] for t in (tables, other))
    pd.testing.assert_frame_equal(two / scale, one, rtol=1e-8, atol=1e-9)


@pytest.mark.parametrize(
    ("name", "method"),
    [("crossed", "reml"), ("districts", "ml"), ("nested error", "bayes"), ("districts", "bayes")],
)
def test_a_pooled_fit_gives_units_what_one_unit_of_all_areas_gets(name, method):
    tables, model = survey(name), {**DESIGNS[name].model, "method": method}
    by = [{"by": "band"}]
    whole = estimate(tables, model=model, aggregates=by)
    pooled = estimate(
        tables, source={"unit": "state"}, model=model | {"scope": "pooled"}, aggregates=by
    )
    assert set(pooled.units["fit"]) == {"pooled"}
    pd.testing.assert_frame_equal(pooled.estimates[FIGURES], whole.estimates[FIGURES], rtol=1e-8)
    pd.testing.assert_frame_equal(pooled.aggregates, whole.aggregates, rtol=1e-8)


@pytest.mark.parametrize("name", ["nested error", "two-stage", "crossed", "districts"])
def test_the_pooled_bootstrap_agrees_with_the_second_order_mse(name):
    sections = {"source": {"unit": "state"}, "model": DESIGNS[name].model | {"scope": "pooled"}}
    analytic, drawn = (estimate(survey(name), mse=mse, **sections) for mse in ({}, BOOTSTRAP))
    assert drawn.estimates["mse"].sum() == pytest.approx(analytic.estimates["mse"].sum(), rel=0.08)
    assert drawn.units["se"].to_numpy() == pytest.approx(analytic.units["se"], rel=0.15)


def test_refits_of_replicates_are_ordinary_fits():
    settings = product(model=DESIGNS["random slope"].model)
    unit = fitted(*survey("random slope"), settings)
    fit, sample = pickle.loads(pickle.dumps((unit.fit, unit.sample)))
    frame = record.Frame(sample.records, fit.coding)
    y = sample.records.y + np.random.default_rng(1).normal(0, 3, (6, len(sample.records.y)))
    replicated = replace(
        sample, records=replace(sample.records, simulated=frame.summarise(y - frame.offsets))
    )
    together = record.refit(replicated, settings).predict(replicated)
    for i, outcomes in enumerate(y):
        one = replace(sample, records=replace(sample.records, y=outcomes))
        alone = record.fit(one, settings).predict(one)
        assert together.estimate[i] == pytest.approx(alone.estimate, rel=1e-8)
        assert together.mse[i] == pytest.approx(alone.mse, rel=1e-7)


@pytest.mark.parametrize("method", ["reml", "bayes"])
def test_a_rerun_reads_new_records_and_keeps_the_pooled_fit(method):
    records, table = survey()
    settings = product(source={"unit": "state"}, model={"scope": "pooled", "method": method})
    changed = records.assign(y=records["y"] + 5 * (records["area"] == 20))
    changed.loc[changed["area"] == 30, "x"] = np.nan
    before, after = (
        select({"records": r, "population": table}, settings) for r in (records, changed)
    )
    old = replay(Recipe(settings, before))
    new = replay(Recipe(settings, before, (Amendment(after, ("1",)),)))
    moved = new.estimates["estimate"] - old.estimates["estimate"]
    assert moved[20] == pytest.approx(5 * old.estimates["gamma"][20])
    assert moved.drop(20).abs().max() < 1e-12


def test_a_rerun_may_name_new_columns():
    records, table = survey()
    settings = product(source={"unit": "state"}, model={"scope": "pooled"})
    selection = select({"records": records, "population": table}, settings)
    changes = {"model": {"formula": "x + C(band)", "error_scale": "sqrt(x)"}}
    result = replay(Recipe(settings, selection, (Amendment(selection, ("2",), changes),)))
    assert result.coefficients.query("term == 'C(band)[1]'")["unit"].tolist() == ["2"]


def test_a_unit_may_lack_a_covariate_that_its_own_model_leaves_out():
    tables = records, table = survey()
    records.loc[records["area"] >= 24, "x"] = table.loc[table["state"] == 2, "x"] = np.nan
    overrides = {"2": {"model": {"formula": "1"}}}
    result = estimate(tables, source={"unit": "state"}, overrides=overrides)
    assert result.estimates["estimate"].notna().all()


def test_a_unit_without_records_takes_the_pooled_fit():
    records, table = survey("crossed")
    model = DESIGNS["crossed"].model | {"min_areas": 10}
    for more in (
        {"model": model, "mse": BOOTSTRAP},
        {"model": {"method": "bayes", "formula": "x + C(group)"}},
    ):
        rows = estimate(
            (records.query("area < 24"), table), source={"unit": "state"}, **more
        ).estimates
        assert set(rows.query("unit == '2'")["basis"]) == {"synthetic"}
        assert (rows["se"][24:] > 0.5).all()


def test_the_unit_and_label_may_come_from_the_records():
    records, table = survey()
    named = records.assign(state=records["area"] // 12, name="Area " + records["area"].astype(str))
    source = {"unit": "state", "label": "name"}
    rows = estimate((named, table.drop(columns="state")[1:]), source=source).estimates
    assert rows.loc[12, ["unit", "area", "label"]].tolist() == ["1", "13", "Area 13"]


@pytest.mark.parametrize("name", ["crossed", "two-stage"])
def test_an_unlisted_composition_warns_and_widens_the_errors(name):
    tables = records, table = survey(name)
    table["total"] = table["size"] * table["x"]
    plain = table.groupby("area", as_index=False)[["size", "total"]].sum()
    plain["x"] = plain["total"] / plain["size"]
    listed, unlisted = (estimate(t, model=DESIGNS[name].model) for t in (tables, (records, plain)))
    assert "does not list" in unlisted.units["warnings"][0]
    assert "does not list" not in listed.units["warnings"][0]
    assert unlisted.estimates["mse"].sum() > listed.estimates["mse"].sum()
    pd.testing.assert_frame_equal(unlisted.coefficients, listed.coefficients, rtol=1e-8)


def test_a_cluster_that_straddles_two_areas_is_still_a_cluster():
    rng, psu = np.random.default_rng(0), np.repeat(np.arange(60), 15)
    y = rng.normal(size=20)[psu // 3] + rng.normal(size=60)[psu] + rng.normal(size=len(psu))
    records = pd.DataFrame({"area": psu // 3, "psu": psu, "y": y})
    table = pd.DataFrame({"area": range(20), "size": 100_000})
    model = {"formula": "1", "random": ["1 | area", "1 | psu"]}
    nested = estimate((records, table), model=model).estimates
    records.loc[44, "area"] = 1
    result = estimate((records, table), model=model)
    assert "taken as clusters" in result.units["warnings"][0]
    assert result.estimates["mse"].tolist() == pytest.approx(nested["mse"].tolist(), rel=0.1)
    pd.testing.assert_series_equal(result.estimates["direct_se"][2:], nested["direct_se"][2:])


def test_classes_stay_classes_among_many_areas_without_records():
    rng, area = np.random.default_rng(0), np.repeat(np.arange(5), 32)
    records = pd.DataFrame({"area": area, "age": np.arange(160) % 8, "y": rng.normal(size=160)})
    table = pd.DataFrame({"area": range(60), "size": 1000})
    result = estimate((records, table), model={"formula": "1", "random": ["1 | area", "1 | age"]})
    assert "taken as classes" in result.units["warnings"][0]


def test_a_zero_variance_warns():
    records, table = survey()
    records["y"] -= records.groupby("area")["y"].transform("mean")
    for method in ("reml", "ml", "henderson"):
        (unit,) = estimate(
            (records, table), model={"formula": "1", "method": method}
        ).units.itertuples()
        assert unit.area_variance == 0
        assert "area variance was estimated as zero" in unit.warnings


def test_areas_that_differ_far_more_than_their_records():
    records, table = survey()
    records["y"] += 3000 * np.sin(records["area"])
    for method in ("reml", "henderson", "bayes"):
        fit = fitted(records, table, product(model={"method": method})).fit
        assert fit.variances == pytest.approx([4, 4.5e6], rel=0.2)


@pytest.mark.parametrize("method", ["reml", "bayes"])
@pytest.mark.parametrize("scope", ["unit", "pooled"])
def test_contrasts_agree_with_areas_and_aggregates(method, scope):
    tables = records, table = survey()
    sections = {"source": {"unit": "state"}, "model": {"method": method, "scope": scope}}
    result = estimate(tables, target="total", aggregates=[{"by": "band"}], **sections)
    weights = {"one": {"005": 1}, "even": dict.fromkeys(range(0, 36, 2), 1)}
    settings = product(target="total", benchmark={}, **sections)
    rows = sae_core.contrasts(records, settings, weights, population=table)
    assert rows.loc[0, FIGURES[2:]].tolist() == pytest.approx(
        result.estimates.loc[5, FIGURES[2:]].tolist()
    )
    expected = result.aggregates.loc[0, FIGURES[2:4]].tolist()
    assert rows.loc[1, FIGURES[2:4]].tolist() == pytest.approx(expected, rel=1e-3)

"""The record model against R, Datta's tables, real data and simulation."""

import numpy as np
import pandas as pd
import pytest

import sae_core
from benchmarks import record_mse, record_tables
from benchmarks.record_populations import fitted, product
from tests.core.dense_records import DenseModel


@pytest.fixture(scope="module")
def tables(reference):
    return [pd.read_csv(reference / f"records{end}.csv") for end in ("", "_population")]


def test_finite_population_means_agree_with_r(tables, reference):
    expected = pd.read_csv(reference / "records_expected.csv")
    rows = sae_core.estimate(tables[0], product(), population=tables[1]).estimates
    assert rows["area"].tolist() == expected["area"].tolist()
    assert rows["estimate"].to_numpy() == pytest.approx(expected.iloc[:, 1], rel=1e-6)


@pytest.mark.parametrize(
    ("model", "second"),
    [("nested_error", []), ("random_slope", ["0 + x | area"]), ("crossed", ["1 | group"])],
)
def test_components_agree_with_lme4(tables, reference, model, second):
    expected = pd.read_csv(reference / "parameters.csv").query("model == @model")["value"]
    fit = fitted(*tables, product(model={"random": ["1 | area", *second]})).fit
    assert list(fit.components) == ["area_variance", *second, "error_variance"]
    assert [*fit.components.values(), *fit.beta] == pytest.approx(expected.tolist(), rel=1e-5)


@pytest.mark.parametrize("crop", ["corn", "soybeans"])
def test_dattas_iowa_tables(crop):
    assert max(record_tables.iowa_gaps(crop, record_tables.DATTA_PRIOR)) < 0.1
    assert max(record_tables.iowa_gaps(crop)) < 2


def test_lambs_by_brute_force(data):
    records, population, model = record_tables.lambs(data)
    unit = fitted(records, population, product(model=model))
    ages = pd.get_dummies(records["damage"]).to_numpy(float)
    # One further lamb for each sire, of the mean age of dam and without an error, is his w.
    sires = records[["line", "area"]].drop_duplicates()
    dense = DenseModel(
        pd.concat([records, sires], ignore_index=True),
        np.vstack([ages, np.tile(ages.mean(axis=0), (23, 1))]),
        [(["line"], None), (["area"], None)],
        np.repeat([1.0, 0.0], [62, 23]),
    )
    axes = [np.arange(-8, 16, 0.7), np.arange(-10, 4, 0.6)]
    weights, ratios, scales, _ = dense.posterior(axes, np.array(model["prior"]["a"]))
    moments = np.array([(m, np.diag(G)) for m, G in dense.conditionals(ratios, scales)])[..., 62:]
    mean = weights @ moments[:, 0]
    assert unit.prediction.estimate == pytest.approx(mean, abs=1e-4)
    variance = weights @ (moments[:, 1] + (moments[:, 0] - mean) ** 2)
    assert unit.prediction.mse == pytest.approx(variance, rel=1e-3)


def test_lambs_agree_with_the_components_that_agridat_quotes(data):
    records, population, _ = record_tables.lambs(data)
    fit = fitted(records, population, product(model={"formula": "C(line) + C(damage)"})).fit
    assert list(fit.components.values()) == pytest.approx([0.5171, 2.9616], abs=1e-4)


def test_oregon_counties_add_up_and_beat_their_direct_estimates(data):
    result = record_tables.oregon(data)
    rows, sizes = result.estimates, result.details["size"]
    assert (len(rows), rows["label"][0]) == (36, "Baker County")
    assert sizes @ rows["estimate"] == pytest.approx(sizes @ rows["direct"], rel=1e-9)
    assert (rows["lower"] >= 0).all()
    assert (rows["se"] / rows["direct_se"]).median() < 0.9


@pytest.mark.parametrize(
    ("name", "method", "replicates"),
    [("nested error", "bayes", 100), ("nested error", "ml", 400), ("two-stage", "reml", 400)],
)
def test_reported_errors_are_the_actual_ones(name, method, replicates):
    ratios = record_mse.analytic(record_mse.SCENARIOS[name], method, replicates)
    assert 0.93 < ratios.pop("coverage") < 0.965
    assert 0.7 < ratios.pop("unit") < 1.4
    # The error of the covariates' spread is itself uncertain, and is taken on the high side.
    assert 0.9 < ratios.pop("variance error", 1) < 1.6
    assert all(0.88 < ratio < 1.2 for ratio in ratios.values()), ratios


def test_the_mse_with_a_random_slope_is_free_of_the_unit_of_measure(data):
    segments = pd.read_csv(data / "sae_cornsoybean" / "cornsoybean.csv")
    counties = pd.read_csv(data / "sae_cornsoybean" / "cornsoybeanmeans.csv")
    names = {"CountyIndex": "County", "PopnSegments": "size"}
    names |= {f"Mean{x}PerSeg": x for x in ("CornPix", "SoyBeansPix")}
    model = {"formula": "CornPix + SoyBeansPix", "random": ["1 | County", "0 + CornPix | County"]}
    spec, counties = product({"area": "County"}, model=model), counties.rename(columns=names)
    one, ten = (
        fitted(segments.assign(y=k * segments["SoyBeansHec"]), counties, spec).prediction.mse
        for k in (1, 10)
    )
    assert ten / 100 == pytest.approx(one, rel=1e-8)

"""The variance stage inside the whole chain: checks, fallback, wider errors and skewness."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

import sae_core
from benchmarks import group_checks, skewed_errors
from sae_core.models import area
from sae_core.prediction import Sample
from sae_core.variance import skew_bias, widen
from tests.core import products
from tests.core.variance_areas import choose, observe, smooth, survey


def run(frame, **settings):
    product = sae_core.Product.model_validate({**group_checks.PRODUCT, **settings})
    return sae_core.estimate(frame, product)


def predict(observed, X, used, settings):
    sample = Sample(observed.codes, used.y, used.variance, X, ("1", "x")[: X.shape[1]])
    return area.fit(sample, settings).predict(sample)


@pytest.fixture(scope="module")
def one_bad_unit():
    rng = np.random.default_rng(1)
    frame = group_checks.draw(rng, 2, 120)
    bad = group_checks.draw(rng, 2, 120, variance_exponent=4.0)
    return frame.where(frame.unit == 0, bad)


@pytest.mark.parametrize(("m", "skewed"), [(15, False), (60, True)])
def test_the_checks_seldom_fail_a_true_model(m, skewed):
    mean, variance, _, printed = group_checks.failure_rates(m, 150, skewed=skewed)
    assert max(mean, variance) <= 0.03
    assert printed > variance


def test_each_check_catches_its_own_fault():
    mean, variance, *_ = group_checks.failure_rates(160, 20, variance_exponent=2.0)
    assert variance == 1
    assert mean <= 0.1
    mean, variance, *_ = group_checks.failure_rates(160, 20, curve=120.0)
    assert mean == 1
    assert variance <= 0.1


def test_ten_groups_are_stored_for_each_unit_and_model(one_bad_unit):
    result = run(one_bad_unit)
    groups = result.group_checks.groupby(["unit", "model"])
    assert groups.size().tolist() == [10] * 4
    assert groups.areas.sum().tolist() == [120] * 4
    stored = result.diagnostics.set_index(["unit", "diagnostic"]).statistic
    for (unit, model), rows in groups:
        assert (rows.t**2).sum() == pytest.approx(stored[unit, f"{model}_model_groups"])
    lowest = result.review.query("unit == '0'").nsmallest(12, "synthetic")
    assert groups.get_group(("0", "mean")).observed.iloc[0] == pytest.approx(lowest.direct.mean())
    assert result.units.warnings.str.contains("variance model fails").tolist() == [False, True]


def test_a_unit_that_fails_falls_back_to_direct_variances_and_wang_fuller(one_bad_unit):
    result = run(one_bad_unit, variance={"model": "gvf", "on_failed_check": "direct"})
    direct = run(one_bad_unit, variance={}, mse={"method": "wang-fuller"}).estimates
    bad = direct.unit == "1"
    columns = ["estimate", "mse", "lower", "variance_used"]
    assert_allclose(result.estimates[bad][columns], direct[bad][columns], rtol=1e-10)
    assert_allclose(result.estimates[~bad][columns], run(one_bad_unit).estimates[~bad][columns])
    assert result.units.warnings.str.count("ten-group").tolist() == [0, 1]
    assert "falls back to direct variances" in result.units.warnings[1]


def test_the_fallback_still_fills_in_zero_variances(one_bad_unit):
    frame = one_bad_unit.assign(v=one_bad_unit.v.mask(one_bad_unit.area == 200, 0))
    rows = run(frame, variance={"model": "gvf", "on_failed_check": "direct"}).estimates
    changed = ~np.isclose(rows.variance_used, rows.direct_se**2) & (rows.unit == "1")
    assert rows.area[changed].tolist() == ["200"]
    assert (rows.variance_used > 0).all()


def test_a_pooled_model_is_checked_against_the_level_of_each_unit():
    frame = group_checks.draw(np.random.default_rng(2), 30, 40)
    frame.loc[frame.unit == 7, "v"] *= 4
    units = run(frame, variance={"model": "gvf", "scope": "pooled"}).units
    assert units.unit[units.warnings.str.contains("variance model fails")].tolist() == ["7"]


def test_an_area_variance_that_rests_on_the_small_areas_is_pointed_out():
    frame = group_checks.draw(np.random.default_rng(3), 1, 200, variance_exponent=4.0)
    frame["y"] = 20 + 80 * frame.x + np.random.default_rng(4).normal(0, frame.v**0.5)
    steep = {"model": "gvf", "formula": "log(n) + log(synthetic)"}
    assert "smallest estimates" in run(frame, variance=steep).units.warnings[0]
    assert "smallest estimates" not in run(frame).units.warnings[0]


def test_widening_adds_what_the_variance_models_error_costs():
    rng, settings, cost, added = np.random.default_rng(5), choose(model="gvf"), [], []
    for _ in range(300):
        observed, X, true = survey(rng, 40, (3, 9))
        observed = replace(observed, direct=observed.direct + rng.normal(0, 10, 40))
        used = smooth(observed, settings, X)
        ours, known = (
            predict(observed, X, v, settings) for v in (used, replace(used, variance=true))
        )
        cost.append(np.mean((ours.estimate - known.estimate) ** 2))
        # Its parameters' error alone, since this model has no lack of fit.
        exact = replace(used.error, lack_of_fit=0.0, excess=np.zeros(40))
        added.append(np.mean(widen(ours, replace(used, error=exact), settings).mse - ours.mse))
    assert np.mean(added) == pytest.approx(np.mean(cost), rel=0.25)


def test_widening_never_narrows_and_leaves_direct_variances_alone():
    observed, X, _ = survey(np.random.default_rng(6), mean_exponent=3)
    observed.direct[0] = np.nan
    settings = choose(model="gvf")
    used = smooth(observed, settings, X)
    before = predict(observed, X, used, settings)
    after = widen(before, used, settings)
    assert (after.mse >= before.mse).all()
    assert (after.interval[1] - after.estimate >= 1.9599 * after.mse**0.5).all()
    added, missed = after.mse - before.mse, observed.variance / used.variance
    assert added[missed > 2].min() > added[missed < 1].max()
    assert widen(before, smooth(observed, choose(), X), choose()) is before


@pytest.mark.parametrize(("d", "m", "row"), [(5, 36, 0), (5, 36, 4), (9, 99, 4), (14, 225, 3)])
def test_wangs_table_5_1(d, m, row):
    mean, variance = skewed_errors.error_of_the_mean(d, m, skewed_errors.AREA_VARIANCES[row], 1000)
    printed_mean, printed_variance = (column[row] for column in skewed_errors.PRINTED[d, m])
    # Both are means of 1,000 samples.
    assert mean == pytest.approx(printed_mean, abs=3 * (2 * variance / 1000) ** 0.5)
    assert variance == pytest.approx(printed_variance, rel=0.2)


def test_the_reported_skew_bias_is_the_simulated_one_and_both_remedies_remove_it():
    bias = skewed_errors.bias_by_group(samples=120).mean()
    # The two share the samples' own mean error, which is most of the noise.
    assert bias["`skew_bias`"] == pytest.approx(bias["Simulated"] - bias["Benchmarked"], abs=0.02)
    assert bias["Simulated"] < -0.09
    assert max(abs(bias["Benchmarked"]), abs(bias["With `gvf`"])) < 0.04


def test_skew_bias_is_equation_5_22():
    d, kappa, rng = 9, 30.0, np.random.default_rng(7)
    third = np.append(np.full(39, kappa / (d + 1) ** 2), np.nan)
    observed = observe(rng.normal(0, 3, 40), rng.uniform(1, 2, 40), d + 1, third=third)
    used = smooth(observed, choose())
    prediction = predict(observed, np.ones((40, 1)), used, choose())
    A = prediction.total_variance - used.variance
    printed = -((d + 1) ** -2) * (A + used.variance) ** -2 * A * kappa
    assert_allclose(skew_bias(observed, used, prediction, choose()), [*printed[:-1], np.nan])


def test_skew_bias_under_the_log_counts_the_moving_slope():
    rng, m, settings = np.random.default_rng(8), 100_000, choose("log")
    truth = np.exp(rng.normal(3, 0.1, m))
    variance = (0.1 * truth) ** 2
    observed = observe(rng.normal(truth, variance**0.5), variance, third=0.0)
    used = smooth(observed, settings)
    prediction = predict(observed, np.ones((m, 1)), used, settings)
    fixed = replace(used, variance=np.full(m, 0.01))
    # With known coefficients, the bias is what the moving weights add.
    moved = prediction.gamma - predict(observed, np.ones((m, 1)), fixed, settings).gamma
    simulated = np.mean(moved * (used.y - used.y.mean()) * truth)
    reported = skew_bias(observed, used, prediction, settings).mean()
    assert reported == pytest.approx(simulated, rel=0.15)


@pytest.mark.parametrize(
    ("variance", "model"),
    [
        ({"model": "gvf", "formula": "log(n)"}, {}),
        ({"model": "power"}, {"method": "wang", "effect_scale": "n ** 0.3", "weights": "n"}),
    ],
)
def test_n_is_the_sample_size_whatever_the_other_columns_are_called(variance, model):
    areas, source = products.survey((30,)), {"sample_size": "sampled"}
    spec = products.product(source=source, variance=variance, model=model)
    plain = sae_core.estimate(areas, spec).estimates
    assert sae_core.estimate(areas.assign(N=areas["people"]), spec).estimates.equals(plain)
    with pytest.raises(sae_core.SaeError, match="could be the sample size, 'sampled', or"):
        sae_core.estimate(areas.assign(n=areas["people"]), spec)


@pytest.mark.parametrize("model", ["gvf", "power"])
def test_the_built_in_variance_models_ignore_a_column_called_n(model):
    observed, X, _ = survey(np.random.default_rng(0))
    other, settings = replace(observed, data={"n": 1 + X[:, 1]}), choose(model=model)
    assert_allclose(smooth(other, settings, X).variance, smooth(observed, settings, X).variance)


def test_a_pool_of_one_unit_is_widened_like_its_own_fit():
    sections = {"source": {"sample_size": "sampled"}, "variance": {"model": "gvf"}}
    specs = (products.product(model={"scope": scope}, **sections) for scope in ("unit", "pooled"))
    own, pooled = (sae_core.estimate(products.survey((30,)), spec).estimates for spec in specs)
    assert_allclose(pooled["mse"], own["mse"])

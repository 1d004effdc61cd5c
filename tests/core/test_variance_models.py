import pickle
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.special import digamma, polygamma

from sae_core.errors import FitError
from sae_core.observed import Observed
from sae_core.variance import fit_variance_model, sampling_variances
from tests.core.variance_areas import choose, observe, smooth, survey

MODELS = [
    {"model": "gvf"},
    {"model": "gvf", "formula": "log(n) + log(synthetic)"},
    {"model": "gvf", "formula": "log(n) + synthetic", "keep_direct_above": 9},
    {"model": "power"},
    {"model": "power", "size_exponent": -1, "mean_exponent": 1.25},
]


def estimates(used):
    return {term: value for term, value, _ in used.coefficients}


def test_slopes_are_those_of_the_corrected_and_weighted_log_regression():
    observed, X, _ = survey(np.random.default_rng(1), 200, (2, 30))
    fit = fit_variance_model(observed, X, choose(model="gvf"))
    half = observed.df / 2
    logs = np.log(observed.variance) - digamma(half) + np.log(half)
    weights = 1 / (polygamma(1, half) + fit.scatter)
    slope = np.polyfit(np.log(observed.sample_size), logs, 1, w=weights**0.5)[0]
    assert fit.coefficients[1][:2] == ("log(n)", pytest.approx(slope, rel=1e-10))
    assert fit.scatter < 0.05


def test_the_coefficients_give_the_variances():
    observed, X, _ = survey(np.random.default_rng(2))
    used = smooth(observed, choose(model="gvf"), X)
    c = estimates(used)
    assert_allclose(used.variance, np.exp(c["Intercept"]) * observed.sample_size ** c["log(n)"])
    assert np.isinf(used.df).all()


@pytest.mark.parametrize("known_df", [True, False])
def test_modelled_variances_are_unbiased_and_their_standard_errors_honest(known_df):
    rng, ratios, scores = np.random.default_rng(3), [], []
    for _ in range(400):
        observed, X, true = survey(rng)
        if not known_df:
            variance = true * rng.chisquare(6, 60) / 6
            observed = replace(observed, variance=variance, df=np.full(60, np.nan))
        used = smooth(observed, choose(model="gvf"), X)
        ratios.append(np.mean(used.variance / true))
        scores.append((used.coefficients[1][1] + 1) / used.coefficients[1][2])
    assert np.mean(ratios) == pytest.approx(1, abs=0.025)
    assert np.std(scores) == pytest.approx(1, abs=0.15)


def test_the_level_is_right_for_skewed_data_with_true_zeros():
    rng = np.random.default_rng(4)
    values = rng.exponential(size=(6000, 5)) * (rng.random((6000, 5)) < 0.2)
    observed = observe(values.mean(axis=1), values.var(axis=1, ddof=1) / 5, 5)
    assert (observed.variance == 0).mean() > 0.3
    used = smooth(observed, choose(model="gvf"))
    assert_allclose(used.variance, (0.4 - 0.04) / 5, rtol=0.06)
    assert np.isnan(estimates(used)["log(n)"])
    assert not used.warnings


def test_the_power_model_is_wangs_2_9_to_2_11():
    rng = np.random.default_rng(5)
    n, x = rng.integers(1, 120, 80), rng.uniform(2, 25, 80)
    direct = np.maximum(x + rng.normal(0, 3, 80), 0) ** (1 / 0.375)
    variance = (1 + direct) ** 1.25 * n**-0.25 * rng.gamma(3, 20, 80)
    settings = choose(
        0.375, {"weights": "n ** -0.25"}, model="power", size_exponent=-0.25, mean_exponent=1.25
    )
    used = smooth(observe(direct, variance, n), settings, x[:, None])
    beta = (n**-0.25 * x) @ direct**0.375 / (n**-0.25 @ x**2)
    between = np.maximum(direct + (beta * x) ** (1 / 0.375), variance**0.5) / 2
    within = np.mean((n**0.25 * between**-1.25 * 0.375**2 * variance)[n > 2])
    assert_allclose(used.variance, within * n**-0.25, rtol=1e-10)


@pytest.mark.parametrize("transform", ["none", "log", 0.5])
def test_the_power_model_finds_its_exponents_on_any_scale(transform):
    observed, X, _ = survey(np.random.default_rng(6), 4000, (20, 200), mean_exponent=1.5)
    found = estimates(smooth(observed, choose(transform, model="power"), X))
    assert found["size_exponent"] == pytest.approx(-1, abs=0.05)
    assert found["mean_exponent"] == pytest.approx(1.5, abs=0.1)


@pytest.mark.parametrize("options", MODELS)
def test_zero_missing_and_meaningless_variances_are_filled_in(options):
    observed, X, true = survey(np.random.default_rng(7), 300)
    observed.variance[:4] = 0, np.nan, 1e-20, 1e-3
    observed.df[3] = 0
    observed.sample_size[:4] = 10
    observed.direct[4] = np.nan
    used = smooth(observed, choose(**options), X)
    assert ((used.variance[:4] > 5) & (used.variance[:4] < 3 * true.max())).all()
    assert np.isnan([used.variance[4], used.published[4]]).all()


def test_large_samples_keep_their_direct_variances():
    observed, X, _ = survey(np.random.default_rng(8))
    used = smooth(observed, choose(model="gvf", keep_direct_above=8), X)
    large = observed.sample_size > 8
    assert ((used.published == observed.variance) == large).all()
    assert (np.isfinite(used.df) == large).all()


def test_exact_areas_stay_exact_and_out_of_the_model():
    observed, X, _ = survey(np.random.default_rng(9))
    observed.variance[:10] = 0
    used = smooth(observed, choose(model="gvf", zero_is_exact=True), X)
    rest = smooth(observed.take(slice(10, None)), choose(model="gvf"), X[10:])
    assert (used.published[:10] == 0).all()
    assert_allclose(used.variance[10:], rest.variance)


@pytest.mark.parametrize("options", MODELS)
@pytest.mark.parametrize("transform", ["none", 0.5])
def test_a_unit_of_zeros_needs_the_pooled_model(options, transform):
    observed, X, _ = survey(np.random.default_rng(10))
    zeros, settings = observe(np.zeros(20), 0, 5), choose(transform, **options)
    with pytest.raises(FitError, match="0 areas with a positive variance"):
        fit_variance_model(zeros, X[:20], settings)
    pooled = fit_variance_model(Observed.join([observed, zeros]), np.r_[X, X[:20]], settings)
    used = sampling_variances(zeros, X[:20], settings, pickle.loads(pickle.dumps(pooled)))
    assert (used.variance > 0).all()
    assert (used.published > 0).all()


def test_a_category_with_only_zeros_is_filled_in_with_a_warning():
    observed, X, _ = survey(np.random.default_rng(11))
    observed.data["region"] = np.repeat(["east", "north", "west"], 20).astype(object)
    observed.variance[40:] = 0
    used = smooth(observed, choose(model="gvf", formula="log(n) + region"), X)
    assert (used.variance > 1).all()
    assert "shrunk toward zero" in used.warnings[0]


def test_an_area_without_a_regressor_keeps_its_variance_or_is_named():
    observed, X, _ = survey(np.random.default_rng(12))
    observed.sample_size[7] = np.nan
    used = smooth(observed, choose(model="gvf"), X)
    assert used.published[7] == observed.variance[7]
    assert "kept in 1 area (a7)" in used.warnings[0]
    observed.variance[7] = 0
    with pytest.raises(FitError, match=r"cannot fill in 1 area \(a7\)"):
        smooth(observed, choose(model="gvf"), X)


def test_missing_and_collinear_covariates_do_not_stop_the_synthetic_regressor():
    observed, X, _ = survey(np.random.default_rng(13))
    X[3] = np.nan
    once, twice = (smooth(observed, choose(model="power"), M) for M in (X, np.c_[X, 2 * X]))
    assert (once.variance > 0).all()
    assert_allclose(once.variance, twice.variance, rtol=1e-9)


def test_an_areas_own_estimate_barely_moves_its_variance():
    observed, X, _ = survey(np.random.default_rng(15), 400, mean_exponent=2)
    before = smooth(observed, choose(model="power"), X).variance[0]
    observed.direct[0] *= 2
    assert smooth(observed, choose(model="power"), X).variance[0] / before < 1.03


@given(
    st.sampled_from([{}, *MODELS]),
    st.sampled_from(["none", "log", 0.375]),
    st.floats(-12, 12),
    st.integers(0, 1000),
)
def test_the_unit_of_measure_and_the_order_of_rows_do_not_matter(options, transform, power, seed):
    rng, k = np.random.default_rng(seed), 10.0**power
    observed, X, _ = survey(rng, mean_exponent=1)
    if options:
        observed.variance[:2] = 0, 1e-22
    order, settings = rng.permutation(60), choose(transform, **options)
    scaled = replace(observed, direct=observed.direct * k, variance=observed.variance * k**2)
    first, second = smooth(observed, settings, X), smooth(scaled.take(order), settings, X[order])
    assert_allclose(second.published / k**2, first.published[order], rtol=1e-9)
    if options:
        assert second.check.statistic == pytest.approx(first.check.statistic, rel=1e-8)


@pytest.mark.parametrize("options", MODELS[:2] + MODELS[3:])
@pytest.mark.parametrize("own", [True, False])
def test_replicates_vary_as_the_model_does_in_repeated_samples(options, own):
    rng, settings = np.random.default_rng(16), choose(**options)
    observed, X, _ = survey(rng, sizes=(6, 20), mean_exponent=options.get("mean_exponent", 0))
    fit = replace(fit_variance_model(observed, X, settings), lack_of_fit=0.0)
    rows = np.arange(60) < 50
    used = sampling_variances(observed, X, settings, fit)
    y = X @ fit.trend.beta + rng.normal(0, used.variance**0.5, (200, 60))
    draws = used.variance * rng.chisquare(observed.df, (200, 60)) / observed.df
    again = [
        smooth(replace(observed, direct=a, variance=b), settings, X).variance[rows]
        for a, b in zip(y, draws, strict=True)
    ]
    if not own:
        used = sampling_variances(observed.take(rows), X[rows], settings, fit)
    cut = used.take(rows[: len(used.y)])
    assert (cut.error.refitter is not None) == own
    ours = cut.reestimate(y[:, rows], cut.draw_true(200, rng), rng)
    assert_allclose(ours.mean(axis=0), cut.variance, rtol=0.04)
    assert np.log(ours).std(axis=0).mean() == pytest.approx(np.log(again).std(0).mean(), rel=0.17)


def test_direct_variances_are_redrawn_on_their_degrees_of_freedom():
    rng = np.random.default_rng(17)
    used = smooth(observe([1.0, 2, np.nan], [3, 4, np.nan], df=[5, np.nan, np.nan]), choose())
    again = used.reestimate(np.ones((20_000, 3)), used.draw_true(20_000, rng), rng)
    assert again[:, 0].var() == pytest.approx(9 * 2 / 5, rel=0.05)
    assert (again[:, 1] == 4).all()
    assert np.isnan(again[:, 2]).all()


def test_true_variances_are_drawn_about_what_the_direct_ones_reveal():
    rng = np.random.default_rng(18)
    true = np.exp(rng.normal(0, 0.5, 500))
    observed = observe(rng.normal(50, 2, 500), true * rng.chisquare(19, 500) / 19, 20)
    used = smooth(observed, choose(model="gvf"))
    assert estimates(used)["lack_of_fit"] == pytest.approx(true.std() / true.mean(), rel=0.15)
    lower, upper = np.quantile(used.draw_true(500, rng), [0.05, 0.95], axis=0)
    assert np.mean((lower < true) & (true < upper)) == pytest.approx(0.9, abs=0.05)


def test_blank_degrees_of_freedom_take_the_median_of_the_models_areas():
    observed, X, _ = survey(np.random.default_rng(0))
    first, settings = np.arange(60) < 10, choose(model="gvf")
    found = []
    for value in (np.nan, np.median(observed.df[~first])):
        areas = replace(observed, df=np.where(first, value, observed.df))
        pooled = fit_variance_model(areas, X, settings)
        used = sampling_variances(areas.take(first), X[first], settings, pooled)
        found.append([used.variance, used.error.excess, used.error.spread])
    assert_allclose(*found)

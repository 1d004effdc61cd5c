"""The sub-area model against R, an exact case and a dense general linear mixed model."""

import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from sae_core.errors import FitError
from sae_core.models import sub_area
from sae_core.models.sub_area import gls
from tests.core.sub_area_dense import Dense, highest, matrix, methods, sample_of, unbalanced

METHODS = ["reml", "ml", "fay-herriot"]
THETAS = [(2.0, 1.0), (0.0, 1.0), (2.0, 0.0), (0.0, 0.0)]


def rows_of(sample, rows):
    names = ("codes", "y", "variance", "X", "parent")
    return replace(sample, **{name: getattr(sample, name)[rows] for name in names})


@pytest.mark.parametrize("method", ["reml", "ml"])
def test_agrees_with_metafor(reference, method):
    given = pd.read_csv(reference / "sub_area.csv")
    X = np.column_stack([np.ones(len(given)), given.x])
    sample = sample_of(given.y, given.variance, X, given.area)
    fit = sub_area.fit(sample, methods(method))

    parameters = pd.read_csv(reference / "parameters.csv", index_col=[0, 1, 2]).iloc[:, 0]
    found = {**fit.components, "beta_0": fit.beta[0], "beta_1": fit.beta[1]}
    expected = [parameters["sub_area", method, name] for name in found]
    assert_allclose(list(found.values()), expected, rtol=1e-5)
    blups = pd.read_csv(reference / "sub_area_expected.csv", index_col="sub_area")
    estimate = pd.Series(fit.predict(sample).estimate, given.sub_area)
    assert_allclose(estimate[blups.index], blups[f"{method}_estimate"], rtol=1e-5)


@pytest.mark.parametrize("method", METHODS)
def test_balanced_case_has_its_exact_terms(method):
    """30 parents of 3 sampled sub-areas and one without, arranged so that sv = su = D = 300."""
    sign = np.resize([1.0, -1.0], 30)
    between = np.sqrt(500 if method == "ml" else 500 * 29 / 30)
    y = sign[:, None] * between + np.sqrt(600) * np.array([1, 0, -1, np.nan])
    sample = sample_of(y.ravel(), 300 + 0 * y.ravel(), np.ones((120, 1)), np.arange(120) // 4)
    fit = sub_area.fit(sample, methods(method))
    prediction = fit.predict(sample)

    bias = -50 / 3 * (method == "ml")
    assert_allclose(fit.theta, 300, rtol=1e-10)
    assert_allclose(fit.theta_covariance, [[18000, -4000], [-4000, 12000]], rtol=1e-9)
    assert_allclose(fit.theta_bias, [bias, 0], atol=1e-8)
    assert_allclose(prediction.conditional_variance[2:4], [180, 420])
    assert_allclose(prediction.covariance.variances()[2:4], [180 + 2 / 3, 420 + 8 / 3])
    expected = [180 + 2 / 3 + 28 / 3 - 0.04 * bias, 420 + 8 / 3 + 16 - 0.16 * bias]
    assert_allclose(prediction.mse[2:4], expected)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("theta", THETAS)
def test_predictions_agree_with_the_dense_model(method, theta):
    for seed in range(6):
        sample = unbalanced(seed, theta=theta)
        fit = sub_area.fit(sample, methods(method))
        prediction, dense = fit.predict(sample), Dense(sample, fit.theta)
        covariance, bias = dense.moments(method)
        excess = dense.excess(covariance, np.minimum(bias, fit.theta))

        assert_allclose(fit.beta, dense.beta, rtol=1e-9)
        assert_allclose(fit.beta_covariance, dense.Phi, atol=1e-10)
        assert_allclose(fit.log_likelihood, dense.log_likelihood(False), rtol=1e-11)
        assert_allclose(fit.theta_covariance, covariance, rtol=1e-9)
        assert_allclose(fit.theta_bias, bias, atol=1e-10)
        assert_allclose(prediction.estimate, dense.blup, atol=1e-10)
        assert_allclose(prediction.gamma[dense.seen], np.diag(dense.L[dense.seen]), atol=1e-11)
        assert not prediction.gamma[~dense.seen].any()
        assert_allclose(prediction.total_variance[dense.seen], np.diag(dense.V))
        assert_allclose(prediction.conditional_variance, np.diag(dense.g1), atol=1e-11)
        assert_allclose(matrix(prediction.covariance), dense.g1 + dense.g2, atol=1e-10)
        assert_allclose(matrix(prediction.excess), excess, atol=1e-7)
        assert_allclose(prediction.mse, np.diag(dense.g1 + dense.g2 + excess), atol=1e-7)
        assert np.linalg.eigvalsh(dense.g1 + dense.g2 + excess).min() > -1e-7


@pytest.mark.parametrize("method", ["reml", "ml"])
@pytest.mark.parametrize("theta", THETAS)
def test_likelihood_is_at_its_maximum(method, theta):
    restricted = method == "reml"
    for seed in range(5):
        sample = unbalanced(seed, theta=theta, spread=1.5)
        fit = sub_area.fit(sample, methods(method))
        dense = Dense(sample, fit.theta)
        score = dense.score(restricted) / np.sqrt(np.diag(dense.information()))
        assert np.where(fit.theta > 0, np.abs(score), score).max() < 1e-9
        assert dense.log_likelihood(restricted) > highest(sample, restricted) - 1e-8


@pytest.mark.parametrize("theta", THETAS)
def test_moment_equations_are_solved(theta):
    for seed in range(8):
        sample = unbalanced(seed, theta=theta)
        fit = sub_area.fit(sample, methods("fay-herriot"))
        left = Dense(sample, fit.theta).moment_equations()[::-1]
        assert np.where(fit.theta > 0, np.abs(left), left).max() < 1e-8


@pytest.mark.parametrize("method", METHODS)
@given(seed=st.integers(0, 10_000), power=st.integers(-30, 30), shift=st.floats(-1e4, 1e4))
def test_order_unit_and_origin_do_not_matter(method, seed, power, shift):
    sample = unbalanced(seed, theta=THETAS[seed % 4])
    first = sub_area.fit(sample, methods(method)).predict(sample)

    order, unit = np.random.default_rng(seed).permutation(len(sample.y)), 10.0**power
    other = rows_of(sample, order)
    X = other.X * [1, 1e-6, 1e9, 1][: other.X.shape[1]]
    X[:, 3:] += shift
    other = replace(other, y=(other.y + shift) * unit, variance=other.variance * unit**2, X=X)
    second = sub_area.fit(other, methods(method)).predict(other)
    assert_allclose(second.estimate / unit - shift, first.estimate[order], atol=1e-8)
    assert_allclose(second.mse / unit**2, first.mse[order], rtol=1e-8)


@pytest.mark.parametrize("method", METHODS)
def test_rows_taken_in_runs_give_the_same_fit(method, monkeypatch):
    sample = unbalanced(3, m=40)
    whole = sub_area.fit(sample, methods(method))
    monkeypatch.setattr(gls, "_CACHED_ROWS", 25)
    assert_allclose(sub_area.fit(sample, methods(method)).theta, whole.theta, rtol=1e-10)


@pytest.mark.parametrize("method", [*METHODS, "bayes"])
def test_a_pooled_fit_predicts_one_unit_as_it_does_within_the_pool(method):
    sample = unbalanced(1)
    fit = pickle.loads(pickle.dumps(sub_area.fit(sample, methods(method))))
    unit = np.isin(sample.parent, ["p0", "p1", "p7"])
    whole, part = fit.predict(sample), fit.predict(rows_of(sample, unit))
    assert_allclose(part.estimate, whole.estimate[unit], rtol=1e-12)
    assert_allclose(part.mse, whole.mse[unit], rtol=1e-11)
    assert_allclose(part.covariance.shared, whole.covariance.shared[unit], atol=1e-12)


@pytest.mark.parametrize("method", METHODS)
def test_replicates_are_fitted_as_single_samples_are(method):
    sample, settings, rng = unbalanced(2), methods(method), np.random.default_rng(0)
    varied = replace(sample, variance=sample.variance * rng.uniform(0.5, 2, (12, len(sample.y))))
    _, replicates = sub_area.fit(sample, settings).simulate(varied, 12, rng, rng)
    refits = sub_area.refit(replicates, settings)
    together, original = refits.predict(replicates), refits.predict(sample)
    for i in range(12):
        single = replace(sample, y=replicates.y[i], variance=replicates.variance[i])
        fit = sub_area.fit(single, settings)
        assert_allclose(together.estimate[i], fit.predict(single).estimate, atol=1e-9)
        assert_allclose(together.mse[i], fit.predict(single).mse, rtol=1e-8)
        assert_allclose(original.estimate[i], fit.predict(sample).estimate, atol=1e-9)


def test_simulated_samples_have_the_fitted_covariance():
    sample, rng = unbalanced(4), np.random.default_rng(1)
    fit = sub_area.fit(sample, methods())
    truth, drawn = fit.simulate(sample, 40_000, rng, rng)
    dense = Dense(sample, fit.theta)
    assert_allclose(truth.mean(axis=0), sample.X @ fit.beta, atol=0.05)
    assert_allclose(np.cov(truth.T), dense.G, atol=0.03 * fit.theta.sum())
    assert_allclose((drawn.y - truth).var(axis=0), sample.variance, rtol=0.03)


@pytest.mark.parametrize("method", METHODS)
def test_data_on_the_regression_give_zero_components_and_two_warnings(method):
    sample = unbalanced(0)
    sample = replace(sample, y=sample.X.sum(axis=1) + 0 * sample.y)
    fit = sub_area.fit(sample, methods(method))
    assert list(fit.components.items()) == [("area_variance", 0), ("sub_area_variance", 0)]
    assert ["zero" in warning for warning in fit.warnings] == [True, True]
    assert (fit.predict(sample).mse > 0).all()


@pytest.mark.parametrize("method", [*METHODS, "bayes"])
@pytest.mark.parametrize(
    ("parent", "x", "message"),
    [
        ([0, 1, 2, 3, 4, 4], [1, 2, 4, 3, 9, 0], 'only one sampled sub-area.*type = "area"'),
        ([0, 0, 0, 0, 0, 1], [1, 2, 4, 3, 9, 0], 'one parent.*scope = "pooled"'),
        ([0, 0, 0, 1, 1, 2], [1, 1, 1, 3, 3, 0], "too few parents: 2 parents.*Drop terms"),
        ([0, 0, 1, 2, 3, 4], [1, 2, 4, 3, 9, 0], "second sampled sub-area"),
    ],
)
def test_a_model_that_is_not_identified_is_refused(method, parent, x, message):
    y = np.array([3, 1, 4, 1, 5, np.nan])
    sample = sample_of(y, 1 + 0 * y, np.column_stack([np.ones(6), x]), parent)
    with pytest.raises(FitError, match=message):
        sub_area.fit(sample, methods(method))

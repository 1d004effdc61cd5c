"""The area-level posterior against integration by brute force."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import ndtr

import sae_core
from benchmarks.area_mse import Case, measure
from sae_core.errors import FitError
from sae_core.models import area
from tests.core import products
from tests.core.area_dense import Dense, draw, settings_for

LOG_GRID = np.linspace(-25, 25, 401)


def brute_force(dense, given, a=0.0, g=-2.0):
    """Weights on an even grid of log A, and the means and covariances that `given` has there."""
    A = np.exp(LOG_GRID)
    heights = np.array([dense.likelihood(value) for value in A]) - (g * LOG_GRID + a / A) / 2
    weights = np.exp(heights - heights.max())
    means, covariances = map(np.array, zip(*(given(value)[:2] for value in A), strict=True))
    return weights / weights.sum(), means, covariances


def assert_posterior(prediction, weights, means, covariances, level=0.95):
    mean = weights @ means
    covariance = np.tensordot(weights, covariances, 1) + (means - mean).T * weights @ (means - mean)
    sd = np.sqrt(np.diag(covariance))
    assert_allclose(prediction.estimate, mean, atol=1e-6)
    assert_allclose(prediction.mse, sd**2, rtol=1e-5)
    assert (
        np.abs((prediction.covariance.dot(np.eye(len(sd))) - covariance) / np.outer(sd, sd)).max()
        < 1e-3
    )
    spread = np.sqrt(covariances.diagonal(axis1=1, axis2=2))
    for limit, tail in zip(prediction.interval, ((1 - level) / 2, (1 + level) / 2), strict=True):
        assert_allclose(weights @ ndtr((limit - means) / spread), tail, atol=1e-5)


@pytest.mark.parametrize(
    ("design", "prior"),
    [
        ({"m": 20, "scaled": True, "empty": 2}, None),
        ({"m": 12, "A": 0, "spread": 2}, None),
        ({"m": 15, "empty": 1}, {"a": [0.05]}),
        ({"m": 5}, {"a": [4], "g": [6]}),
    ],
    ids=str,
)
def test_matches_brute_force(design, prior):
    sample = draw(1, **design)
    dense, fit = Dense(sample), area.fit(sample, settings_for("bayes", {"level": 0.9}, prior=prior))
    shape = {} if prior is None else {"a": prior["a"][0], "g": prior.get("g", [0])[0]}
    weights, *given = brute_force(dense, dense.blup, **shape)
    assert_posterior(fit.predict(sample), weights, *given, level=0.9)
    assert_allclose(fit.components["area_variance"], weights @ np.exp(LOG_GRID), rtol=1e-5)
    _, betas, Q = brute_force(dense, lambda A: dense.gls(A)[2:0:-1])
    moved = betas - weights @ betas
    assert_allclose(fit.beta, weights @ betas, atol=1e-6)
    expected = np.tensordot(weights, Q, 1) + moved.T * weights @ moved
    assert_allclose(fit.beta_covariance, expected, rtol=1e-4, atol=1e-7)


def test_too_few_areas_for_the_prior_are_refused():
    assert np.isfinite(area.fit(draw(0, m=8), settings_for("bayes")).beta_covariance).all()
    with pytest.raises(FitError, match=r"improper.*needs 8 areas"):
        area.fit(draw(0, m=7), settings_for("bayes"))


def finite_sample():
    rng = np.random.default_rng(2)
    n = rng.integers(2, 9, 14).astype(float)
    return replace(draw(2, m=14, p=2, empty=1), sample_size=n, size=n + rng.integers(1, 12, 14))


@pytest.mark.parametrize("effects", ["area-effects", "element-effects"])
def test_finite_means_match_a_model_of_every_element(effects):
    sample = finite_sample()
    seen, N, by_element = sample.sampled, sample.size.astype(int), effects == "element-effects"
    n = np.where(seen, sample.sample_size, 0).astype(int)
    known = np.where(seen, n * sample.variance, np.nanmedian(n * sample.variance))
    home = np.repeat(np.arange(14), N)
    observed = np.concatenate([np.arange(size) < count for size, count in zip(N, n, strict=True)])
    member = home == np.arange(14)[:, None]
    to_mean, to_direct = member / N[:, None], (member * observed)[seen] / n[seen, None]
    pattern = np.eye(len(home)) if by_element else member.T @ member
    X, y = sample.X[seen], sample.y[seen]

    def kriging(A):
        C = A * pattern + np.diag(known[home])
        W, cross = np.linalg.inv(to_direct @ C @ to_direct.T), to_mean @ C @ to_direct.T
        Q, left = np.linalg.inv(X.T @ W @ X), sample.X - cross @ W @ X
        rows = cross @ W + left @ Q @ X.T @ W
        error = rows @ to_direct - to_mean
        return rows @ y, error @ C @ error.T

    dense = Dense(replace(sample, effect_scale=sample.sample_size**-0.5) if by_element else sample)
    fit = area.fit(sample, settings_for("bayes", finite_population=effects))
    prediction = fit.predict(sample)
    assert_posterior(prediction, *brute_force(dense, kriging))

    rng = np.random.default_rng(0)
    truth, drawn = fit.simulate(sample, 20_000, rng, rng)
    assert_allclose(
        (drawn.y - truth)[:, seen].var(axis=0), prediction.direct_variance[seen], rtol=0.05
    )


def test_a_sample_as_large_as_its_population_is_named():
    sample = finite_sample()
    sample.size[5] = sample.sample_size[5]
    with pytest.raises(FitError, match=r"1 area: 5\."):
        area.fit(sample, settings_for("bayes", finite_population="area-effects"))


def test_posterior_variances_and_intervals_hold_in_repeated_samples():
    (ratio, coverage, _), _ = measure(Case(40), "bayes", 200)
    assert 0.95 < ratio < 1.1
    assert 0.935 < coverage < 0.965


def test_the_log_is_undone_with_the_whole_posterior_variance():
    areas = products.survey((10,))
    areas.loc[9, ["y", "v", "x"]] = np.nan, np.nan, 25
    spec = products.product(model={"method": "bayes", "transform": "log"})
    X = np.column_stack([np.ones(10), areas["x"]])
    logs = sae_core.fay_herriot(np.log(areas["y"]), areas["v"] / areas["y"] ** 2, X, "bayes")
    published = sae_core.estimate(areas, spec).estimates["estimate"]
    assert_allclose(published, np.exp(logs.estimate + logs.mse / 2), rtol=1e-9)

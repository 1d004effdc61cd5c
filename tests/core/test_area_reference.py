"""The area-level estimators against R, and against dense formulas."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from sae_core import fay_herriot
from sae_core.errors import FitError
from sae_core.models import area
from tests.core.area_dense import FREQUENTIST, Dense, draw, sample_of, settings_for


def assert_matches_r(reference, name, method, sample):
    key = method.replace("-", "_")
    expected = pd.read_csv(reference / f"{name}_expected.csv")
    rows = pd.read_csv(reference / "parameters.csv").query("input == @name and model == @key")
    parameters = rows.set_index("parameter")["value"]
    result = fay_herriot(sample.y, sample.variance, sample.X, method)
    assert_allclose(result.estimate, expected[f"{key}_estimate"], rtol=1e-8)
    assert_allclose(result.mse, expected[f"{key}_mse"], rtol=1e-8)
    assert_allclose(result.beta, parameters.filter(like="beta"), rtol=1e-8)
    assert_allclose(result.area_variance, parameters["area_variance"], rtol=1e-8)
    if method == "ml":
        fit = area.fit(sample, settings_for(method))
        assert_allclose(fit.log_likelihood, parameters["log_likelihood"], rtol=1e-8)
    return result


def simulated(reference, name):
    frame = pd.read_csv(reference / f"{name}.csv").assign(one=1.0)
    columns = frame.y, frame.variance, frame[["one", "x1", "x2"]]
    return sample_of(*(column.to_numpy() for column in columns))


@pytest.mark.parametrize("method", ["reml", "ml", "fay-herriot"])
def test_matches_r(reference, method):
    assert not assert_matches_r(
        reference, "area_level", method, simulated(reference, "area_level")
    ).warnings


def test_matches_r_at_the_boundary(reference):
    name = "area_level_boundary"
    result = assert_matches_r(reference, name, "reml", simulated(reference, name))
    assert result.area_variance == 0
    assert "zero" in result.warnings[0]


@pytest.mark.parametrize("method", ["reml", "ml", "fay-herriot"])
def test_matches_r_on_the_milk_data(reference, data, method):
    milk = pd.read_csv(next((data / "sae_milk").glob("*.csv")))
    X = np.column_stack([np.ones(len(milk)), *(milk.MajorArea == k for k in (2, 3, 4))])
    sample = sample_of(milk.yi.to_numpy(), milk.SD.to_numpy() ** 2, X)
    assert_matches_r(reference, "milk", method, sample)


@pytest.mark.parametrize("method", [m for m in FREQUENTIST if m != "wang"])
@pytest.mark.parametrize(
    "design",
    [
        {"m": 25},
        {"m": 25, "scaled": True, "empty": 3},
        {"m": 30, "A": 0, "spread": 3},
        {"m": 20, "A": 1e4, "spread": 2},
        {"m": 6, "A": 0.1},
        {"m": 12, "spread": 0, "p": 1},
    ],
    ids=str,
)
def test_matches_dense_formulas(method, design):
    sample = draw(1, **design)
    prediction = area.fit(sample, settings_for(method)).predict(sample)
    estimate, mse = Dense(sample).eblup(method)
    assert_allclose(prediction.estimate, estimate, rtol=1e-7, atol=1e-8)
    assert_allclose(prediction.mse, mse, rtol=1e-7)


def test_the_factored_covariance_is_the_dense_one():
    sample = draw(2, scaled=True, empty=2)
    fit, dense = area.fit(sample, settings_for()), Dense(sample)
    A = fit.components["area_variance"]
    assert_allclose(fit.predict(sample).covariance.dot(np.eye(25)), dense.blup(A)[1], atol=1e-12)
    assert_allclose(fit.beta_covariance, dense.gls(A)[1])
    assert_allclose(fit.log_likelihood, dense.likelihood(A, restricted=False))


def test_a_fit_of_many_tiles_solves_the_score_equation():
    sample = draw(3, m=20_011)
    A = area.fit(sample, settings_for()).components["area_variance"]
    X, w = sample.X, 1 / (A + sample.variance)
    Q = np.linalg.inv(X.T * w @ X)
    residuals = sample.y - X @ (Q @ (X.T @ (w * sample.y)))
    trace = w.sum() - np.trace(Q @ (X.T * w**2) @ X)
    assert_allclose(((w * residuals) ** 2).sum(), trace, rtol=1e-10)


def two_peaks(far):
    """Precise areas that agree with each other, and noisy ones that lie `far` from them."""
    y = np.array([0.1, -0.1, 0.15, -0.15, 0.2, -0.2, far, -far, far, -far])
    return sample_of(y, np.repeat([0.01, 10.0], [6, 4]), np.ones((10, 1)))


@pytest.mark.parametrize("method", ["reml", "ml"])
@pytest.mark.parametrize(("far", "highest"), [(9.5, 0), (17, 1)])
def test_the_highest_of_two_peaks_is_taken(method, far, highest):
    dense = Dense(two_peaks(far))
    peaks = dense.peaks(lambda A: dense.score(A, method == "reml"))
    assert len(peaks) == 2
    assert dense.area_variance(method) == peaks[highest]
    fit = area.fit(dense.sample, settings_for(method))
    assert_allclose(fit.components["area_variance"], peaks[highest], rtol=1e-8)


def test_hirose_lahiri_gives_areas_different_peaks():
    sample = two_peaks(9.5)
    searched = Dense(sample).adjusted_variances()
    assert searched.max() > 100 * searched.min()
    gamma = area.fit(sample, settings_for("hirose-lahiri")).predict(sample).gamma
    assert_allclose(gamma / (1 - gamma) * sample.variance, searched, rtol=1e-6)


def test_a_rival_peak_at_zero_is_reported(data):
    counties = pd.read_csv(data / "acs_poverty_2023" / "counties.csv").query("state == 'NV'")
    X = np.column_stack([np.ones(len(counties)), np.log(counties[["pop_2021", "snap_2022"]])])
    y, D = np.log(counties.pov_count.to_numpy()), (counties.pov_se / counties.pov_count) ** 2
    result, dense = fay_herriot(y, D, X), Dense(sample_of(y, D.to_numpy(), X))
    assert dense.score(0) < 0 < dense.likelihood(result.area_variance) - dense.likelihood(0)
    assert "second peak at zero" in result.warnings[0]


def test_hirose_lahiri_has_a_common_fit_and_own_variances():
    sample = draw(4, A=0, empty=1)
    fit, dense = area.fit(sample, settings_for("hirose-lahiri")), Dense(sample)
    searched, prediction = dense.adjusted_variances(), fit.predict(sample)
    assert 0 < searched[0] == searched.min()
    assert_allclose(fit.components["area_variance"], searched[0], rtol=1e-6)
    assert_allclose(fit.beta, dense.gls(searched[0])[2], rtol=1e-6)
    own = [dense.blup(A)[1][i, i] for i, A in enumerate(searched)]
    assert_allclose(prediction.covariance.variances(), own, rtol=1e-6)
    rng = np.random.default_rng(0)
    truth, _ = fit.simulate(sample, 20_000, rng, rng)
    assert_allclose(truth.var(axis=0), searched, rtol=0.05)


def test_hirose_lahiri_needs_three_spare_areas():
    with pytest.raises(FitError, match="at least 6 sampled areas"):
        area.fit(draw(0, m=5), settings_for("hirose-lahiri"))


def inventory(A):
    """Areas as in Wang's chapter 2, with σ_w² = 40, no intercept and an area with no covariates."""
    rng = np.random.default_rng(5)
    n = np.append([125, 1, 2], rng.integers(3, 200, 37)).astype(float)
    X, D = rng.uniform(0, 10, (40, 2)), 40 * n**-0.25
    X[3] = 0
    y = X.sum(axis=1) + rng.normal(size=40) * np.sqrt(A * n**0.75 + D * (A > 0))
    return sample_of(y, D, X, effect_scale=n**0.375, weights=n**-0.25, sample_size=n)


def test_wang_follows_chapter_2():
    s = inventory(A=1)
    n, solver = s.sample_size, np.linalg.solve(s.X.T * s.weights @ s.X, s.X.T * s.weights)
    beta, c = solver @ s.y, n * (n > 2) / (n * (n > 2)).sum()
    A = c @ (((s.y - s.X @ beta) ** 2 - s.variance) / n**0.75)
    gamma, V = A / (A + 40 / n), A * n**0.75 + s.variance
    sandwich = solver * V @ solver.T
    residual_maker = np.eye(40) - s.X @ solver
    bias = c @ ((residual_maker**2 @ V - V) / n**0.75)
    g2 = (1 - gamma) ** 2 * np.diag(s.X @ sandwich @ s.X.T)
    g3 = n**1.5 * s.variance**2 / V**3 * 2 * ((c * V / n**0.75) ** 2).sum()

    fit = area.fit(s, settings_for("wang"))
    prediction = fit.predict(s)
    assert_allclose(fit.beta, beta)
    assert_allclose(fit.beta_covariance, sandwich)
    assert_allclose(prediction.estimate, gamma * s.y + (1 - gamma) * (s.X @ beta))
    expected = gamma * s.variance + g2 + 2 * g3 - bias * n**0.75 * (1 - gamma) ** 2
    assert_allclose(prediction.mse, expected)


@pytest.mark.parametrize("method", FREQUENTIST)
def test_the_inventory_floor_gives_half_weight_at_125_points(method):
    sample = inventory(A=0)
    fit = area.fit(sample, settings_for(method, min_variance_ratio=0.008))
    assert_allclose(fit.predict(sample).gamma[0], 0.5)
    assert_allclose(fit.components["area_variance"], 0.008 * 40)
    assert "min_variance_ratio raises" in fit.warnings[0]


def test_a_floor_below_the_estimate_changes_nothing():
    sample = inventory(A=1)
    floored, free = (area.fit(sample, settings_for(min_variance_ratio=r)) for r in (0.008, None))
    assert_allclose(floored.predict(sample).mse, free.predict(sample).mse)
    assert not floored.warnings


def test_without_sample_sizes_the_floor_is_a_share_of_the_median_variance():
    sample = replace(draw(0, A=0), sample_size=np.full(25, np.nan))
    fit = area.fit(sample, settings_for(min_variance_ratio=3))
    assert_allclose(fit.components["area_variance"], 3 * np.median(sample.variance))

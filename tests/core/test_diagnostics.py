import numpy as np
import pandas as pd
import pytest
from scipy import stats

import sae_core
from benchmarks import false_alarms
from benchmarks.false_alarms import draw
from sae_core.diagnostics import diagnose
from sae_core.models import model_for
from sae_core.prediction import Sample
from sae_core.settings import Settings


def fitted(sample, own_fit=True, **model):
    settings = Settings(model={"formula": "a + b", **model})
    fit = model_for(settings.model.type).fit(sample, settings)
    prediction = fit.predict(sample)
    found, by_area = diagnose(sample, fit, prediction, own_fit)
    return fit, prediction, {d.diagnostic: d for d in found}, by_area


def gls(X, V, y):
    Q = np.linalg.inv(X.T @ np.linalg.solve(V, X))
    return Q @ X.T @ np.linalg.solve(V, y), Q


@pytest.mark.parametrize("parents", [None, 8])
def test_residuals_and_influence_are_those_of_deleting_each_area(parents):
    sample = draw(np.random.default_rng(3), 32, parents=parents)
    fit, _, _, by_area = fitted(sample, **({"type": "sub-area", "parent": "p"} if parents else {}))
    X, y, components = sample.X, sample.y, list(fit.components.values())
    V = np.diag(sample.variance + components[-1])
    if parents:
        V += components[0] * (sample.parent[:, None] == sample.parent)
    beta, Q = gls(X, V, y)
    for i in range(32):
        rest = np.arange(32) != i
        b, q = gls(X[rest], V[rest][:, rest], y[rest])
        k = np.linalg.solve(V[rest][:, rest], V[rest, i])
        d = X[i] - k @ X[rest]
        error = y[i] - X[i] @ b - k @ (y[rest] - X[rest] @ b)
        assert by_area["residual"][i] == pytest.approx(
            error / np.sqrt(V[i, i] - k @ V[rest, i] + d @ q @ d)
        )
        assert by_area["influence"][i] == pytest.approx(
            (beta - b) @ np.linalg.solve(Q, beta - b) / 3
        )


def test_a_record_models_residual_is_that_of_the_sample_mean():
    rng = np.random.default_rng(5)
    area = np.repeat(np.arange(14), rng.integers(1, 7, 14))
    x = rng.exponential(size=len(area))
    y = 3 + 4 * x + 2 * rng.normal(size=14)[area] + rng.normal(size=len(area))
    result = sae_core.estimate(
        pd.DataFrame({"area": area, "unit": 1, "x": x, "y": y}),
        sae_core.Product.from_toml(false_alarms.RECORDS),
        population=pd.DataFrame({"area": range(15), "unit": 1, "size": 50, "x": 1.0}),
    )
    of_areas, of_errors = result.coefficients.query("kind == 'component'")["estimate"]
    Z, X = np.eye(14)[area], np.c_[np.ones(len(x)), x]
    V = of_areas * Z @ Z.T + of_errors * np.eye(len(x))
    beta, Q = gls(X, V, y)
    L = (Z / Z.sum(axis=0)).T
    expected = L @ (y - X @ beta) / np.sqrt(np.diag(L @ (V - X @ Q @ X.T) @ L.T))
    np.testing.assert_allclose(result.details["residual"], [*expected, np.nan], rtol=1e-6)
    criteria = result.diagnostics.set_index("diagnostic")["statistic"]
    likelihood = stats.multivariate_normal(X @ beta, V).logpdf(y)
    assert criteria["bic"] == pytest.approx(-2 * likelihood + 4 * np.log(len(x)))


def test_statistics_follow_their_definitions():
    sample = draw(np.random.default_rng(8), 400, area_variance=0.05)
    fit, prediction, found, by_area = fitted(sample)
    gap, direct, model = sample.y - prediction.estimate, sample.variance**0.5, prediction.mse**0.5

    wald = (gap**2 / (direct**2 + model**2)).sum()
    assert found["brown_goodness_of_fit"].statistic == pytest.approx(wald)
    assert found["brown_goodness_of_fit"].p_value == pytest.approx(stats.chi2.sf(wald, 400))

    z = stats.norm.ppf(0.975) * np.sqrt(1 + (model / direct) ** 2) / (1 + model / direct)
    apart = int((np.abs(gap) > z * direct + z * model).sum())
    assert apart
    assert found["brown_interval_overlap"].statistic == pytest.approx(1 - apart / 400)
    assert found["brown_interval_overlap"].p_value == pytest.approx(
        stats.binomtest(apart, 400, 0.05, "greater").pvalue
    )

    correlation = stats.probplot(by_area["residual"])[1][2]
    assert found["normality"].statistic == pytest.approx(correlation**2, abs=2e-4)

    spread = np.sqrt(sample.variance + fit.components["area_variance"])
    deviance = -2 * stats.norm.logpdf(sample.y, sample.X @ fit.beta, spread).sum()
    assert found["aic"].statistic == pytest.approx(deviance + 2 * 4)
    assert found["bic"].statistic == pytest.approx(deviance + np.log(400) * 4)


def test_an_outlier_is_named_once_and_its_figure_is_not():
    sample = draw(np.random.default_rng(2), 60)
    sample.y[17] = 98765
    found = fitted(sample)[2]
    assert [d.diagnostic for d in found.values() if d.warns] == ["outliers"]
    assert found["outliers"].note.endswith(": 17")
    assert not any("9876" in d.note for d in found.values())


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("sampled", [0, 1, 2, 4])
def test_a_tiny_unit_of_a_pooled_fit(sampled):
    whole = draw(np.random.default_rng(1), 40)
    fit = fitted(whole)[0]
    missing = np.where(np.arange(4) < sampled, 0, np.nan)
    part = Sample(
        whole.codes[:4], whole.y[:4] + missing, whole.variance[:4] + missing, whole.X[:4], ()
    )
    found, by_area = diagnose(part, fit, fit.predict(part), False)
    assert np.isfinite(by_area["residual"]).sum() == sampled
    assert np.isfinite([d.statistic for d in found]).all()
    assert "bic" not in [d.diagnostic for d in found]


@pytest.mark.filterwarnings("error")
def test_an_area_that_alone_fixes_a_coefficient_has_no_residual():
    sample = draw(np.random.default_rng(1), 30)
    sample.X[:, 2] = np.arange(30) == 4
    _, _, found, by_area = fitted(sample)
    assert np.flatnonzero(np.isnan(by_area["residual"])).tolist() == [4]
    assert found["outliers"].df == 29


@pytest.mark.parametrize(
    ("scenario", "units"),
    [("50 areas", 400), ("50 areas, variances on 4 df", 300), ("5 areas, pooled fit", 2000)],
)
def test_true_models_rarely_raise_an_alarm(scenario, units):
    tests, overall = false_alarms.rates(false_alarms.TRUE_MODELS[scenario], units)
    assert overall["warned"] <= 0.01
    assert tests["rejects"]["outliers"] < 0.07
    assert not tests["warns"][
        ["brown_goodness_of_fit", "brown_interval_overlap", "influence"]
    ].any()
    if "df" not in scenario:
        assert 0.02 < tests["rejects"]["normality"] < 0.08


@pytest.mark.parametrize(
    ("fault", "diagnostic", "units"),
    list(
        zip(
            false_alarms.FAULTS,
            ["outliers", "normality", "pooled_goodness_of_fit"],
            [60, 40, 300],
            strict=True,
        )
    ),
)
def test_real_faults_raise_one(fault, diagnostic, units):
    tests, overall = false_alarms.rates(false_alarms.FAULTS[fault], units)
    assert overall["warned"] > 0.5
    assert tests["warns"][diagnostic] > 0.3

"""The record model against whole matrices and brute-force integration."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

from benchmarks import record_populations as populations
from benchmarks.record_populations import AREA, DESIGNS, Design, fitted, product
from sae_core.models.record.contrasts import contrasts
from tests.core.dense_records import DenseModel

CASES = {
    **DESIGNS,
    "three stages": Design((*DESIGNS["two-stage"].terms, (["district"], None, 1.5)), ("cluster",)),
    "district slopes": Design(((["district"], "x", 0.5), (["district"], None, 2.0), AREA)),
    "crossed slopes": Design(
        ((["group"], "x", 0.5), AREA, (["cluster"], None, 1.0)),
        ("group", "cluster"),
        {"error_scale": "sqrt(x)"},
    ),
    "crossed alone": Design(((["group"], None, 1.5),), ("group",)),
}


def example(name, flat=False):
    """15 areas, of which the first has no sample and the last is fully enumerated."""
    design, rng = CASES[name], np.random.default_rng(4)
    elements = populations.elements(rng, 15, 12)
    if flat:
        elements["x"] = elements.groupby(["area", *design.cells])["x"].transform("mean")
    elements["y"] = populations.outcomes(rng, elements, design)
    sizes = [0, 1, *rng.integers(2, 8, 12), 99]
    elements.loc[~populations.sampled(rng, elements, sizes), "y"] = np.nan
    dense = DenseModel(
        elements,
        np.column_stack([np.ones(len(elements)), elements["x"]]),
        [term[:2] for term in design.terms],
        elements["x"] if "error_scale" in design.settings else None,
    )
    return elements.dropna(), populations.population_table(elements, design.cells), dense


def matrix_of(covariance):
    return np.array([covariance.dot(row) for row in np.eye(len(covariance.diagonal))])


@pytest.mark.parametrize("method", ["reml", "ml"])
@pytest.mark.parametrize("name", CASES)
def test_the_eblup_and_its_second_order_mse(name, method):
    records, population, dense = example(name)
    unit = fitted(records, population, product(model={**CASES[name].model, "method": method}))
    variances, found = unit.fit.variances, unit.prediction

    score = dense.score(variances, method == "reml") * variances[0]
    assert np.abs(score[variances > 0]).max() < 1e-8
    assert (score[variances == 0] < 0).all()
    assert unit.fit.log_likelihood == pytest.approx(dense.log_likelihood(variances), rel=1e-10)
    gram = dense.projection(variances)[2]
    assert unit.fit.beta_covariance == pytest.approx(np.linalg.inv(gram), rel=1e-8)

    M, G = dense.predictor(variances)
    assert found.estimate == pytest.approx(dense.means @ M @ dense.y, rel=1e-10)
    assert matrix_of(found.covariance) == pytest.approx(dense.means @ G @ dense.means.T, abs=1e-10)
    within_areas = all("area" in by for by, _, _ in CASES[name].terms)
    expected = dense.second_order_mse(variances, method, within_areas)
    within = 1e-5 if variances.all() else 3e-3
    assert found.mse == pytest.approx(expected, rel=within, abs=1e-10)
    assert (found.mse[-1], found.gamma[-1], found.direct_variance[-1], found.gamma[0]) == (
        0,
        1,
        0,
        0,
    )


@pytest.mark.parametrize("name", ["nested error", "unequal errors"])
def test_hendersons_method_as_quadratic_forms(name):
    records, population, dense = example(name)
    unit = fitted(records, population, product(model={**CASES[name].model, "method": "henderson"}))
    psi, ZZ = dense.sampled_parts
    root = np.diag(np.diag(psi) ** -0.5)
    X, Z = root @ dense.X[dense.s], root @ dense.members.T[dense.s]
    about = [root @ (np.eye(dense.n) - A @ np.linalg.pinv(A)) @ root for A in (np.c_[X, Z], X)]
    expectations = [[np.trace(form @ part) for part in (psi, ZZ)] for form in about]
    forms = np.tensordot(np.linalg.inv(expectations), about, 1)
    variances = forms @ dense.y @ dense.y
    assert unit.fit.variances == pytest.approx(variances, rel=1e-10)
    spread = forms @ (variances[0] * psi + variances[1] * ZZ)
    covariance = 2 * np.einsum("kab,lba->kl", spread, spread)
    expected = dense.second_order_mse(variances, "henderson", True, covariance)
    assert unit.prediction.mse == pytest.approx(expected, rel=1e-5, abs=1e-10)


def test_gamma_is_the_usual_shrinkage_with_the_sampling_fraction():
    records, population, _ = example("nested error")
    unit = fitted(records, population, product())
    n, (error, area) = unit.sample.sample_size, unit.fit.variances
    fraction = n / unit.sample.size
    shrinkage = n * area / (n * area + error)
    assert unit.prediction.gamma == pytest.approx(fraction + (1 - fraction) * shrinkage)
    assert unit.prediction.synthetic == pytest.approx(
        unit.fit.beta @ [np.ones(15), population["x"]]
    )


@pytest.mark.parametrize(
    ("name", "prior", "step"),
    [
        ("nested error", None, 0.25),
        ("unequal errors", {"a": [3.0, 0.5], "g": [4.0, 2.0]}, 0.25),
        ("crossed", None, 0.8),
        ("two-stage", {"a": [0.0, 1.0, 2.0]}, 0.7),
        ("districts", {"a": [1.0, 2.0, 2.0], "g": [0.0, 2.0, 4.0]}, 0.6),
    ],
)
def test_the_posterior_by_brute_force(name, prior, step):
    # With covariates constant in cells, the population table tells all that Datta assumes known.
    records, population, dense = example(name, flat=True)
    model = {**CASES[name].model, "method": "bayes", "prior": prior}
    settings = product(model=model, mse={"level": 0.9})
    found = fitted(records, population, settings).prediction
    axes = [np.arange(-8 if prior else -16, 10, step)] * len(CASES[name].terms)
    grid = dense.posterior(axes, **{key: np.array(v) for key, v in (prior or {}).items()})
    weights, ratios, scales, df = grid

    means, covariances, spreads, spread_variances = [], [], [], []
    for mean, G in dense.conditionals(ratios, scales):
        means.append(dense.means @ mean)
        covariances.append(dense.means @ G @ dense.means.T)
        moments = []
        for rows in dense.members > 0:
            F = (np.eye(rows.sum()) - 1 / rows.sum()) / (rows.sum() - 1)
            m, FG = mean[rows], F @ G[np.ix_(rows, rows)]
            square = (2 * np.sum(FG * FG.T) * (df - 2) + 2 * np.trace(FG) ** 2) / (df - 4)
            moments.append([m @ F @ m + np.trace(FG), 4 * m @ FG @ F @ m + square])
        spreads.append(np.array(moments)[:, 0])
        spread_variances.append(np.array(moments)[:, 1])
    means, spreads = np.array(means), np.array(spreads)
    covariance = np.tensordot(weights, covariances, 1) + np.cov(means.T, aweights=weights, ddof=0)
    assert found.estimate == pytest.approx(weights @ means, abs=2e-4)
    assert found.mse == pytest.approx(np.diag(covariance), rel=3e-4, abs=1e-10)
    assert matrix_of(found.covariance) == pytest.approx(covariance, abs=1e-3)
    assert found.details["population_variance"] == pytest.approx(weights @ spreads, rel=3e-4)
    variance = weights @ (spread_variances + (spreads - weights @ spreads) ** 2)
    se = found.details["population_variance_se"]
    assert se == pytest.approx(np.sqrt(variance.clip(0)), rel=2e-3, abs=1e-5)

    def limits(w):
        scale = np.sqrt(np.einsum("i,kij,j->k", w, covariances, w) * (1 - 2 / df))
        parts = stats.t(df, means @ w, scale)
        return [
            optimize.brentq(lambda x, p=p: weights @ parts.cdf(x) - p, -99, 99)
            for p in (0.05, 0.95)
        ]

    areas = np.eye(15)
    assert [limit[1] for limit in found.interval] == pytest.approx(limits(areas[1]), abs=1e-3)
    w = areas[0] - 2 * areas[2] + areas[5]
    (row,) = contrasts(
        records, settings, {"c": {0: 1, 2: -2, 5: 1}}, population=population
    ).itertuples()
    expected = [weights @ means @ w, np.sqrt(w @ covariance @ w), *limits(w)]
    assert [row.estimate, row.se, row.lower, row.upper] == pytest.approx(expected, abs=1e-3)


def test_three_variances_by_brute_force():
    records, population, dense = example("cross-classified")
    prior = {"a": [4.0, 6.0, 6.0, 6.0], "g": [2.0, 8.0, 8.0, 8.0]}
    model = {**CASES["cross-classified"].model, "method": "bayes", "prior": prior}
    unit = fitted(records, population, product(model=model))
    axes = [np.arange(-4.5, 3, 0.6)] * 3
    weights, ratios, scales, _ = dense.posterior(axes, *map(np.array, prior.values()))
    expected = (weights * scales) @ np.c_[np.ones(len(ratios)), ratios]
    assert unit.fit.variances == pytest.approx(expected, rel=2e-3)


def test_categories_and_nonlinear_terms_use_their_own_population_means():
    rng = np.random.default_rng(5)
    elements = populations.elements(rng, 12, 15, groups=3)
    elements["y"] = populations.outcomes(rng, elements, DESIGNS["crossed"])
    elements.loc[~populations.sampled(rng, elements, [0, *[6] * 11]), "y"] = np.nan
    elements["log(x)"], elements["rain"] = np.log(elements["x"]), 1.0 + elements["area"] % 5
    population = populations.population_table(elements, ["group"], ["x", "log(x)", "rain"])
    records = elements.dropna()[["area", "group", "x", "y"]]
    unit = fitted(
        records, population, product(model={"formula": "C(group) * log(x) + x:sqrt(rain)"})
    )

    classes = pd.get_dummies(elements["group"]).to_numpy(float)
    X = np.c_[
        classes, classes * elements[["log(x)"]].to_numpy(), elements["x"] * elements["rain"] ** 0.5
    ]
    dense = DenseModel(elements, X, [AREA[:2]])
    M, _ = dense.predictor(unit.fit.variances)
    assert unit.prediction.estimate == pytest.approx(dense.means @ M @ dense.y, rel=1e-10)
    assert "C(group)[2]:log(x)" in unit.fit.terms

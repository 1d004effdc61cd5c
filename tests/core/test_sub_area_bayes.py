"""Hierarchical Bayes for the sub-area model, against a dense model on a plain grid."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import ndtr

from sae_core.errors import FitError, ProductError
from sae_core.models import sub_area
from sae_core.models.sub_area import bayes
from sae_core.product import Source
from tests.core.sub_area_dense import Dense, matrix, methods, sample_of, unbalanced


def default_prior(sample):
    seen = sample.sampled
    X, y, D = sample.X[seen], sample.y[seen], sample.variance[seen]
    weight = 1 / (np.median(D) + D)
    residual = y - X @ np.linalg.solve(X.T * weight @ X, X.T * weight @ y)
    scale = 4 * (np.median(D) + np.average(residual**2, weights=weight))
    return lambda theta: -2 * np.log1p(theta / scale).sum()


def gamma_prior(_):
    a, g = np.array([3.0, 0.5]), np.array([2.0, 0.0])
    return lambda theta: (-(g / 2 + 1) * np.log(theta) - a / (2 * theta)).sum()


@pytest.mark.parametrize(
    ("prior", "log_prior"), [(None, default_prior), ({"a": [3, 0.5], "g": [2, 0]}, gamma_prior)]
)
def test_posterior_agrees_with_brute_force(prior, log_prior):
    sample = unbalanced(1, m=9)
    fit = sub_area.fit(sample, methods("bayes", prior=prior))
    prediction, log_prior = fit.predict(sample), log_prior(sample)

    axis = np.exp(np.arange(-13, 8, 0.5))
    fits = [Dense(sample, (sv, su)) for sv in axis for su in axis]
    weights = np.exp([d.log_likelihood(True) + log_prior(d.theta) for d in fits])
    weights *= [d.theta.prod() for d in fits]
    weights /= weights.sum()

    def expected(of):
        return np.tensordot(weights, [of(d) for d in fits], 1)

    mean, beta = expected(lambda d: d.blup), expected(lambda d: d.beta)
    covariance = expected(lambda d: d.g1 + d.g2 + np.outer(d.blup - mean, d.blup - mean))
    assert_allclose(list(fit.components.values()), expected(lambda d: d.theta), rtol=1e-4)
    assert_allclose(fit.beta, beta, atol=1e-5)
    spread = expected(lambda d: d.Phi + np.outer(d.beta - beta, d.beta - beta))
    assert_allclose(fit.beta_covariance, spread, rtol=1e-4, atol=1e-6)
    assert_allclose(prediction.estimate, mean, atol=2e-5)
    assert_allclose(prediction.mse, np.diag(covariance), rtol=1e-4)
    sums = np.unique(fits[0].G_by[0], axis=0)
    sums = np.vstack([sums, sums.sum(axis=0)])
    ours = matrix(prediction.covariance)
    assert_allclose(np.diag(sums @ ours @ sums.T), np.diag(sums @ covariance @ sums.T), rtol=2e-3)
    for limit, tail in zip(prediction.interval, (0.025, 0.975), strict=True):
        below = expected(lambda d, at=limit: ndtr((at - d.blup) / np.diag(d.g1 + d.g2) ** 0.5))
        assert_allclose(below, tail, atol=1e-5)


@pytest.mark.parametrize("unit", [1e-7, 1e9])
def test_the_default_prior_knows_no_unit_of_measure_or_order(unit, monkeypatch):
    sample = unbalanced(5)
    first = sub_area.fit(sample, methods("bayes")).predict(sample)
    monkeypatch.setattr(bayes, "_ROWS_AT_ONCE", 12)
    other = replace(
        sample,
        y=sample.y[::-1] * unit,
        variance=sample.variance[::-1] * unit**2,
        X=sample.X[::-1],
        parent=sample.parent[::-1],
    )
    second = sub_area.fit(other, methods("bayes")).predict(other)
    assert_allclose(second.estimate[::-1] / unit, first.estimate, rtol=1e-8)
    assert_allclose(np.array(second.interval)[:, ::-1] / unit, first.interval, rtol=1e-8)
    covariance = matrix(second.covariance)[::-1, ::-1] / unit**2
    assert_allclose(covariance, matrix(first.covariance), atol=1e-8)


def test_two_parents_serve_the_default_prior_but_not_a_flat_one():
    sample = sample_of([3, 1, 4, 15, 19, 12], np.ones(6), np.ones((6, 1)), [0, 0, 0, 1, 1, 1])
    fit = sub_area.fit(sample, methods("bayes"))
    assert np.isfinite(list(fit.components.values())).all()
    assert_allclose(fit.predict(sample).estimate, sample.y, atol=0.6)
    with pytest.raises(FitError, match="improper or has no finite mean"):
        sub_area.fit(sample, methods("bayes", prior={"a": [1, 1]}))


@pytest.mark.parametrize(
    ("prior", "message"),
    [({"a": [0, 1]}, "improper"), ({"a": [1]}, "two values"), ({"a": [1, 1], "g": [1]}, "two")],
)
def test_a_prior_that_cannot_serve_is_refused(prior, message):
    with pytest.raises(ProductError, match=message):
        sub_area.check(methods("bayes", prior=prior), Source(table="t", area="tract"))

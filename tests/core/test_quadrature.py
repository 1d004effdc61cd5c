import numpy as np
import pytest
from scipy import optimize, special, stats

from sae_core.covariance import ErrorCovariance
from sae_core.errors import FitError
from sae_core.models.quadrature import credible_interval, integrate, mix


def log_inverse_gamma(shapes, rates):
    shapes, rates = np.array(shapes), np.array(rates)
    return lambda nodes: (-shapes * nodes - rates * np.exp(-nodes)).sum(axis=1)


@pytest.mark.parametrize(
    ("shapes", "rates", "within"),
    [
        ([1.5], [2.0], 1e-7),
        ([5e5], [3.0], 1e-7),
        ([4.0], [1e9], 1e-7),
        ([2.0, 300.0], [1.0, 50.0], 1e-6),
        ([2.5, 6.0, 40.0], [1.0, 0.01, 500.0], 1e-5),
    ],
)
def test_moments_of_inverse_gamma_variances(shapes, rates, within):
    rule = integrate(log_inverse_gamma(shapes, rates), np.zeros(len(shapes)))
    shapes, rates = np.array(shapes), np.array(rates)
    assert rule.weights @ np.exp(rule.nodes) == pytest.approx(rates / (shapes - 1), rel=within)
    expected = np.log(rates) - special.digamma(shapes)
    assert rule.weights @ rule.nodes == pytest.approx(expected, abs=10 * within)


def test_a_narrow_ridge_across_the_axes():
    covariance = np.array([[1, 0.99], [0.99, 1]]) * 0.04
    rule = integrate(stats.multivariate_normal([1, -2], covariance).logpdf, [0, 0])
    found = np.cov(rule.nodes.T, aweights=rule.weights, ddof=0)
    assert found == pytest.approx(covariance, rel=1e-5)


def test_two_peaks_with_a_deep_valley_between():
    def log_density(nodes):
        return np.logaddexp(*(stats.norm(m, 0.5).logpdf(nodes[:, 0]) for m in (-9, 3)))

    rule = integrate(log_density, [0])
    assert rule.weights @ rule.nodes[:, 0] == pytest.approx(-3, abs=1e-6)


def test_nodes_move_with_the_unit_of_measure():
    one = integrate(log_inverse_gamma([3.0], [2.0]), [0.3])
    other = integrate(log_inverse_gamma([3.0], [2e12]), [0.3 + np.log(1e12)])
    assert other.nodes - np.log(1e12) == pytest.approx(one.nodes, abs=1e-12)
    assert other.weights == pytest.approx(one.weights, abs=1e-12)


@pytest.mark.parametrize(
    ("log_density", "message"),
    [
        (lambda nodes: -np.exp(nodes[:, 0]), "improper"),
        (log_inverse_gamma([0.9], [1.0]), "no finite mean"),
        (lambda nodes: np.where(nodes[:, 0] > 1, np.nan, -(nodes[:, 0] ** 2)), "evaluated"),
        (lambda nodes: np.where(np.abs(nodes[:, 0] - 0.1) < 1, 0, -np.inf), "irregular"),
    ],
)
def test_what_cannot_be_integrated_is_refused(log_density, message):
    with pytest.raises(FitError, match=message):
        integrate(log_density, [0])


@pytest.mark.parametrize("df", [np.inf, 3.0, 30.0, 1e4])
def test_credible_limits_are_the_quantiles_of_the_mixture(df):
    rng = np.random.default_rng(1)
    weights = rng.dirichlet(np.ones(7))
    means, variances = rng.normal(0, 3, (7, 5)), rng.lognormal(0, 2, (7, 5))
    means[:, 4], variances[:, 4] = 2.0, 0.0
    lower, upper = credible_interval(weights, means, variances, 0.9, df)
    for i in range(4):
        parts = stats.t(min(df, 1e12), means[:, i], np.sqrt(variances[:, i] * (1 - 2 / df)))
        for limit, p in ((lower, 0.05), (upper, 0.95)):
            root = optimize.brentq(lambda x, d=parts, p=p: weights @ d.cdf(x) - p, -999, 999)
            assert limit[i] == pytest.approx(root, abs=1e-6)
    assert lower[4] == upper[4] == pytest.approx(2)


@pytest.mark.parametrize(("shapes", "within"), [([3.0], 1e-4), ([3.0, 5.0], 1e-3)])
def test_a_mixture_keeps_its_covariance_in_few_columns(shapes, within):
    rule = integrate(log_inverse_gamma(shapes, shapes), np.zeros(len(shapes)))
    rng = np.random.default_rng(2)
    first, last = np.exp(rule.nodes[:, :1]), np.exp(rule.nodes[:, -1:])
    gamma = first / (first + last**0.5 * rng.lognormal(0, 1, 6))
    means = 100 + gamma * rng.normal(0, 2, 6)
    block = np.array([0, 0, 1, 1, 1, 2])
    shared = (1 - gamma)[..., None] * rng.normal(size=(6, 2)) * np.sqrt(first)[..., None]
    inner = (np.sqrt(last) * (1 - gamma))[..., None]
    parts = [
        (means[i], ErrorCovariance(gamma[i], shared[i], block, inner[i]))
        for i in rule.chunks(100_000)
    ]
    mean, covariance = mix(rule, parts)

    expected = np.cov(means.T, aweights=rule.weights, ddof=0) + np.diag(rule.weights @ gamma)
    expected += np.einsum("k,kip,kjp->ij", rule.weights, shared, shared)
    expected += np.einsum("k,kip,kjp->ij", rule.weights, inner, inner) * (block == block[:, None])
    assert mean == pytest.approx(rule.weights @ means, rel=1e-12)
    assert covariance.variances() == pytest.approx(np.diag(expected), rel=1e-10)
    found = np.array([covariance.dot(row) for row in np.eye(6)])
    assert np.abs(found - expected).max() < within * expected.max()
    assert covariance.shared.shape[1] < 70

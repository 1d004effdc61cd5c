import numpy as np
import pytest
from numpy.testing import assert_allclose

from sae_core.errors import FitError
from tests.core.variance_areas import choose, observe, smooth

P = np.array([0.1, 0.25, 0.6, np.nan])
N = np.array([20, 50, 10, np.nan])


@pytest.mark.parametrize(
    ("transform", "y", "variance"),
    [
        ("none", P, P * (1 - P) / N),
        ("log", np.log(P), (1 - P) / (N * P)),
        ("logit", np.log(P / (1 - P)), 1 / (N * P * (1 - P))),
        ("arcsine", np.arcsin(P**0.5), 1 / (4 * N)),
    ],
)
def test_binomial_variances_take_their_textbook_forms(transform, y, variance):
    used = smooth(observe(P, P * (1 - P) / N, N), choose(transform))
    assert_allclose(used.y, y, rtol=1e-13)
    assert_allclose(used.variance, variance, rtol=1e-13)
    assert_allclose(used.published, P * (1 - P) / N, rtol=0)
    assert_allclose(used.df, N - 1)


def test_a_power_takes_its_slope_between_the_direct_and_synthetic_estimates():
    direct, variance = np.array([0.0, 3.0, 40.0, 9000.0]), np.array([4.0, 2.0, 90.0, 1e6])
    used = smooth(observe(direct, variance), choose(0.375))
    between = (direct + np.mean(direct**0.375) ** (1 / 0.375)) / 2
    assert_allclose(used.variance, 0.375**2 * between**-1.25 * variance)
    assert used.y[0] == 0


def test_a_zero_below_a_negative_trend_has_a_finite_variance():
    X = np.column_stack([np.ones(4), [-9.0, 1, 2, 3]])
    used = smooth(observe([0.0, 0, 400, 900], 16.0), choose(0.5), X)
    assert used.variance[0] == pytest.approx(0.5**2 * 16 / (4 / 2))


@pytest.mark.parametrize(
    ("variance", "n", "step"),
    [(1e-6, 19, 0.5 / 20), (0.02, 19, 0.1), (0.02, np.nan, 0.1), (0.9, np.nan, 0.25)],
)
def test_the_logit_moves_zero_and_one_by_half_an_observation(variance, n, step):
    used = smooth(observe([0, 1, 0.4], variance, n), choose("logit"))
    assert_allclose(used.y[:2], np.array([1, -1]) * np.log(step / (1 - step)))
    assert_allclose(used.variance[:2], variance / (step * (1 - step)) ** 2)
    assert "2 areas (a0, a1)" in used.warnings[0]


def test_a_bound_with_no_sample_size_or_variance_moves_half_way_to_its_nearest_neighbour():
    direct = np.array([0, 0.04, 0.2, 0.3, 0.5, 0.6, 0.7])
    observed = observe(direct, direct * (1 - direct) / 30)
    used = smooth(observed, choose("logit", model="gvf", formula="1"))
    assert used.y[0] == pytest.approx(np.log(0.02 / 0.98))
    assert used.variance[0] == pytest.approx(used.variance[1])
    assert used.published[0] > 0


def test_the_arcsine_leaves_zero_and_one_where_they_are():
    used = smooth(observe([0, 1, 0.4], 0.001, 20), choose("arcsine"))
    assert_allclose(used.y[:2], [0, np.pi / 2])
    assert np.isfinite(used.variance).all()


def test_zero_variances_are_refused_unless_exact():
    observed = observe([5.0, 6, 7], [0, 1e-20, 2])
    with pytest.raises(FitError, match=r"zero or missing in 1 area \(a0\)"):
        smooth(observed, choose())
    used = smooth(observed, choose(zero_is_exact=True))
    assert used.exact.tolist() == [True, True, False]
    assert used.published.tolist() == [0, 0, 2]


def test_a_variance_that_is_only_rounding_error_is_pointed_out():
    assert "(a0)" in smooth(observe([5.0, 6], [1e-20, 2]), choose()).warnings[0]
    assert not smooth(observe([5e9, 6e9], [1, 2]), choose()).warnings


def test_modelled_arcsine_variances_are_not_pulled_down_by_zeros():
    p = np.random.default_rng(1).binomial(20, 0.04, 100) / 20
    used = smooth(observe(p, p * (1 - p) / 20, 20), choose("arcsine", model="gvf"))
    assert (p == 0).mean() > 0.3
    assert_allclose(used.variance, 1 / 80)

"""What must not matter to the area-level model, and the data that strain it."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from sae_core.errors import FitError
from sae_core.models import area
from tests.core.area_dense import FREQUENTIST, METHODS, draw, settings_for, take

WANG_FULLER = {"method": "wang-fuller"}
CHOICES = [settings_for(m) for m in METHODS] + [settings_for(m, WANG_FULLER) for m in FREQUENTIST]
every_choice = pytest.mark.parametrize(
    "choice", CHOICES, ids=lambda s: f"{s.model.method}-{s.mse.method}"
)
samples = st.builds(
    draw,
    seed=st.integers(0, 10_000),
    m=st.integers(10, 40),
    p=st.integers(1, 3),
    A=st.sampled_from([0, 0.2, 1, 500]),
    spread=st.sampled_from([0, 1, 3]),
    empty=st.integers(0, 2),
    scaled=st.booleans(),
).map(lambda s: replace(s, df=np.resize([3, 8, np.inf], len(s.y))))


def predict(sample, choice):
    return area.fit(sample, choice).predict(sample)


def assert_same(estimate, mse, expected, tolerance=1e-8):
    assert (np.abs(estimate - expected.estimate) <= tolerance * np.sqrt(expected.mse)).all()
    assert_allclose(mse, expected.mse, rtol=tolerance)


@every_choice
@settings(max_examples=12)
@given(samples, st.sampled_from([1e-30, 1e-6, 0.37, 1e5, 1e30]))
def test_order_unit_and_coding_do_not_matter(choice, sample, unit):
    rng, (m, p) = np.random.default_rng(0), sample.X.shape
    order, shift = rng.permutation(m), sample.X @ rng.normal(0, 50, p)
    coding = (np.eye(p) + np.triu(rng.normal(size=(p, p)), 1)) * 10.0 ** rng.integers(-9, 9, p)
    changed = replace(
        sample, y=unit * (sample.y + shift), variance=unit**2 * sample.variance, X=sample.X @ coding
    )
    moved, back = predict(take(changed, order), choice), np.argsort(order)
    assert_same(
        moved.estimate[back] / unit - shift, moved.mse[back] / unit**2, predict(sample, choice)
    )


@every_choice
@settings(max_examples=6)
@given(samples)
def test_a_part_is_predicted_as_in_the_whole(choice, sample):
    fit = pickle.loads(pickle.dumps(area.fit(sample, choice)))
    whole = fit.predict(sample)
    for rows in (slice(0, 1), slice(1, 6)):
        part = fit.predict(take(sample, rows))
        assert_same(whole.estimate[rows], whole.mse[rows], part, 1e-10)
        assert_allclose(part.covariance.shared, whole.covariance.shared[rows], atol=1e-10)
    assert (whole.mse > 0).all()
    assert (whole.gamma[~sample.sampled] == 0).all()
    assert (whole.direct_variance[~sample.sampled] == 0).all()
    assert_allclose(whole.total_variance[~sample.sampled], whole.mse[~sample.sampled])


@pytest.mark.parametrize("choice", [c for c in CHOICES if c.model.method != "bayes"])
@pytest.mark.parametrize("variances_vary", [False, True])
def test_refits_are_fits_of_each_replicate(choice, variances_vary):
    sample = replace(draw(6, A=0.3, spread=2, empty=2, scaled=True), df=np.full(25, 4.0))
    rng = np.random.default_rng(1)
    if variances_vary:
        choice = choice.model_copy(
            update={"model": choice.model.model_copy(update={"min_variance_ratio": 0.05})}
        )
    fit = area.fit(sample, choice)
    variance = sample.variance * (rng.chisquare(4, (8, 25)) / 4 if variances_vary else 1)
    truth, drawn = fit.simulate(replace(sample, variance=variance), 8, rng, rng)
    assert np.isfinite(truth).all()
    assert (np.isnan(drawn.y) == ~sample.sampled).all()
    refits = area.refit(drawn, choice)
    own, original = refits.predict(drawn), refits.predict(sample)
    for r in range(8):
        one = replace(sample, y=drawn.y[r], variance=np.broadcast_to(variance, (8, 25))[r])
        fit = area.fit(one, choice)
        assert_same(own.estimate[r], own.mse[r], fit.predict(one))
        assert_same(original.estimate[r], original.mse[r], fit.predict(sample))
    assert original.direct_variance.shape == original.covariance.variances().shape == (8, 25)


@pytest.mark.parametrize("method", METHODS)
def test_changed_data_are_predicted_with_the_old_parameters(method):
    sample = draw(7, A=2)
    fit = area.fit(sample, settings_for(method))
    y, D = np.array([50, 50, np.nan]), np.array([1e-9, 1e9, np.nan])
    prediction = fit.predict(replace(take(sample, slice(3)), y=y, variance=D))
    assert_allclose(prediction.estimate, [50, *(sample.X[1:3] @ fit.beta)], atol=1e-5)
    assert_allclose(prediction.mse[0], 1e-9, rtol=1e-5)


@every_choice
@pytest.mark.parametrize("value", [0.0, 7.0])
def test_identical_estimates_stay_as_they_are(choice, value):
    sample = replace(draw(8), y=np.append(np.nan, np.full(24, value)), df=np.full(25, 3.0))
    prediction = predict(sample, choice)
    assert_allclose(prediction.estimate, value, atol=1e-12)
    assert ((prediction.mse > 0) & np.isfinite(prediction.mse)).all()


@every_choice
def test_an_area_with_no_sample_and_zero_covariates_has_an_error(choice):
    sample = replace(draw(8), y=np.append(np.nan, np.zeros(24)))
    sample.X[0] = 0
    assert 0 < predict(sample, choice).mse[0] < np.inf


@pytest.mark.parametrize("method", ["reml", "fay-herriot", "hirose-lahiri", "bayes"])
def test_extreme_variances_give_their_limits(method):
    """A variance near zero makes an area exact, and a huge one is as good as no sample."""
    sample, choice = draw(9, A=2), settings_for(method)

    def with_first(*variances):
        return replace(sample, variance=np.append(variances, sample.variance[len(variances) :]))

    extreme, mild = (predict(with_first(D, 3 * D), choice) for D in (1e-24, 1e-9))
    assert_allclose(extreme.estimate, mild.estimate, atol=1e-6)
    assert_allclose(extreme.mse[2:], mild.mse[2:], rtol=1e-6)
    assert_allclose(extreme.mse[:2], [1e-24, 3e-24], rtol=1e-3)
    extreme, mild = (predict(with_first(D), choice) for D in (1e20, 1e9))
    assert_same(extreme.estimate, extreme.mse, mild, 1e-6)


def test_variances_beyond_floating_point_are_refused():
    sample = draw(9)
    sample.variance[0] = 1e-200
    with pytest.raises(FitError, match="too wide"):
        area.fit(sample, settings_for())


def test_nearly_collinear_covariates_lose_nothing():
    sample = draw(10, p=2)
    x = sample.X[:, 1]
    centred, raw = (np.column_stack([np.ones(25), v, v**2]) for v in (x, x + 300))
    prediction = predict(replace(sample, X=raw), settings_for())
    assert_same(
        prediction.estimate, prediction.mse, predict(replace(sample, X=centred), settings_for())
    )


def test_rough_moment_estimates_are_reported():
    sample = replace(draw(0, spread=3), y=np.zeros(25))
    assert "unreliable" in predict(sample, settings_for("prasad-rao")).warnings[0]
    assert not predict(sample, settings_for("reml")).warnings

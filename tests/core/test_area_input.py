"""What `fay_herriot` accepts, and the arrays and settings that the area-level model refuses."""

from dataclasses import FrozenInstanceError, replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from sae_core import Product, SaeError, fay_herriot
from sae_core.errors import FitError
from sae_core.models import area
from tests.core.area_dense import METHODS, draw, settings_for

SAMPLE = draw(0, m=12, p=2, empty=1)
ARRAYS = {"y": SAMPLE.y, "variance": SAMPLE.variance, "X": SAMPLE.X}


def with_value(values, at, value):
    changed = values.copy()
    changed[at] = value
    return changed


@pytest.mark.parametrize("method", METHODS)
def test_the_result_is_frozen_and_the_input_untouched(method):
    arrays = {name: values.copy() for name, values in ARRAYS.items()}
    result = fay_herriot(**arrays, method=method)
    assert result.estimate.shape == result.mse.shape == result.gamma.shape == (12,)
    assert result.beta.shape == (2,)
    assert type(result.area_variance) is float
    with pytest.raises(FrozenInstanceError):
        result.area_variance = 1.0
    with pytest.raises(ValueError, match="read-only"):
        result.mse[0] = 1
    for name, values in arrays.items():
        np.testing.assert_array_equal(values, ARRAYS[name])
        assert values.flags.writeable


def test_lists_frames_and_masks_are_arrays():
    expected, y, D, X = fay_herriot(**ARRAYS), *ARRAYS.values()
    for arrays in (
        ([None, *y[1:]], [0, *D[1:]], X.tolist()),
        (pd.Series(y, dtype="Float64"), pd.Series(D), pd.DataFrame(X)),
        (np.ma.masked_equal(np.nan_to_num(y), 0), D, np.asfortranarray(X)),
    ):
        assert_allclose(fay_herriot(*arrays).mse, expected.mse)


def test_one_variance_and_one_column_will_do():
    y = SAMPLE.y[1:]
    assert_allclose(fay_herriot(y, 0.1, np.ones(11)).area_variance, y.var(ddof=1) - 0.1)


def test_effect_scale_and_degrees_of_freedom_reach_the_model():
    sample = replace(draw(1, scaled=True), df=np.full(25, 5.0))
    expected = area.fit(sample, settings_for("reml", {"method": "wang-fuller"})).predict(sample)
    result = fay_herriot(
        sample.y, sample.variance, sample.X, effect_scale=sample.effect_scale, df=5
    )
    assert_allclose(result.mse, expected.mse)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"method": "REML2"}, "Did you mean 'reml'"),
        ({"y": ["a"] * 12}, "y must be an array of numbers"),
        ({"y": SAMPLE.y + 1j}, "complex"),
        ({"y": SAMPLE.X}, "y must have one value for each area"),
        ({"y": with_value(SAMPLE.y, 4, np.inf)}, "y must be finite.*position 4"),
        ({"y": np.full(12, np.nan)}, r"more areas with a direct estimate \(0\)"),
        ({"y": [], "variance": [], "X": np.ones((0, 1))}, "more areas with a direct estimate"),
        ({"variance": SAMPLE.variance[1:]}, "one for each of the 12 areas"),
        ({"variance": with_value(SAMPLE.variance, 3, 0)}, "variance must be positive.*position 3"),
        ({"variance": with_value(SAMPLE.variance, 3, np.nan)}, "variance must be positive"),
        ({"X": SAMPLE.X.T}, "X must have a row for each"),
        ({"X": [[1, 2], [1]]}, "X must be an array of numbers"),
        ({"X": with_value(SAMPLE.X, (7, 1), np.nan)}, "X must be finite.*position 7"),
        ({"X": pd.DataFrame(SAMPLE.X[:, [0, 1, 1]], columns=list("abc"))}, "b, c are collinear"),
        ({"X": np.column_stack([np.ones(12), np.arange(12) == 0])}, "column 1 of X is always zero"),
        ({"effect_scale": np.arange(12)}, "effect_scale must be positive.*position 0"),
        ({"df": 0}, "df must be at least 1"),
        ({"df": 5, "method": "bayes"}, "leave out df"),
    ],
)
def test_bad_arrays_are_named(changes, message):
    with pytest.raises(SaeError, match=message):
        fay_herriot(**{**ARRAYS, **changes})


FINITE = {"method": "bayes", "finite_population": "element-effects"}


@pytest.mark.parametrize(
    ("model", "message"),
    [
        ({"weights": "x"}, 'weights needs method = "wang"'),
        ({"method": "bayes", "min_variance_ratio": 0.1}, "set a prior instead"),
        ({"method": "bayes", "prior": {"a": [0]}}, "improper"),
        ({"method": "bayes", "prior": {"a": [1, 1]}}, "one `a` and one `g`"),
        ({"method": "bayes", "prior": {"a": [1], "g": []}}, "one `a` and one `g`"),
        ({**FINITE, "method": "reml"}, 'needs method = "bayes"'),
        ({**FINITE, "transform": "log"}, "cannot go with a transform"),
        ({**FINITE, "effect_scale": "x"}, "no area effects"),
    ],
)
def test_settings_with_no_method_are_refused(model, message):
    source = {
        "table": "t",
        "area": "a",
        "estimate": "y",
        "se": "s",
        "size": "N",
        "sample_size": "k",
    }
    with pytest.raises(ValueError, match=message):
        Product.model_validate({"name": "p", "source": source, "model": {"formula": "x", **model}})


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"weights": np.zeros(12)}, "weights must be positive"),
        ({"sample_size": np.ones(12)}, "than 2"),
    ],
)
def test_wang_needs_weights_and_samples(changes, message):
    with pytest.raises(FitError, match=message):
        area.fit(replace(SAMPLE, **changes), settings_for("wang"))


def test_the_warnings_of_the_prediction_are_returned():
    variance = np.append(1e-3, np.full(19, 10.0))
    y = 0.8 * np.random.default_rng(0).normal(0, variance**0.5)
    warnings = fay_herriot(y, variance, np.ones(20), "prasad-rao").warnings
    assert any("1 area (0) are unreliable" in warning for warning in warnings)


@pytest.mark.parametrize(
    ("spread", "last", "warns"), [(0.7, np.nan, 1), (3, np.nan, 0), (0.7, 0, 0)]
)
def test_hirose_lahiri_warns_when_areas_with_no_sample_rest_on_a_weak_variance(spread, last, warns):
    y = np.append(np.tile([-spread, spread], 10), last)
    warnings = fay_herriot(y, 1, np.ones(21), "hirose-lahiri").warnings
    assert sum("1 area with no sample (20)" in warning for warning in warnings) == warns

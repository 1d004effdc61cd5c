"""Areas and settings for the tests of the variance stage."""

import numpy as np

from sae_core.observed import Observed
from sae_core.settings import Settings
from sae_core.variance import fit_variance_model, sampling_variances


def observe(direct, variance, n=np.nan, df=None, third=np.nan, **data):
    direct = np.asarray(direct, dtype=float)
    n, variance, third = (np.full(direct.shape, v, dtype=float) for v in (n, variance, third))
    df = n - 1 if df is None else np.full(direct.shape, df, dtype=float)
    codes = np.array([f"a{i}" for i in range(len(direct))], dtype=object)
    size = np.full(direct.shape, np.nan)
    return Observed(codes, codes, direct, variance, n, df, third, size, {"n": n, **data})


def choose(transform="none", fit=None, **variance):
    model = {"formula": "x", "transform": transform, **(fit or {})}
    return Settings.model_validate({"model": model, "variance": variance})


def smooth(observed, settings, X=None):
    X = np.ones((len(observed), 1)) if X is None else X
    return sampling_variances(observed, X, settings, fit_variance_model(observed, X, settings))


def survey(rng, m=60, sizes=(3, 13), mean_exponent=0.0):
    """Normal estimates with χ² variances: the areas, their regressors and true variances."""
    x, n = rng.uniform(0, 1, m), rng.integers(*sizes, m)
    mean = 40 + 120 * x
    true = 300 / n * (mean / 100) ** mean_exponent
    direct = mean + rng.normal(0, 5, m) + rng.normal(0, true**0.5)
    observed = observe(direct, true * rng.chisquare(n - 1) / (n - 1), n)
    return observed, np.column_stack([np.ones(m), x]), true

"""The area-level model for arrays, with no product file."""

from dataclasses import dataclass
from functools import cache
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from sae_core.errors import InputError, first_few, suggest
from sae_core.models.area.methods import ESTIMATORS, fit
from sae_core.prediction import Sample
from sae_core.settings import Model, Mse, Settings

Method = Literal["reml", "ml", "fay-herriot", "prasad-rao", "hirose-lahiri", "wang", "bayes"]
_METHODS = (*ESTIMATORS, "bayes")


@dataclass(frozen=True)
class FayHerriot:
    """A fit of the area-level model. Its arrays are read-only."""

    estimate: np.ndarray
    mse: np.ndarray
    gamma: np.ndarray
    """The weight on each direct estimate; 0 with no sample."""
    beta: np.ndarray
    beta_covariance: np.ndarray
    area_variance: float
    warnings: tuple[str, ...]


def fay_herriot(
    y: ArrayLike,
    variance: ArrayLike,
    X: ArrayLike,
    method: Method = "reml",
    *,
    effect_scale: ArrayLike | None = None,
    df: ArrayLike | None = None,
) -> FayHerriot:
    """Fit y_i = x_i'β + z_i b_i + e_i, and estimate each area's true value and its MSE.

    `y` holds the direct estimates, with NaN for an area that has no sample, and `variance` their
    sampling variances. `X` has a row for each area, and holds its own intercept. `effect_scale`
    is z_i. With `df`, the variances' degrees of freedom, the MSE is Wang and Fuller's. Areas are
    matched by position. Raises `SaeError` for arrays that cannot be fitted.
    """
    if method not in _METHODS:
        raise InputError(f"unknown method {method!r}. {suggest(str(method), _METHODS)}")
    if method == "bayes" and df is not None:
        raise InputError("method 'bayes' takes the variances as known: leave out df")
    direct, regressors = _numbers(y, "y"), _numbers(X, "X")
    if direct.ndim != 1:
        raise InputError(f"y must have one value for each area, but its shape is {direct.shape}")
    n, seen = len(direct), ~np.isnan(direct)
    regressors = regressors[:, None] if regressors.ndim == 1 else regressors
    if regressors.ndim != 2 or len(regressors) != n or not regressors.shape[1]:
        raise InputError(
            f"X must have a row for each of the {n:,} areas and at least one column, but its "
            f"shape is {regressors.shape}"
        )
    _require(~np.isinf(direct), "y must be finite, or NaN for an area with no sample")
    _require(np.isfinite(regressors), "X must be finite")
    D = _by_area(variance, "variance", n)
    _require(
        ~seen | (np.isfinite(D) & (D > 0)), "variance must be positive and finite where y is given"
    )
    z = freedom = None
    if effect_scale is not None:
        z = _by_area(effect_scale, "effect_scale", n)
        _require((z > 0) & (z < np.inf), "effect_scale must be positive and finite")
    if df is not None:
        freedom = _by_area(df, "df", n)
        _require((freedom >= 1) | ~seen, "df must be at least 1, or infinite for a known variance")
    names = getattr(X, "columns", (f"column {j} of X" for j in range(regressors.shape[1])))
    terms = tuple(map(str, names))
    if seen.sum() <= len(terms):
        raise InputError(
            f"there must be more areas with a direct estimate ({seen.sum()}) than columns of X "
            f"({len(terms)})"
        )

    sample = Sample(np.arange(n), direct, D, regressors, terms, effect_scale=z, df=freedom)
    fitted = fit(sample, _settings(method, df is not None))
    prediction = fitted.predict(sample)
    arrays = prediction.estimate, prediction.mse, prediction.gamma
    estimate, mse, gamma, beta, covariance = map(
        _read_only, (*arrays, fitted.beta, fitted.beta_covariance)
    )
    A = fitted.components["area_variance"]
    warnings = (*fitted.warnings, *prediction.warnings)
    return FayHerriot(estimate, mse, gamma, beta, covariance, A, warnings)


@cache
def _settings(method: Method, estimated_variances: bool) -> Settings:
    mse = Mse(method="wang-fuller" if estimated_variances else "analytic")
    return Settings(model=Model(formula="1", method=method), mse=mse)


def _numbers(values: ArrayLike, name: str) -> np.ndarray:
    try:
        if hasattr(values, "to_numpy") and hasattr(values, "isna"):
            return values.to_numpy(dtype=float, na_value=np.nan)
        if np.iscomplexobj(values):
            raise ValueError("some are complex")
        if np.ma.isMaskedArray(values):
            return np.ma.asarray(values, dtype=float).filled(np.nan)
        return np.asarray(values, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be an array of numbers: {error}") from None


def _by_area(values: ArrayLike, name: str, n: int) -> np.ndarray:
    numbers = _numbers(values, name)
    if numbers.shape not in ((), (n,)):
        raise InputError(
            f"{name} must be one number, or one for each of the {n:,} areas, but its shape is "
            f"{numbers.shape}"
        )
    return numbers if numbers.ndim else np.full(n, numbers)


def _require(holds: np.ndarray, rule: str) -> None:
    if not holds.all():
        rows = np.flatnonzero(~holds.reshape(len(holds), -1).all(axis=1))
        raise InputError(f"{rule}. That fails at position {first_few(rows)} (counting from 0)")


def _read_only(values: np.ndarray) -> np.ndarray:
    values.flags.writeable = False
    return values

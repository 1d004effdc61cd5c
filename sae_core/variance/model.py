"""Fitting a variance model, to the areas of one unit or of all."""

from dataclasses import dataclass

import numpy as np

from sae_core.errors import FitError, counted
from sae_core.formula import INTERCEPT
from sae_core.observed import Observed
from sae_core.settings import Settings
from sae_core.transforms import transform_for
from sae_core.variance import scale
from sae_core.variance.groups import root_bias
from sae_core.variance.regression import Basis, lack_of_fit, regress
from sae_core.variance.regressors import Regressors, area_columns, regressors_for
from sae_core.variance.trend import Trend, fit_trend

SPARE_AREAS = 3
"""Positive variances needed beyond the number of coefficients."""
FACE_VALUE_DF = 1e6
"""For when no area has known degrees of freedom, so that all scatter counts as lack of fit."""
_FLATTENED = (
    "The positive variances are too few or too erratic to fix the variance model's slopes, which "
    "are shrunk toward zero."
)

Coefficients = tuple[tuple[str, float, float], ...]


@dataclass(frozen=True)
class VarianceFit:
    """A fitted variance model. It holds nothing the size of the data, and applies to any rows."""

    regressors: Regressors
    trend: Trend
    closest: float
    """See `scale.closest_to_bounds`."""
    typical_df: float
    """Stands for unknown degrees of freedom."""
    basis: Basis
    parameters: np.ndarray
    """The level, then the slopes on `basis`."""
    error: np.ndarray
    """A matrix E such that the parameters' covariance is E E'."""
    lack_of_fit: float
    """The relative variance of true variances about the model."""
    scatter: float
    """The same on the log scale, among the positive variances."""
    root_ratio: float
    """Positive direct standard errors over modelled ones, on average."""
    coefficients: Coefficients
    fitted_to: tuple[int, float]
    warnings: tuple[str, ...]

    def is_own(self, observed: Observed) -> bool:
        """Whether it was fitted to exactly these areas."""
        return self.fitted_to == _signature(observed)

    def predict(self, offset: np.ndarray, Z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Variances (n,), and the loadings (n, k) of their logs on independent unit errors."""
        rows = np.column_stack([np.ones(len(Z)), self.basis.apply(Z)])
        return np.exp(offset + rows @ self.parameters), rows @ self.error


def fit_variance_model(observed: Observed, X: np.ndarray, settings: Settings) -> VarianceFit | None:
    """Fit the model of `[variance]`; None for direct variances. X holds the mean's regressors."""
    if settings.variance.model == "direct":
        return None
    transform = transform_for(settings.model.transform)
    closest = scale.closest_to_bounds(observed)
    trend = fit_trend(observed, scale.transformed(observed, transform, closest), X, settings)
    reference = scale.reference_points(observed, X, transform, closest, trend)
    direct = scale.carried(observed, transform, reference)
    data = area_columns(observed, trend.expected(X, observed.direct), settings)
    regressors = regressors_for(settings, data)
    offset, Z, terms = regressors.evaluate(data)

    served = observed.sampled & defined(offset, Z)
    rows = informative(observed, direct, settings) & served
    known = observed.df[rows & ~np.isnan(observed.df)]
    typical_df = float(np.median(known)) if len(known) else FACE_VALUE_DF
    v, df = direct[rows] * np.exp(-offset[rows]), working_df(observed, typical_df)[rows]
    positive = v > 0
    _require_areas(int(positive.sum()), 1)
    basis = Basis.of(Z[served])
    Z = basis.apply(Z[rows])
    count = 1 + Z.shape[1]
    _require_areas(int(positive.sum()), count)
    with np.errstate(all="ignore"):
        fit = regress(v, df, Z, positive, settings.variance.model == "power")
        ratio = v / fit.predict(Z)
    if not np.isfinite(ratio).all():
        raise FitError(
            "the variance model gives variances that are not finite. Put the regressors of "
            "[variance] formula on the log scale"
        )
    misfit = lack_of_fit(ratio, df, fit.level_weights, count)

    # The level is estimated at the weighted centre of Z, where the slopes' error leaves it alone.
    error = np.zeros((count, count))
    error[0, 0] = np.sqrt(fit.level_weights**2 @ (misfit + (1 + misfit) * 2 / df))
    error[1:, 1:] = np.linalg.cholesky(fit.slope_covariance)
    error[0, 1:] = -fit.level_weights @ Z @ error[1:, 1:]
    parameters = np.append(fit.level, fit.slopes)
    return VarianceFit(
        regressors,
        trend,
        closest,
        typical_df,
        basis,
        parameters,
        error,
        misfit,
        float(fit.scatter),
        float(np.mean(np.sqrt(ratio[positive]) / root_bias(df[positive]))),
        (*_coefficients(terms, basis, parameters, error), ("lack_of_fit", misfit**0.5, np.nan)),
        _signature(observed),
        (_FLATTENED,) if fit.retained < 0.5 else (),
    )


def working_df(observed: Observed, typical: float) -> np.ndarray:
    return np.minimum(np.where(np.isnan(observed.df), typical, observed.df), FACE_VALUE_DF)


def informative(observed: Observed, direct: np.ndarray, settings: Settings) -> np.ndarray:
    """The areas whose direct variances a model learns from.

    Zeros count, except under the arcsine. There every other variance is already about 1/(4n),
    whatever the proportion, so zeros would only pull the level down.
    """
    no_zeros = settings.variance.zero_is_exact or settings.model.transform == "arcsine"
    rows = (direct > 0 if no_zeros else direct >= 0) & ~(observed.df <= 0)
    if settings.variance.model == "power":
        rows &= observed.sample_size > 2  # δ of Wang (2.11)
    return rows


def defined(offset: np.ndarray, Z: np.ndarray) -> np.ndarray:
    return np.isfinite(offset) & np.isfinite(Z).all(axis=-1)


def _signature(observed: Observed) -> tuple[int, float]:
    return len(observed), float(np.nansum(observed.variance))


def _require_areas(areas: int, coefficients: int) -> None:
    if areas < coefficients + SPARE_AREAS:
        raise FitError(
            f"the variance model has {counted(areas, 'area')} with a positive variance, degrees "
            f"of freedom and all its regressors, and needs at least {coefficients + SPARE_AREAS}"
        )


def _coefficients(
    terms: tuple[str, ...], basis: Basis, parameters: np.ndarray, error: np.ndarray
) -> Coefficients:
    """The parameters on the user's own regressors. A term that never varied has none."""
    slopes = basis.rotation / basis.lengths[:, None]
    back = np.zeros((1 + len(terms), len(parameters)))
    back[0, 0], back[0, 1:], back[1:, 1:] = 1, -basis.centre @ slopes, slopes
    estimates, errors = back @ parameters, np.linalg.norm(back @ error, axis=1)
    idle = np.append(False, np.abs(basis.rotation).sum(axis=1) < 1e-9)
    estimates[idle] = errors[idle] = np.nan
    return tuple(zip((INTERCEPT, *terms), estimates.tolist(), errors.tolist(), strict=True))

"""Choosing each area's sampling variance: direct, modelled or exact."""

from dataclasses import replace

import numpy as np

from sae_core.errors import FitError, counted, first_few
from sae_core.observed import Observed
from sae_core.settings import Settings
from sae_core.transforms import Logit, Power, transform_for
from sae_core.variance import scale
from sae_core.variance.groups import check_variances
from sae_core.variance.model import VarianceFit, defined, informative, working_df
from sae_core.variance.refitting import Refitter
from sae_core.variance.regressors import SYNTHETIC, area_columns
from sae_core.variance.trend import column_or_ones, fit_trend
from sae_core.variance.variances import ModelError, Variances


def sampling_variances(
    observed: Observed, X: np.ndarray, settings: Settings, model: VarianceFit | None
) -> Variances:
    """The variances of one unit, under its own or a pooled `model`, or the direct ones for None."""
    direct = _direct(observed, X, settings, model)
    if model is not None:
        return _modelled(direct, observed, X, settings, model)
    inexact = observed.sampled & ~direct.exact
    if (lacking := inexact & ~(direct.variance > 0)).any():
        raise FitError(
            f"the sampling variance is zero or missing in {_areas(observed, lacking)}. "
            'Set [variance] model = "gvf" to fill it in'
        )
    if (tiny := inexact & scale.negligible(observed)).any():
        warning = (
            f"The sampling variance is zero but for rounding error in {_areas(observed, tiny)}, "
            'whose direct estimates count as exact. [variance] model = "gvf" would replace it.'
        )
        return replace(direct, warnings=(*direct.warnings, warning))
    return direct


def _direct(
    observed: Observed, X: np.ndarray, settings: Settings, model: VarianceFit | None
) -> Variances:
    transform = transform_for(settings.model.transform)
    closest = model.closest if model else scale.closest_to_bounds(observed)
    y = scale.transformed(observed, transform, closest)
    trend = model.trend if model else None
    if trend is None and isinstance(transform, Power):
        trend = fit_trend(observed, y, X, settings)
    reference = scale.reference_points(observed, X, transform, closest, trend)
    exact = scale.negligible(observed) & settings.variance.zero_is_exact
    published = np.where(observed.sampled, np.where(exact, 0, observed.variance), np.nan)
    with np.errstate(all="ignore"):
        variance = np.where(published == 0, 0, published * transform.derivative(reference) ** 2)
    warnings: tuple[str, ...] = ()
    if isinstance(transform, Logit) and (moved := np.isin(observed.direct, (0, 1)) & ~exact).any():
        warnings = (
            f"The estimate is exactly 0 or 1 in {_areas(observed, moved)}; for the logit it is "
            "moved inward by half an observation.",
        )
    # A variance that is there has at least one degree of freedom, whatever the sample size says.
    df = np.maximum(observed.df, 1)
    return Variances(y, variance, published, df, exact, reference, warnings=warnings)


def _modelled(
    direct: Variances, observed: Observed, X: np.ndarray, settings: Settings, model: VarianceFit
) -> Variances:
    transform, options = model.trend.transform, settings.variance
    data = area_columns(observed, model.trend.expected(X, observed.direct), settings)
    offset, Z, _ = model.regressors.evaluate(data)
    with np.errstate(all="ignore"):
        fitted, loadings = model.predict(offset, Z)
        v = scale.carried(observed, transform, direct.reference)
        ratio = v / fitted
        published = fitted / transform.derivative(direct.reference) ** 2
    df, own = working_df(observed, model.typical_df), model.is_own(observed)
    inexact = observed.sampled & ~direct.exact
    usable = (v > 0) & (df > 0)
    available = defined(offset, Z) & np.isfinite(fitted) & (fitted > 0)
    warnings = [*direct.warnings, *model.warnings]
    warnings += _undefined(observed, inexact & ~available, v > 0, model)

    learnt = informative(observed, v, settings) & available
    rows = learnt & usable
    check = check_variances(
        ratio[rows],
        fitted[rows],
        df[rows],
        data[SYNTHETIC][rows],
        observed.sample_size[rows],
        model.scatter,
        None if own else model.root_ratio,
    )
    keep = observed.sample_size > (options.keep_direct_above or np.inf)
    fell_back = False
    if check and check.fails and options.on_failed_check == "direct":
        fell_back = True
        warnings.append(
            f"{check.failure('variance')}, so the unit falls back to direct variances with the "
            "Wang-Fuller MSE."
        )
    modelled = inexact & available & ~(usable & (keep | fell_back))

    variance = np.where(modelled, fitted, direct.variance)
    c, evidence = model.lack_of_fit, np.where(usable, df / 2, 0)
    refitter = Refitter(
        model,
        {name: data[name] for name in (*model.regressors.columns, SYNTHETIC)},
        X,
        column_or_ones(settings.model.weights, observed),
        direct.y,
        variance,
        df,
        learnt,
        options.model == "power",
    )
    error = ModelError(
        modelled,
        np.where(modelled[:, None], loadings, 0),
        np.where(modelled & usable, (ratio - 1) * c * evidence / (1 + c + c * evidence), 0),
        np.where(modelled, c / (1 + c * evidence), 0),
        column_or_ones(settings.model.effect_scale, observed),
        np.arange(len(observed)),
        c,
        refitter if own else None,
    )
    return replace(
        direct,
        variance=variance,
        published=np.where(modelled, published, direct.published),
        df=np.where(modelled, np.inf, direct.df),
        fell_back=fell_back,
        warnings=tuple(warnings),
        coefficients=model.coefficients,
        check=check,
        error=error,
    )


def _undefined(
    observed: Observed, rows: np.ndarray, positive: np.ndarray, model: VarianceFit
) -> list[str]:
    """Areas for which the model has no value keep their direct variance, if they have one."""
    if not rows.any():
        return []
    cause = f"a regressor made from {first_few(model.regressors.columns)} is missing or undefined"
    if (lacking := rows & ~positive).any():
        raise FitError(
            f"the variance model cannot fill in {_areas(observed, lacking)}: {cause}. "
            "Supply the value, or change [variance]"
        )
    return [f"The direct variance is kept in {_areas(observed, rows)}: {cause}."]


def _areas(observed: Observed, rows: np.ndarray) -> str:
    return f"{counted(int(rows.sum()), 'area')} ({first_few(observed.codes[rows])})"

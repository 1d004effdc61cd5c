"""Fitting one unit, or giving it the pooled fit, or falling back to its direct estimates."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from sae_core.chain.back_transform import Estimates, Layout, to_published
from sae_core.chain.pools import PooledFit
from sae_core.chain.samples import coding_for, fit_sample, sample_of
from sae_core.chain.smoothing import Smoothed
from sae_core.covariance import ErrorCovariance
from sae_core.diagnostics import diagnose
from sae_core.errors import FitError, counted, first_few
from sae_core.prediction import Fit, Prediction, Sample
from sae_core.result import Diagnostic
from sae_core.variance import skew_bias, unit_checks, widen


@dataclass(frozen=True, eq=False)
class Fitted:
    """A unit after the fit. `sample` and `prediction` cover the areas at `layout.modelled`."""

    smoothed: Smoothed
    kind: str
    """`own`, `pooled` or `direct`."""
    layout: Layout
    estimates: Estimates
    prediction: Prediction
    sample: Sample | None = None
    fit: Fit | None = None
    pool: str | None = None
    details: dict[str, np.ndarray] = field(default_factory=dict)
    group_checks: list[dict[str, Any]] = field(default_factory=list)
    diagnostics: list[Diagnostic] = field(default_factory=list)
    warnings: tuple[str, ...] = ()


def fit_unit(smoothed: Smoothed, pooled: PooledFit | FitError | None) -> Fitted:
    settings, observed, rows = smoothed.settings, smoothed.unit.observed, smoothed.modelled
    if not rows.any():
        return keep_direct(smoothed)
    own, pool = not smoothed.takes_pooled_fit, None
    if own:
        sample = sample_of(smoothed, coding_for([smoothed], settings))
        fit = fit_sample(sample, settings)
    elif isinstance(pooled, PooledFit):
        sample, fit, pool = sample_of(smoothed, pooled.coding), pooled.fit, pooled.name
    else:
        raise FitError(f"the pooled fit, which the unit needs, failed: {pooled}")
    prediction = fit.predict(sample)
    diagnostics, details = diagnose(sample, fit, prediction, own)
    groups: list[dict[str, Any]] = []
    if smoothed.variances:
        variances, modelled = smoothed.variances.take(rows), observed.take(rows)
        groups, checks = unit_checks(modelled, variances, prediction)
        diagnostics = [*diagnostics, *checks]
        details = {**details, "skew_bias": skew_bias(modelled, variances, prediction, settings)}
        if settings.mse.method != "bootstrap":
            only = pooled.only_unit if isinstance(pooled, PooledFit) else None
            alone = own or only == smoothed.unit.name
            prediction = widen(prediction, variances, settings, shared_fit=not alone)
    layout = _layout(smoothed, prediction)
    estimates = to_published(prediction, np.nan_to_num(observed.direct), layout, settings.model)
    if (lost := ~np.isfinite(estimates.value + estimates.mse)).any():
        raise FitError(
            f"the model gives no finite estimate for {first_few(observed.codes[lost])}. "
            "Look for a covariate that is far outside the range of the sampled areas"
        )
    warnings = (*fit.warnings, *prediction.warnings, *(d.note for d in diagnostics if d.warns))
    return Fitted(
        smoothed,
        "own" if own else "pooled",
        layout,
        estimates,
        prediction,
        sample,
        fit,
        pool,
        {**details, **prediction.details},
        groups,
        diagnostics,
        (*smoothed.warnings, *warnings, *_gaps(smoothed, layout)),
    )


def keep_direct(smoothed: Smoothed, failure: str | None = None) -> Fitted:
    """Publish the unit's direct estimates, since its fit failed or no area can be modelled."""
    observed, before = smoothed.unit.observed, smoothed
    smoothed = replace(smoothed, modelled=np.zeros(len(observed), dtype=bool))
    none = np.zeros(0)
    covariance = ErrorCovariance(none, np.zeros((0, 0)))
    prediction = Prediction(none, none, covariance, none, none, none, none, none)
    layout = _layout(smoothed, prediction)
    exact = smoothed.settings.variance.zero_is_exact & (observed.variance == 0)
    if smoothed.variances:
        exact = smoothed.variances.exact
    if (unusable := layout.kept & ~(layout.variance > 0) & ~exact).any():
        raise FitError(
            f"{failure}. Its direct estimates cannot stand in, as they have no positive variance "
            f"for {first_few(observed.codes[unusable])}"
        )
    direct = np.nan_to_num(observed.direct)
    estimates = to_published(prediction, direct, layout, smoothed.settings.model)
    fell = [f"The direct estimates are published, since the unit failed: {failure}."]
    warnings = (*smoothed.warnings, *(fell if failure else ()), *_gaps(before, layout))
    return Fitted(smoothed, "direct", layout, estimates, prediction, warnings=warnings)


def _layout(smoothed: Smoothed, prediction: Prediction) -> Layout:
    observed, modelled = smoothed.unit.observed, smoothed.modelled
    sampled, limit = observed.sampled, smoothed.settings.model.limit
    slope = sampled.astype(float)
    if smoothed.variances:
        variance, rows = np.nan_to_num(smoothed.variances.published), modelled & sampled
        slope[rows] = np.sqrt(variance[rows] / smoothed.variances.variance[rows])
    else:
        variance = np.nan_to_num(observed.variance)
        variance[modelled] = prediction.direct_variance
        # The model's variances are steadier, but a unit's only sampled area keeps the survey's.
        if sampled.sum() == 1 and (rows := (observed.variance > 0) & (variance > 0)).any():
            slope[rows] = np.sqrt(observed.variance[rows] / variance[rows])
            variance[rows] = observed.variance[rows]
    reach = None
    if limit:
        se = np.sqrt(np.where(observed.variance > 0, observed.variance, variance))
        reach = np.where(sampled, np.maximum(limit.at_least, limit.se * se), np.inf)
    return Layout(modelled, sampled & ~modelled, sampled, variance, slope, reach)


def _gaps(smoothed: Smoothed, layout: Layout) -> list[str]:
    """Warnings about the areas that the model could not serve."""
    unit, found = smoothed.unit, []
    codes = unit.observed.codes
    bare = layout.kept & ~smoothed.modelled & (layout.variance > 0) & (not smoothed.failure)
    if bare.any():
        found.append(
            f"The direct estimate is kept for {counted(bare.sum(), 'area')} with a missing "
            f"covariate: {first_few(codes[bare])}."
        )
    if (lost := ~layout.available).any():
        found.append(
            f"No estimate is available for {counted(lost.sum(), 'area')}, which the unit's figures "
            f"and the aggregates leave out: {first_few(codes[lost])}."
        )
    if unit.means and (sizeless := np.isnan(unit.observed.size) & layout.available).any():
        found.append(
            f"The unit's mean and the aggregates leave out {counted(sizeless.sum(), 'area')} "
            f"with no size: {first_few(codes[sizeless])}."
        )
    return found

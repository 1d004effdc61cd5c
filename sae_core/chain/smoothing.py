"""Choosing a unit's sampling variances: direct, or from its own or the pooled variance model."""

from dataclasses import dataclass

import numpy as np

from sae_core.errors import FitError
from sae_core.formula import Design, parse_formula
from sae_core.observed import Observed
from sae_core.planning import Unit
from sae_core.settings import Settings
from sae_core.variance import VarianceFit, Variances, fit_variance_model, sampling_variances


@dataclass(frozen=True)
class PooledVariance:
    design: Design
    model: VarianceFit | None


@dataclass(frozen=True, eq=False)
class Smoothed:
    """A unit after the variance stage."""

    unit: Unit
    settings: Settings
    """The unit's own, with the Wang–Fuller MSE if its variance model failed its check."""
    variances: Variances | None
    """None for records, whose model estimates its own, and after a failure."""
    modelled: np.ndarray
    """The areas that the model predicts: they have covariates and are not exact."""
    warnings: tuple[str, ...] = ()
    failure: str | None = None

    @property
    def takes_pooled_fit(self) -> bool:
        model = self.settings.model
        sampled = self.modelled & self.unit.observed.sampled
        return model.scope == "pooled" or sampled.sum() < model.min_areas


def pool_variances(observed: Observed, settings: Settings) -> PooledVariance:
    design = parse_formula(settings.model.formula).design(observed.data)
    X, _ = design.matrix(observed.data)
    return PooledVariance(design, fit_variance_model(observed, X, settings))


def smooth(unit: Unit, settings: Settings, pooled: PooledVariance | FitError | None) -> Smoothed:
    """Apply the variance settings. `pooled` is the error that it raised, if it has no fit."""
    observed = unit.observed
    if observed.records is not None:
        return Smoothed(unit, settings, None, np.ones(len(observed), dtype=bool))
    formula = parse_formula(settings.model.formula)
    X, _ = formula.design(observed.data).matrix(observed.data)
    model, warnings = None, []
    if settings.variance.model != "direct":
        own = settings.variance.scope == "unit"
        if own and observed.sampled.sum() >= settings.model.min_areas:
            try:
                model = fit_variance_model(observed, X, settings)
            except FitError as error:
                warnings.append(f"The pooled variance model stands in for the unit's own: {error}.")
        if model is None:
            if not isinstance(pooled, PooledVariance):
                raise FitError(f"the pooled variance model cannot be fitted: {pooled}")
            model, (X, _) = pooled.model, pooled.design.matrix(observed.data)
    variances = sampling_variances(observed, X, settings, model)
    if variances.fell_back:
        variant = settings.mse.variant if settings.mse.method == "wang-fuller" else None
        mse = settings.mse.model_copy(update={"method": "wang-fuller", "variant": variant})
        settings = settings.model_copy(update={"mse": mse})
    modelled = formula.complete(observed.data) & ~variances.exact
    return Smoothed(unit, settings, variances, modelled, (*warnings, *variances.warnings))

"""The variance models and fits that are pooled over all units."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache
from typing import TypeVar

from sae_core.chain.replicates import batches, draw
from sae_core.chain.samples import Coding, coding_for, fit_sample, join_samples, sample_of
from sae_core.chain.smoothing import PooledVariance, Smoothed, pool_variances, smooth
from sae_core.errors import FitError
from sae_core.formula import parse_formula
from sae_core.models import model_for
from sae_core.observed import Observed
from sae_core.planning import Plan, Unit
from sae_core.prediction import Fit, Refits
from sae_core.settings import Model, Mse, Settings, Variance
from sae_core.transforms import transform_for

T = TypeVar("T")


@dataclass(frozen=True, eq=False)
class PooledFit:
    name: str
    """The same for units whose errors share this fit's."""
    coding: Coding
    fit: Fit
    refits: tuple[tuple[int, Refits], ...]
    """For the bootstrap: each batch's number of replicates, and their fits."""
    only_unit: str | None
    """The name of the unit, if the pool has just one."""


@dataclass(frozen=True, eq=False)
class Pools:
    """What each unit may take from the pool. A pool that cannot be fitted holds its error."""

    variances: dict[str, PooledVariance | FitError]
    fits: dict[str, PooledFit | FitError]

    def for_unit(self, name: str) -> "Pools":
        return Pools(
            {name: self.variances[name]} if name in self.variances else {},
            {name: self.fits[name]} if name in self.fits else {},
        )


def fit_pools(plan: Plan, base: Plan | None = None) -> Pools:
    """Fit what the units of `plan` need, on the input of `base` if this is a rerun.

    A pooled fit has the model settings of the unit that takes it. Every unit enters it with its
    own variance settings.
    """
    everyone = list((base.widened(plan) if base else plan).units.values())

    @cache
    def variance_pool(variance: Variance, model: Model) -> PooledVariance | FitError | None:
        if variance.model == "direct":
            return None
        observed = Observed.join([_in_domain(unit, model).observed for unit in everyone])
        settings = Settings.model_construct(variance=variance, model=model)
        return _or_error(lambda: pool_variances(observed, settings))

    def smoothed(unit: Unit, model: Model) -> Smoothed | FitError:
        settings = unit.settings.model_copy(update={"model": model})
        pooled = variance_pool(settings.variance, _essence(model))
        return _or_error(lambda: smooth(_in_domain(unit, model), settings, pooled))

    @cache
    def fit_pool(model: Model, mse: Mse, variance: Variance) -> PooledFit | FitError:
        settings = Settings.model_construct(variance=variance, model=model, mse=mse)
        members = [s for unit in everyone if isinstance(s := smoothed(unit, model), Smoothed)]
        members = [replace(s, settings=settings) for s in members if s.modelled.any()]
        return _or_error(lambda: _fit(members, settings))

    pools = Pools({}, {})
    for name, unit in plan.units.items():
        model = unit.settings.model
        if pooled := variance_pool(unit.settings.variance, _essence(model)):
            pools.variances[name] = pooled
        own = smoothed(unit, model) if _may_pool(unit) else None
        if isinstance(own, Smoothed) and own.takes_pooled_fit and own.modelled.any():
            pools.fits[name] = fit_pool(_essence(model), own.settings.mse, own.settings.variance)
    return pools


def _fit(members: list[Smoothed], settings: Settings) -> PooledFit:
    if not members:
        raise FitError("no area has its covariates and a sampling variance")
    coding = coding_for(members, settings)
    samples = [sample_of(member, coding) for member in members]
    whole = join_samples(samples)
    fit = fit_sample(whole, settings)
    refits = []
    if settings.mse.method == "bootstrap":
        for batch, count in enumerate(batches(whole, settings.mse.replicates)):
            drawn = [
                draw(m, s, fit, batch, count)[1] for m, s in zip(members, samples, strict=True)
            ]
            refits.append(
                (count, model_for(settings.model.type).refit(join_samples(drawn), settings))
            )
    # Fits that differ only in how they estimate the variances have much the same errors.
    model = settings.model
    name = repr(
        (model.formula, model.transform, model.random, model.method == "bayes", model.prior)
    )
    only_unit = members[0].unit.name if len(members) == 1 else None
    return PooledFit(name, coding, fit, tuple(refits), only_unit)


def _essence(model: Model) -> Model:
    """Without the settings that leave a pooled fit as it is."""
    return model.model_copy(update={"scope": "pooled", "limit": None, "bias_correction": True})


def _may_pool(unit: Unit) -> bool:
    """False where the unit surely has enough areas, which saves smoothing it twice."""
    settings, observed = unit.settings, unit.observed
    if settings.model.scope == "pooled" or settings.variance.zero_is_exact:
        return True
    usable = observed.sampled
    if observed.records is None:
        usable = usable & parse_formula(settings.model.formula).complete(observed.data)
    return bool(usable.sum() < settings.model.min_areas)


def _in_domain(unit: Unit, model: Model) -> Unit:
    """Without the areas that another unit's transform cannot take."""
    if model.transform == unit.settings.model.transform:
        return unit
    transform, direct = transform_for(model.transform), unit.observed.direct
    outside = (direct < transform.lower) | (direct > transform.upper)
    outside |= (direct == 0) & (model.transform == "log")
    return replace(unit, observed=unit.observed.take(~outside))


def _or_error(attempt: Callable[[], T]) -> T | FitError:
    try:
        return attempt()
    except FitError as error:
        return error

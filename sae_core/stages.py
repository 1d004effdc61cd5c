"""The stages from validated input to a result. A flow wraps each in a task."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from sae_core.chain.assembly import assemble
from sae_core.chain.benchmarking import Benchmarked, benchmark_unit
from sae_core.chain.fitting import Fitted, fit_unit, keep_direct
from sae_core.chain.measuring import Measured, measure_unit
from sae_core.chain.pools import PooledFit, Pools, fit_pools
from sae_core.chain.smoothing import Smoothed, smooth
from sae_core.errors import FitError
from sae_core.output_rules import output_rules
from sae_core.planning import Plan, Unit, plan

__all__ = [
    "Benchmarked",
    "Fitted",
    "Measured",
    "Plan",
    "Pools",
    "Smoothed",
    "Unit",
    "assemble",
    "benchmark",
    "fit",
    "fit_pools",
    "measure",
    "measure_all",
    "model_variances",
    "output_rules",
    "plan",
]


def model_variances(unit: Unit, pools: Pools) -> Smoothed:
    with _naming(unit):
        try:
            return smooth(unit, unit.settings, pools.variances.get(unit.name))
        except FitError as error:
            if not unit.direct_on_failure:
                raise
            none = np.zeros(len(unit.observed), dtype=bool)
            return Smoothed(unit, unit.settings, None, none, failure=str(error))


def fit(smoothed: Smoothed, pools: Pools) -> Fitted:
    with _naming(smoothed.unit):
        if smoothed.failure:
            return keep_direct(smoothed, smoothed.failure)
        try:
            return fit_unit(smoothed, pools.fits.get(smoothed.unit.name))
        except FitError as error:
            if not smoothed.unit.direct_on_failure:
                raise
            return keep_direct(smoothed, str(error))


def benchmark(fitted: Fitted) -> Benchmarked:
    smoothed = fitted.smoothed
    with _naming(smoothed.unit):
        try:
            return benchmark_unit(fitted)
        except FitError as error:
            if not smoothed.unit.direct_on_failure:
                raise
            return benchmark_unit(keep_direct(smoothed, str(error)))


def measure(benchmarked: Benchmarked, pools: Pools) -> Measured:
    pooled = pools.fits.get(benchmarked.unit.name)
    with _naming(benchmarked.unit):
        return measure_unit(benchmarked, pooled if isinstance(pooled, PooledFit) else None)


def measure_all(plan: Plan, base: Plan | None = None) -> list[Measured]:
    """Take every unit through its stages, one after another. The error names all that fail."""
    pools, done, failures = fit_pools(plan, base), [], []
    for unit in plan.units.values():
        try:
            done.append(measure(benchmark(fit(model_variances(unit, pools), pools)), pools))
        except FitError as error:
            failures.append(str(error))
    if failures:
        more = [f"and {len(failures) - 10:,} more units"] if len(failures) > 10 else []
        raise FitError("\n".join(failures[:10] + more))
    return done


@contextmanager
def _naming(unit: Unit) -> Iterator[None]:
    try:
        yield
    except (FitError, np.linalg.LinAlgError) as error:
        raise FitError(f"unit {unit.name}: {error}") from None

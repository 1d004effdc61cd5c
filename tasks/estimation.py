"""The statistical stages. They touch no file, so those of a unit can run on any machine."""

from sae_core import history, stages
from sae_core.ingest import Ingested
from sae_core.result import Result
from sae_warehouse.records import Stored
from tasks.stage import Sealed, stage


@stage("plan")
def plan(ingested: Sealed[Ingested]) -> Sealed[stages.Plan]:
    return Sealed(stages.plan(ingested.value))


@stage("pooled fits")
def fit_pools(plan: Sealed[stages.Plan], amended: Sealed[Stored] | None) -> Sealed[stages.Pools]:
    base = history.base_plan(amended.value.recipe) if amended else None
    return Sealed(stages.fit_pools(plan.value, base))


@stage("variances", "variances {unit}")
def model_variances(
    unit: str, data: Sealed[stages.Unit], pools: Sealed[stages.Pools]
) -> Sealed[stages.Smoothed]:
    return Sealed(stages.model_variances(data.value, pools.value))


@stage("fit", "fit {unit}")
def fit(
    unit: str, data: Sealed[stages.Smoothed], pools: Sealed[stages.Pools]
) -> Sealed[stages.Fitted]:
    return Sealed(stages.fit(data.value, pools.value))


@stage("benchmark", "benchmark {unit}")
def benchmark(unit: str, data: Sealed[stages.Fitted]) -> Sealed[stages.Benchmarked]:
    return Sealed(stages.benchmark(data.value))


@stage("mse", "mse {unit}")
def measure(
    unit: str, data: Sealed[stages.Benchmarked], pools: Sealed[stages.Pools]
) -> Sealed[stages.Measured]:
    return Sealed(stages.measure(data.value, pools.value))


@stage("assemble")
def assemble(plan: Sealed[stages.Plan], measured: list[Sealed[stages.Measured]]) -> Sealed[Result]:
    return Sealed(stages.assemble(plan.value, [unit.value for unit in measured]))


@stage("amend")
def amend(
    stored: Sealed[Stored], plan: Sealed[stages.Plan], measured: list[Sealed[stages.Measured]]
) -> Sealed[Result]:
    units = [unit.value for unit in measured]
    return Sealed(history.amend(stored.value.result, stored.value.recipe, plan.value, units))

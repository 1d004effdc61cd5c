"""Reruns: a version is the release that it descends from, with its amendments in order."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

from sae_core import stages
from sae_core.chain.assembly import finals_of
from sae_core.chain.national import Final
from sae_core.errors import InputError, first_few
from sae_core.ingest import ingest
from sae_core.inputs import Selection
from sae_core.product import Changes, Product
from sae_core.result import Result
from sae_core.rules import enforce
from sae_core.stages import Measured, Plan


@dataclass(frozen=True, eq=False)
class Amendment:
    """One rerun, with the whole input as it was then read."""

    selection: Selection
    units: tuple[str, ...]
    changes: Changes = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Recipe:
    """All that defines a version."""

    product: Product
    selection: Selection
    amendments: tuple[Amendment, ...] = ()


def base_plan(recipe: Recipe) -> Plan:
    """The plan of the release, on whose input the pooled fits of every rerun rest."""
    return stages.plan(ingest(recipe.selection, recipe.product))


def amend(previous: Result, recipe: Recipe, plan: Plan, measured: Iterable[Measured]) -> Result:
    """`previous`, whose recipe is `recipe`, with the plan's units replaced."""
    _require_no_area_lost(previous, plan)
    earlier: dict[str, Final] = {}
    if plan.ingested.members or plan.ingested.national:
        # Covariances are not stored: the stored input gives them again.
        for step, units in _steps(recipe):
            earlier = finals_of(step, {each.unit.name: each for each in units}, earlier)
    return stages.assemble(plan, measured, previous, earlier)


def replay(recipe: Recipe) -> Result:
    """Validate and compute a version from its input, reruns included."""
    result: Result | None = None
    earlier: dict[str, Final] = {}
    for plan, units in _steps(recipe):
        if result:
            _require_no_area_lost(result, plan)
        result = stages.assemble(plan, units, result, earlier)
        enforce(stages.output_rules(plan, result))
        if recipe.amendments:
            earlier = finals_of(plan, {each.unit.name: each for each in units}, earlier)
    assert result
    return result


def _require_no_area_lost(previous: Result, plan: Plan) -> None:
    """An area that left a rerun's units for one that is carried over would be in neither."""
    areas, units = plan.ingested.table.areas, plan.ingested.unit_names
    had = previous.review["area"][previous.review["unit"].isin(units)]
    kept = areas["area"][areas["unit"].isin(units)]
    lost = areas[areas["area"].isin(had[~had.isin(kept)])]
    if len(lost):
        places = lost["area"] + " (now in " + lost["unit"].fillna("no unit") + ")"
        raise InputError(
            f"a rerun of {first_few(units)} would drop areas that are still in the source: "
            f"{first_few(places)}. If an area has moved to another unit, rerun both units together."
        )


def _steps(recipe: Recipe) -> Iterator[tuple[Plan, list[Measured]]]:
    def validated(selection: Selection, amendment: Amendment | None = None) -> Plan:
        rerun = (amendment.units, amendment.changes) if amendment else (None, None)
        ingested = ingest(selection, recipe.product, *rerun)
        enforce(ingested.rule_sets)
        return stages.plan(ingested)

    base = validated(recipe.selection)
    yield base, stages.measure_all(base)
    for amendment in recipe.amendments:
        plan = validated(amendment.selection, amendment)
        yield plan, stages.measure_all(plan, base)

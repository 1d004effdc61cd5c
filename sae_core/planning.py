"""Validated input, cut into the units that are estimated side by side."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from sae_core.errors import counted, first_few
from sae_core.ingest import Ingested, ingest
from sae_core.intake.area_table import NUMBERS, bounds_of
from sae_core.intake.plausibility import doubts
from sae_core.intake.totals import Total
from sae_core.observed import Observed
from sae_core.product import Product
from sae_core.settings import Settings
from sae_core.transforms import transform_for


@dataclass(frozen=True)
class Grouping:
    """How one unit's areas fall into the members of a grouping."""

    members: np.ndarray
    """The codes of the members that the unit touches."""
    numbers: np.ndarray
    """For each area, its position in `members`; -1 if it is in none."""
    crosses_units: bool


@dataclass(frozen=True, eq=False)
class Unit:
    """All that is needed to estimate one unit, apart from pooled fits."""

    name: str
    observed: Observed
    settings: Settings
    total: Total | None
    groupings: dict[str, Grouping]
    means: bool
    """Whether areas are means, weighted by size, and not totals."""
    direct_on_failure: bool

    @property
    def weights(self) -> np.ndarray:
        """What each area counts for in a sum."""
        return np.nan_to_num(self.observed.size) if self.means else np.ones(len(self.observed))

    @property
    def under_national_total(self) -> bool:
        return bool(self.settings.benchmark and self.settings.benchmark.national)

    @property
    def bounds(self) -> tuple[np.ndarray, np.ndarray]:
        """The product's limits for each area, within those of the transform."""
        transform, n = transform_for(self.settings.model.transform), len(self.observed)
        low, high = (
            self.observed.data[b] if isinstance(b, str) else np.full(n, b, dtype=float)
            for b in bounds_of(self.settings)
        )
        return np.fmax(low, transform.lower), np.fmin(high, transform.upper)


@dataclass(frozen=True, eq=False)
class Plan:
    """The units in play: all of them, or those of a rerun."""

    ingested: Ingested
    units: dict[str, Unit]
    warnings: tuple[str, ...]

    @property
    def product(self) -> Product:
        return self.ingested.product

    def widened(self, rerun: "Plan") -> "Plan":
        """This plan, with the further columns that the changes of a rerun name."""
        changes = rerun.ingested.changes
        if not changes or not {"model", "variance"} & set(changes):
            return self
        ingested = ingest(self.ingested.selection, self.product, changes=changes)
        for unit in rerun.units.values():
            ingested.table.read(unit.settings, self.product)
        return plan(ingested)


def plan(ingested: Ingested) -> Plan:
    """Cut input that has passed its rules into units."""
    product, table = ingested.product, ingested.table
    areas = table.areas
    everything = Observed(
        codes=areas["area"].to_numpy(object),
        labels=areas["label"].to_numpy(object),
        parents=areas["parent"].to_numpy(object),
        data=table.data,
        records=table.records,
        **{name: areas[name].to_numpy() for name in NUMBERS},
    )
    warnings = [*ingested.warnings, *doubts(ingested.in_play(areas), product, ingested.source)]
    crossing = {}
    for name, members in ingested.members.items():
        pairs = pd.DataFrame({"member": members, "unit": areas["unit"]}).dropna().drop_duplicates()
        crossing[name] = not pairs["member"].is_unique
        if len(outside := everything.codes[pd.isna(members)]):
            warnings.append(
                f"{name} is empty for {counted(len(outside), 'area')}, which no aggregate by it "
                f"includes: {first_few(outside)}."
            )
    means = product.population.target == "mean" if product.population else bool(product.source.size)
    units = {}
    for name, settings in ingested.settings.items():
        rows = ingested.slices[name]
        groupings = {
            by: _grouping(members[rows], crossing[by]) for by, members in ingested.members.items()
        }
        units[name] = Unit(
            name,
            everything.take(rows),
            settings,
            ingested.totals.get(name),
            groupings,
            means,
            product.checks.on_unit_failure == "direct",
        )
    return Plan(ingested, units, tuple(warnings))


def _grouping(members: np.ndarray, crosses_units: bool) -> Grouping:
    numbers, distinct = pd.factorize(members)
    return Grouping(distinct, numbers, crosses_units)

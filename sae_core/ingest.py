"""The first stage: from one period's tables to areas, totals, and the rules that they must keep."""

from collections.abc import Sequence
from dataclasses import astuple, dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from sae_core.codes import code_text, match_codes
from sae_core.errors import InputError, suggest
from sae_core.inputs import Selection
from sae_core.intake.area_table import AreaTable, area_table, covariate_names
from sae_core.intake.fingerprints import digest
from sae_core.intake.input_rules import column_rules, method_rules
from sae_core.intake.joins import joined_source
from sae_core.intake.totals import Total, national_total, unit_totals
from sae_core.models import model_for
from sae_core.product import Changes, Product, settings_for
from sae_core.rules import RuleSet
from sae_core.settings import Settings


@dataclass(frozen=True, eq=False)
class Ingested:
    """Input that is shaped but not yet validated."""

    product: Product
    selection: Selection
    table: AreaTable
    slices: dict[str, slice]
    """The rows of every unit of the source."""
    settings: dict[str, Settings]
    """Of the units in play: all of them, or those of a rerun."""
    totals: dict[str, Total]
    national: Total | None
    members: dict[str, np.ndarray]
    """For each grouping, the member that each area belongs to."""
    rule_sets: list[RuleSet]
    warnings: tuple[str, ...]
    is_rerun: bool
    changes: Changes | None

    @property
    def period(self) -> str:
        return self.selection.period

    @property
    def unit_names(self) -> tuple[str, ...]:
        return tuple(self.settings)

    @property
    def source(self) -> pd.DataFrame:
        """The joined rows of the units in play, with `unit` and `area` added."""
        return self.in_play(self.table.source)

    def in_play(self, rows: pd.DataFrame) -> pd.DataFrame:
        return rows[rows["unit"].isin(self.settings)] if self.is_rerun else rows

    @cached_property
    def unit_fingerprints(self) -> dict[str, str]:
        """A digest of what the product reads for each unit. A rerun's changes do not enter it."""
        if self.is_rerun:
            return ingest(self.selection, self.product).unit_fingerprints
        table = self.table
        columns = [table.areas[name].to_numpy() for name in sorted(table.areas)]
        columns += [table.data[name] for name in sorted(table.data)] + [*self.members.values()]
        found = {}
        for unit, rows in self.slices.items():
            totals = [t and astuple(t) for t in (self.totals.get(unit), self.national)]
            records = () if table.records is None else table.records.take(rows).contents()
            found[unit] = digest([totals, *(c[rows] for c in columns), *records])
        return found

    @property
    def fingerprint(self) -> str:
        return digest([self.period, self.unit_fingerprints])


def ingest(
    selection: Selection,
    product: Product,
    units: Sequence[str] | None = None,
    changes: Changes | None = None,
) -> Ingested:
    """Shape the input. For a rerun, only `units` are in play, with `changes` to their settings."""
    stated = {unit: settings_for(product, unit) for unit in (None, *product.overrides)}
    frame, rule_sets, warnings = joined_source(selection, product, covariate_names(stated.values()))
    table = area_table(frame, selection, _naming(product, changes))
    codes = table.areas["unit"]
    slices = {
        str(unit): slice(rows[0], rows[-1] + 1)
        for unit, rows in codes.groupby(codes).indices.items()
    }
    slices = dict(sorted(slices.items(), key=lambda item: item[1].start))
    names = list(slices)
    overridden = {_unit(key, names, "[overrides] names"): key for key in product.overrides}
    settings = {unit: stated[overridden.get(unit)] for unit in names}
    playing = settings
    if units is not None:
        named = {_unit(unit, names, "the rerun names") for unit in units}
        playing = {
            unit: settings_for(product, overridden.get(unit, unit), changes)
            for unit in names
            if unit in named
        }
        settings = settings | playing
    for each in _distinct([*stated.values(), *playing.values()]):
        table.read(each, product)
    groupings = [product.model.parent, *(aggregate.by for aggregate in product.aggregates)]
    members = {name: table.text(name) for name in groupings if name}

    in_play = codes.isin(playing).to_numpy() | (units is None)
    rule_sets += [_in_play(rule_set, playing, units) for rule_set in _model_rules(table, product)]
    rule_sets.append(column_rules(table, product, in_play))
    for each in _distinct(list(playing.values())):
        rows = codes.isin([unit for unit in playing if playing[unit] == each]).to_numpy()
        rule_sets.append(method_rules(table, product, each, rows))

    totals: dict[str, Total] = {}
    specs = {unit: s.benchmark.totals for unit, s in settings.items() if s.benchmark}
    for spec in _distinct([spec for spec in specs.values() if spec]):
        having = [unit for unit in specs if specs[unit] == spec]
        checked = np.array([unit in playing for unit in having])
        found, rule_set = unit_totals(selection, product, spec, having, checked)
        totals |= found
        rule_sets.append(rule_set)
    national = None
    if product.benchmark and product.benchmark.national:
        national, national_rules = national_total(selection, product, product.benchmark.national)
        rule_sets += national_rules
    return Ingested(
        product,
        selection,
        table,
        slices,
        playing,
        totals,
        national,
        members,
        [rule_set for rule_set in rule_sets if rule_set.rules and len(rule_set.frame)],
        tuple(warnings),
        units is not None,
        changes,
    )


def _naming(product: Product, changes: Changes | None) -> Product:
    """`product`, with a rerun's changes among its overrides so that their columns are read."""
    if not changes:
        return product
    extra = {"\0": {section: dict(values) for section, values in changes.items()}}
    return product.model_copy(update={"overrides": product.overrides | extra})


def _unit(code: object, names: list[str], who: str) -> str:
    (position,) = match_codes([code_text(code)], names)
    if position < 0:
        raise InputError(
            f"{who} the unknown unit {code!r}, which the source lacks. {suggest(str(code), names)}"
        )
    return names[position]


def _distinct(items: list[Any]) -> list[Any]:
    found: list[Any] = []
    for item in items:
        if item not in found:
            found.append(item)
    return found


def _model_rules(table: AreaTable, product: Product) -> list[RuleSet]:
    own = getattr(model_for(product.model.type), "rule_sets", None)
    return [*table.rule_sets, *(own(table.areas, product) if own else ())]


def _in_play(rule_set: RuleSet, playing: dict[str, Settings], units: object) -> RuleSet:
    """A rerun is not stopped by the rows of other units."""
    frame = rule_set.frame
    if units is None or "unit" not in frame:
        return rule_set
    rows = frame["unit"].isin(playing) | frame["unit"].isna()
    return replace(rule_set, frame=frame[rows].reset_index(drop=True))

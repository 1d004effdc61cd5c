"""One row for each area, with the source's columns under the names that the stages use."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from sae_core.codes import as_text, code_order, match_codes
from sae_core.columns import as_numbers, find_column, get_column, holds_categories
from sae_core.errors import InputError
from sae_core.expression import Expression, parse_expression
from sae_core.formula import parse_formula
from sae_core.inputs import Selection, rows_of
from sae_core.models import model_for
from sae_core.normal import normal_quantile
from sae_core.product import Product
from sae_core.rules import RuleSet
from sae_core.settings import Settings

ONE_UNIT = "all"
SAMPLE_SIZE = "n"
"""What formulas may call the sample size, if the source gives one."""
_SYNTHETIC = "synthetic"
"""A regressor that the variance stage supplies itself."""
NUMBERS = ("direct", "variance", "sample_size", "df", "third_moment", "size")


@dataclass(eq=False)
class AreaTable:
    """Areas sorted by unit and code. The arrays may still hold what the rules will refuse."""

    name: str
    source: pd.DataFrame
    """The source's rows under the user's own column names."""
    columns: pd.DataFrame
    """The user's columns for each area; the same as `source` unless that holds records."""
    areas: pd.DataFrame
    """unit, area, label, parent and `NUMBERS`."""
    data: dict[str, np.ndarray] = field(default_factory=dict)
    numeric: dict[str, tuple[np.ndarray, np.ndarray]] = field(default_factory=dict)
    """Every column that was read as numbers, with the mask of its words."""
    records: Any = None
    rule_sets: list[RuleSet] = field(default_factory=list)

    def numbers(self, name: str | None) -> np.ndarray:
        if name is None:
            return np.full(len(self.columns), np.nan)
        if name not in self.numeric:
            self.numeric[name] = as_numbers(get_column(self.columns, name, self.name))
        return self.numeric[name][0]

    def text(self, name: str | None) -> np.ndarray:
        if name is None:
            return np.full(len(self.columns), None)
        return as_text(get_column(self.columns, name, self.name))

    def read(self, settings: Settings, product: Product) -> None:
        """Add the columns that `settings` name to `data`."""
        self.data.setdefault("", np.zeros(len(self.areas)))  # gives `1` its number of rows
        sample_size = product.source.sample_size
        for expression in expressions(settings):
            for name in expression.columns:
                if name == SAMPLE_SIZE and sample_size:
                    self.data[name] = self._sample_size(sample_size)
                elif name in expression.numeric_columns:
                    self.data[name] = self.numbers(name)
                elif name not in self.data:
                    values = get_column(self.columns, name, self.name)
                    text = expression.categorical or holds_categories(values)
                    numeric = pd.api.types.is_numeric_dtype(values)
                    self.data[name] = (
                        self.text(name) if text and not numeric else self.numbers(name)
                    )
        for bound in bounds_of(settings):
            if bound == SAMPLE_SIZE and sample_size and bound not in self.columns:
                self.data[SAMPLE_SIZE] = self.numbers(sample_size)
            elif isinstance(bound, str):
                self.data[bound] = self.numbers(bound)

    def _sample_size(self, name: str) -> np.ndarray:
        """What `n` means in a formula. A column `N` is no rival: it is usually the population."""
        if SAMPLE_SIZE in self.columns and find_column(self.columns, name) != SAMPLE_SIZE:
            raise InputError(
                f"n in a formula could be the sample size, {name!r}, or the column 'n' of "
                f"{self.name}. Write {name} for the sample size, or rename the column 'n'"
            )
        return self.numbers(name)


def expressions(settings: Settings) -> list[Expression]:
    """What the settings compute from the columns of each area."""
    model, variance = settings.model, settings.variance
    if model.type == "record":
        return []
    found = list(parse_formula(model.formula).factors)
    found += [parse_expression(text) for text in (model.effect_scale, model.weights) if text]
    if variance.model == "gvf" and variance.formula:
        for factor in parse_formula(variance.formula).factors:
            if _SYNTHETIC in factor.columns:
                names = [name for name in factor.columns if name != _SYNTHETIC]
                found += [parse_expression(f"+`{name}`") for name in names]
            else:
                found.append(factor)
    return found


def bounds_of(settings: Settings) -> tuple[float | str | None, float | str | None]:
    benchmark = settings.benchmark
    return (benchmark.minimum, benchmark.maximum) if benchmark else (None, None)


def covariate_names(all_settings: Iterable[Settings]) -> set[str]:
    return {name for s in all_settings for e in expressions(s) for name in e.columns}


def area_table(frame: pd.DataFrame, selection: Selection, product: Product) -> AreaTable:
    """Shape the joined source, whose rows are areas or records."""
    if product.population:
        return _from_records(frame, selection, product)
    source = product.source
    codes = as_text(get_column(frame, source.area, source.table))
    units = np.full(len(frame), ONE_UNIT, dtype=object)
    if source.unit:
        units = as_text(get_column(frame, source.unit, source.table))
    order = code_order(codes)
    numbers, names = pd.factorize(units, use_na_sentinel=False)
    order = order[np.argsort(np.argsort(code_order(names))[numbers][order], kind="stable")]
    frame = frame.iloc[order].reset_index(drop=True)
    areas = pd.DataFrame({"unit": units[order], "area": codes[order]}, dtype=object)
    table = AreaTable(source.table, frame.assign(**areas), frame, areas)
    areas["label"] = pd.Series(table.text(source.label), dtype=object)
    areas["parent"] = pd.Series(table.text(product.model.parent), dtype=object)
    areas["direct"] = table.numbers(source.estimate)
    error = table.numbers(source.se or source.variance or source.moe)
    if source.moe:
        error = error / normal_quantile(source.moe_level)
    with np.errstate(over="ignore"):
        variance = error if source.variance else error**2
    areas["variance"] = np.where(areas["direct"].isna(), np.nan, variance)
    areas["sample_size"] = table.numbers(source.sample_size)
    areas["df"] = table.numbers(source.df) if source.df else (areas["sample_size"] - 1).clip(0)
    areas["third_moment"] = table.numbers(source.third_moment)
    areas["size"] = table.numbers(source.size)
    return table


def _from_records(frame: pd.DataFrame, selection: Selection, product: Product) -> AreaTable:
    source, spec = product.source, product.population
    assert spec
    model: Any = model_for(product.model.type)
    population = rows_of(selection, spec, product)
    population[source.area] = get_column(population, spec.area or source.area, spec.table)
    for name in (source.area, source.value, source.survey_weight):
        if name:
            get_column(frame, name, source.table)
    get_column(population, spec.size, spec.table)
    either = [source.area, source.unit, source.label, *(a.by for a in product.aggregates)]
    of_source, of_population = model.columns(product)
    frame = _respelled(frame, [*either, source.value, source.survey_weight, *of_source])
    population = _respelled(population, [*either, spec.size, *of_population])
    for rows in (frame, population):
        for name in (source.area, source.unit):
            if name in rows:
                rows[name] = pd.Series(as_text(rows[name]), dtype=object)
    columns, records, rule_sets = model.tabulate(frame, population, product)
    areas = columns.reindex(columns=NUMBERS).astype(float)
    areas["df"] = (areas["sample_size"] - 1).clip(0)
    for name in ("unit", "area", "label"):
        areas[name] = pd.Series(as_text(columns[name]), dtype=object)
    areas["parent"] = None
    place = match_codes(frame[source.area], areas["area"])
    frame = frame.assign(**areas[["unit", "area"]].reindex(place).reset_index(drop=True))
    return AreaTable(spec.table, frame, columns, areas, records=records, rule_sets=rule_sets)


def _respelled(frame: pd.DataFrame, names: Iterable[str | None]) -> pd.DataFrame:
    """`frame` with those of `names` that it has under the product's spelling."""
    found = {name: find_column(frame, name) for name in names if name}
    return frame.assign(**{name: frame[column] for name, column in found.items() if column})

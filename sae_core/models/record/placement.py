"""Ordering the population table, and finding each record's row in it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from sae_core.codes import as_text, code_order, match_codes
from sae_core.errors import InputError, suggest
from sae_core.models.record.segments import Segments
from sae_core.rule_book import RuleBook

if TYPE_CHECKING:
    from sae_core.product import Product

ONE_UNIT = "all"


def ranks(codes: np.ndarray) -> np.ndarray:
    """Numbers that sort as the text codes do. A missing code is a code too."""
    numbers, distinct = pd.factorize(codes, use_na_sentinel=False)
    return np.argsort(code_order(distinct))[numbers]


def combined(columns: Sequence[np.ndarray]) -> np.ndarray:
    """One number for each combination of numbers from -1 up, in the order of the columns."""
    key = columns[0].astype(np.int64)
    for numbers in columns[1:]:
        key = np.unique(key * (numbers.max(initial=0) + 2) + numbers + 1, return_inverse=True)[1]
    return key


def positions(values: pd.Series, offered: np.ndarray) -> np.ndarray:
    """The first match of each value among text codes, or -1. An empty code matches another."""
    numbers, distinct = pd.factorize(values)
    blank = np.append(np.flatnonzero(pd.isna(offered)), -1)[0]
    codes = as_text(distinct)
    return np.append(np.where(pd.isna(codes), blank, match_codes(codes, offered)), blank)[numbers]


@dataclass(eq=False)
class Placement:
    """Both tables, how they meet, and the rules that each must keep."""

    source_name: str
    population_name: str
    source: pd.DataFrame
    population: pd.DataFrame
    """Sorted by unit, area and keys."""
    areas: pd.DataFrame
    """unit, area"""
    rows: Segments
    """The population's rows by area."""
    area: np.ndarray
    """Each record's area, or -1."""
    row: np.ndarray
    """Each record's row of the population table, or -1."""
    record_rules: RuleBook
    population_rules: RuleBook

    def require(self, name: str) -> None:
        if name not in self.source and name not in self.population:
            hint = suggest(name, [*self.source.columns, *self.population.columns])
            tables = f"{self.source_name} nor {self.population_name}"
            raise InputError(f"neither {tables} has a column {name!r}. {hint}")

    def of_areas(self, name: str) -> pd.Series | None:
        """A column's value in each area, if it has only one. The population table comes first."""
        if name in self.population:
            values, same = area_values(self.population[name], self.rows.index, len(self.areas))
        else:
            values, same = area_values(self.source[name], self.area, len(self.areas))
        return values if same.all() else None


def area_values(values: pd.Series, area: np.ndarray, count: int) -> tuple[pd.Series, np.ndarray]:
    """The first value of each area that is not missing, and whether each row agrees with it."""
    usable = np.flatnonzero(values.notna().to_numpy() & (area >= 0))
    first = np.full(count, len(area))
    np.minimum.at(first, area[usable], usable)
    plain = values.to_numpy()
    same = np.ones(len(area), dtype=bool)
    same[usable] = plain[usable] == plain[first[area[usable]]]
    return values.reset_index(drop=True).reindex(first).reset_index(drop=True), same


def place(
    source: pd.DataFrame, population: pd.DataFrame, product: "Product", keys: Sequence[str]
) -> Placement:
    """Match records to rows on the area and on `keys`, code columns that both tables have."""
    assert product.population
    names, table, unit = product.source, product.population.table, product.source.unit
    codes = as_text(population[names.area])
    numbers, distinct = pd.factorize(codes, use_na_sentinel=False)
    distinct = as_text(distinct)
    area = positions(source[names.area], distinct)
    units = np.full(len(distinct), ONE_UNIT, dtype=object)
    if unit and unit in population:
        units = as_text(area_values(population[unit], numbers, len(distinct))[0])
    elif unit and unit in source:
        units = as_text(area_values(source[unit], area, len(distinct))[0])
    order = np.lexsort([ranks(distinct), ranks(units)])
    rank = np.append(np.argsort(order), -1)
    area, numbers = rank[area], rank[numbers]
    areas = pd.DataFrame({"unit": units[order], "area": distinct[order]}, dtype=object)

    theirs, ours = [numbers], [area]
    for key in keys:
        listed = as_text(population[key])
        theirs.append(ranks(listed))
        ours.append(np.append(theirs[-1], -1)[positions(source[key], listed)])
    both = combined([np.concatenate(pair) for pair in zip(theirs, ours, strict=True)])
    by_key = np.argsort(both[: len(numbers)], kind="stable")
    row_keys, record_keys = both[by_key], both[len(numbers) :]
    row = np.searchsorted(row_keys, record_keys).clip(max=len(row_keys) - 1)
    row[row_keys[row] != record_keys] = -1

    rows = Segments.of(numbers[by_key])
    record_places = {
        "unit": np.append(units[order], np.array([None]))[area],
        "area": source[names.area],
    }
    placed = Placement(
        names.table,
        table,
        source,
        population.iloc[by_key].reset_index(drop=True),
        areas,
        rows,
        area,
        row,
        RuleBook(names.table, pd.DataFrame(record_places, dtype=object)),
        RuleBook(table, areas.iloc[rows.index]),
    )
    _matching_rules(placed, product, keys, row_keys)
    return placed


def _matching_rules(
    placed: Placement, product: "Product", keys: Sequence[str], row_keys: np.ndarray
) -> None:
    area, unit, table = product.source.area, product.source.unit, placed.population_name
    placed.record_rules.holds(
        "area_in_population",
        placed.area >= 0,
        f"each record's {area} must be an area of the population table {table}",
        "Add the area there, with its size and means, or correct the code.",
    )
    placed.population_rules.unique(
        "unique_population_row",
        row_keys,
        f"{table} must have one row for each {' and '.join([area, *keys])}, without duplicates",
        "Set [population] period or where if it holds several. Rows may divide an area only by "
        "a column of the records that the model names as a group or a category, as C(column).",
    )
    if keys:
        first, *others = (placed.source[key].astype("str") for key in keys)
        lost = (placed.row < 0) & (placed.area >= 0)
        placed.record_rules.holds(
            "cell_in_population",
            ~lost,
            f"each record's {' and '.join(keys)} must have a row for its area in {table}",
            "For a category or a group within areas, that table has one row for each area and "
            "value, with the size and the covariate means of that part.",
            shows=first[lost].str.cat([o[lost] for o in others], sep=", ").reindex(first.index)
            if others
            else first,
        )
    if not unit:
        return
    placed.require(unit)
    units = placed.areas["unit"].to_numpy()
    numbers = np.append(ranks(units), -1)
    for frame, book, places in (
        (placed.source, placed.record_rules, placed.area),
        (placed.population, placed.population_rules, placed.rows.index),
    ):
        if unit in frame:
            book.holds(
                "one_unit",
                (places < 0) | (numbers[positions(frame[unit], units)] == numbers[places]),
                f"{unit} (the unit) must be the same in all rows of an area, in both tables",
                "Area codes must not repeat between units.",
                shows=frame[unit],
            )
    if unit not in placed.population:
        placed.population_rules.present(
            "unit_of_unsampled_area",
            placed.rows.expand(units),
            f"an area without records needs its {unit} (the unit)",
            f"Add that column to {table}.",
        )

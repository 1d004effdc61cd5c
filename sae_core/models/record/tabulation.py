"""From the records and the population table to areas, `Records`, and the rules for both."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from sae_core.codes import as_text, match_codes
from sae_core.columns import as_numbers
from sae_core.errors import InputError
from sae_core.formula import parse_formula
from sae_core.models.record.covariates import Covariates, is_category
from sae_core.models.record.direct import direct_estimates
from sae_core.models.record.placement import Placement, combined, place, ranks
from sae_core.models.record.records import Records
from sae_core.models.record.segments import Segments
from sae_core.models.record.terms import Key, Regressor, error_weight, random_terms, variants
from sae_core.rules import RuleSet

if TYPE_CHECKING:
    from sae_core.product import Product
    from sae_core.settings import Model


@dataclass
class _Needs:
    """What one model reads."""

    regressors: dict[Key, Regressor] = field(default_factory=dict)
    codes: dict[str, bool] = field(default_factory=dict)
    """Columns of categories and groups, and whether their composition has to be listed."""
    categories: set[str] = field(default_factory=set)


def tabulate(
    source: pd.DataFrame, population: pd.DataFrame, product: "Product"
) -> tuple[pd.DataFrame, Records, list[RuleSet]]:
    """One row for each area of the population, its records, and the rules that they must keep.

    What a rule refuses is carried along as NaN or left out, so other units stay usable.
    """
    assert product.population
    if population.empty:
        raise InputError(f"{product.population.table} has no rows")
    area = product.source.area
    source = source.reset_index(drop=True)
    needs = {u: _needs(model, source, population, area) for u, model in variants(product).items()}
    coded = list(dict.fromkeys(name for need in needs.values() for name in need.codes))
    # A record's unit is checked against its area's, and so cannot be a key.
    keys = [c for c in coded if c in source and c in population and c != product.source.unit]
    placed = place(source, population, product, keys)
    counts = np.bincount(placed.row + 1, minlength=len(placed.population) + 1)[1:]
    sizes = _sizes(placed, product.population.size, counts)
    covariates = Covariates(placed, sizes - counts)
    users = _users(placed, list(needs))

    listed = {area: placed.rows.expand(placed.areas["area"].to_numpy())}
    unlisted = {}
    for name in coded:
        having = [unit for unit, need in needs.items() if name in need.codes]
        codes = covariates.row_codes(name, np.any([users[unit] for unit in having], axis=0))
        if codes is not None:
            listed[name] = codes
        elif any(needs[unit].codes[name] for unit in having):
            raise InputError(
                f"the composition of the population by {name!r} is unknown. Give "
                f"{placed.population_name} one row for each {area} and {name}, with the size and "
                "the covariate means of that part. For a category, columns of 0 and 1 in the "
                "records, with their means in the population table, do as well"
            )
        else:
            unlisted[name] = as_text(source[name])

    order, by_cell, row = _cells(placed, counts, list(unlisted.values()))
    in_rows = Segments.of(row)
    share = np.where(counts[row] > 0, by_cell.sizes / np.maximum(counts[row], 1), 1)
    unsampled = np.maximum(sizes - counts, 0)
    values: dict[Key, np.ndarray] = {}
    rest: dict[Key, np.ndarray] = {(): unsampled[row] * share}
    for key, regressor in {k: r for n in needs.values() for k, r in n.regressors.items()}.items():
        used = np.any([users[u] for u, need in needs.items() if key in need.regressors], axis=0)
        each, means = covariates.regressor(regressor, used)
        values[key] = each[order]
        with np.errstate(all="ignore"):
            left = np.where(unsampled > 0, sizes * means - in_rows.sum(by_cell.sum(values[key])), 0)
        rest[key] = left[row] * share
        if regressor.power == 2:
            placed.population_rules.holds(
                f"possible_mean:{regressor.name}",
                ~((left <= 0) & (unsampled > 0) & placed.rows.expand(used)),
                f"the population total of {regressor.name} must exceed that of the sample",
                shows=means,
            )
    codes_by_cell = {name: codes[row] for name, codes in listed.items()}
    for name, codes in unlisted.items():
        codes_by_cell[name] = np.full(len(row), None)
        codes_by_cell[name][by_cell.sizes > 0] = by_cell.first(codes[order])

    y, weights = _outcomes(placed, product)
    by_area = Segments(placed.rows.sum(counts))
    area_sizes = placed.rows.sum(sizes)
    # The mean of a whole area is its plain mean, whatever the weights say.
    weights = np.where(by_area.expand(by_area.sizes >= area_sizes), 1, weights[order])
    records = Records(
        area,
        product.population.target == "total",
        frozenset(text for need in needs.values() for text in need.categories),
        frozenset(unlisted),
        placed.areas["unit"].to_numpy(),
        placed.rows.sum(in_rows.sizes),
        area_sizes,
        by_cell.sizes,
        np.where(counts > 0, sizes / np.maximum(counts, 1), 0)[row],
        codes_by_cell,
        rest,
        y[order],
        weights / by_area.expand(by_area.sum(weights)),
        values,
    )
    rule_sets = [placed.record_rules.rule_set(), placed.population_rules.rule_set()]
    return _area_frame(placed, records, product), records, rule_sets


def _needs(model: "Model", source: pd.DataFrame, population: pd.DataFrame, area: str) -> _Needs:
    needs = _Needs()
    formula = parse_formula(model.formula)
    categories = [f for f in formula.factors if is_category(f, source, population)]
    needs.categories = {factor.text for factor in categories}
    needs.codes = {factor.columns[0]: True for factor in categories}
    regressors = [error_weight(model.error_scale)]
    for term in formula.terms:
        factors = (formula.factors[i] for i in term)
        regressors.append(Regressor(tuple(f for f in factors if f not in categories)))
    for random in random_terms(model.random, area):
        regressors.append(random.slope)
        for name in random.groups:
            needs.codes[name] = needs.codes.get(name, False) or bool(random.slope.factors)
    needs.codes.pop(area, None)
    needs.regressors = {r.key: r for r in regressors if r.factors}
    return needs


def _users(placed: Placement, overriding: list[str | None]) -> dict[str | None, np.ndarray]:
    """For each variant of the model, the mask of the areas that use it."""
    units = placed.areas["unit"].to_numpy()
    users: dict[str | None, np.ndarray] = {}
    for unit in filter(None, overriding):
        (found,) = match_codes([unit], units)
        # A rerun's changes come under no unit's name, and apply to all the units in play.
        users[unit] = units == units[found] if found >= 0 else np.ones(len(units), dtype=bool)
    users[None] = ~np.any([np.zeros(len(units), dtype=bool), *users.values()], axis=0)
    return users


def _sizes(placed: Placement, name: str, counts: np.ndarray) -> np.ndarray:
    book = placed.population_rules
    sizes = book.numeric(name, placed.population[name])
    sizes = np.where(np.isfinite(sizes), sizes, np.nan)
    book.holds(
        "population_size",
        (sizes >= 0) & ~(placed.rows.expand(placed.rows.sum(sizes)) <= 0),
        f"{name} (the population size) must be given, and positive for each area",
        shows=sizes,
    )
    larger = (counts > sizes) & (sizes >= 0)
    shown = np.full(len(sizes), None)
    shown[larger] = [f"{n:.0f} records of {size:g}" for n, size in np.c_[counts, sizes][larger]]
    book.holds(
        "sample_within_population",
        ~larger,
        f"a sample must not be larger than its population, {name}",
        "The size counts the elements that records are drawn from, in the same unit.",
        shows=shown,
    )
    return sizes


def _outcomes(placed: Placement, product: "Product") -> tuple[np.ndarray, np.ndarray]:
    book, value, weight = placed.record_rules, product.source.value, product.source.survey_weight
    assert value
    y = book.numeric(value, placed.source[value])
    book.holds(
        "value_present",
        ~np.isnan(y) | as_numbers(placed.source[value])[1],
        f"{value} (the value) must not be missing",
        "Impute it, or leave the record out with [source] where.",
    )
    y = np.where(np.abs(y) < 1e150, y, np.nan)
    if not weight:
        return y, np.ones(len(y))
    weights = book.numeric(weight, placed.source[weight])
    requirement = f"{weight} (the survey weight) must be given and positive"
    book.holds("positive_weight", weights > 0, requirement, shows=weights)
    return y, np.where((weights > 0) & (weights < 1e150), weights, np.nan)


def _cells(
    placed: Placement, counts: np.ndarray, unlisted: list[np.ndarray]
) -> tuple[np.ndarray, Segments, np.ndarray]:
    """The placed records in order, their cells, and each cell's row of the population table."""
    kept = np.flatnonzero(placed.row >= 0)
    key = combined([placed.row[kept], *(ranks(codes[kept]) for codes in unlisted)])
    # A stable sort of small integers is a radix sort.
    by_key = np.argsort(key.astype(np.min_scalar_type(key.max(initial=0))), kind="stable")
    order, sizes = kept[by_key], np.bincount(key)
    sizes = sizes[sizes > 0]
    empty = np.flatnonzero(counts == 0)
    row = np.concatenate([Segments(sizes).first(placed.row[order]), empty])
    by_row = np.argsort(row, kind="stable")
    return order, Segments(np.append(sizes, np.zeros_like(empty))[by_row]), row[by_row]


def _area_frame(placed: Placement, records: Records, product: "Product") -> pd.DataFrame:
    source, size = product.source, product.population and product.population.size
    frame = placed.areas.assign(label=None, sample_size=records.by_area.sizes, size=records.sizes)
    frame["direct"], frame["variance"] = direct_estimates(records, product.model)
    wanted = [source.label, *(aggregate.by for aggregate in product.aggregates)]
    for name in filter(None, wanted):
        placed.require(name)
    for name in dict.fromkeys([*placed.population.columns, *placed.source.columns]):
        values = pd.Series(records.sizes) if name == size else placed.of_areas(name)
        if values is None and name in wanted:
            raise InputError(f"{name} must have one value in each area, as a label or a grouping")
        if values is not None and name == source.label:
            frame["label"] = pd.Series(as_text(values), dtype=object)
        if values is not None and name not in frame:
            frame[name] = values
    return frame

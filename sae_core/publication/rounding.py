"""Controlled rounding: every level of the table is rounded so that it still adds up."""

from dataclasses import replace
from decimal import Decimal

import numpy as np
import pandas as pd

from sae_core.errors import ProductError
from sae_core.publication.apportionment import apportion, apportion_mean, nearest, split
from sae_core.publication.table import Table, firsts, refined


def rounded(table: Table, step: float, national: bool) -> Table:
    """`table` with each `estimate`, `lower` and `upper` at a multiple of `step`."""
    magnitudes = table.areas["estimate"].abs()
    largest = max(magnitudes.max() if table.means else magnitudes.sum(), 1e-200)
    if largest > step * 2**52:
        raise ProductError(
            f"[publish] round_to = {step:g} is finer than figures as large as {largest:.3g} can be "
            "stored. Choose a larger step, or leave it out"
        )
    areas, units, groups = (
        frame["estimate"].to_numpy() / step
        for frame in (table.areas, table.units, table.aggregates)
    )
    whole_country = nearest(areas.sum(keepdims=True))
    start = areas
    if table.previous is not None:
        start = _pinned(areas, table.before("estimates"), ~table.renewed[table.unit_of], step)
        units = _pinned(units, table.before("units"), ~table.renewed, step)

    if table.means:
        sizes = table.by_unit(table.weights)
        shares = table.weights / np.where(sizes > 0, sizes, 1)[table.unit_of]
        units, groups = nearest(units), nearest(groups)
        areas = apportion_mean(start, shares, table.unit_of, units)
    else:
        of_units, of_areas = _by_level(table)
        units = np.where(np.isnan(units), table.by_unit(areas), units)
        if national:
            units = apportion(units, np.zeros(len(units), dtype=int), whole_country, of_units)
        units = nearest(units)
        areas = apportion(start, table.unit_of, units, of_areas)
        sums = table.by_group(areas)
        additive = np.abs(sums - groups) < 1
        for of_unit in of_units:
            additive[of_unit[of_unit >= 0]] = True
        groups = np.where(additive, sums, nearest(groups))
    if table.previous is not None:
        groups = _pinned(groups, table.before("aggregates"), table.settled, step)
    return replace(
        table,
        areas=_with_figures(table.areas, areas, step),
        units=_with_figures(table.units, units, step),
        aggregates=_with_figures(table.aggregates, groups, step),
    )


def _pinned(steps: np.ndarray, before: pd.DataFrame, kept: np.ndarray, step: float) -> np.ndarray:
    """What a rerun carries over is already a whole number of steps, so nothing moves it."""
    published = np.round(before["estimate"].to_numpy() / step)
    return np.where(kept & ~np.isnan(published), published, steps)


def _by_level(table: Table) -> tuple[list[np.ndarray], list[np.ndarray]]:
    """The groupings of whole units, by unit, and the others, by area, in the order to meet them.

    Those that lie within units come first, from coarse to fine: a chain of them is met exactly.
    """
    of_units, of_areas = [], []
    for groups in table.groups_of:
        first = firsts(refined(table.unit_of, groups))
        units, members = table.unit_of[first], groups[first]
        if len(np.unique(units)) == len(units):
            of_units.append(np.full(len(table.units), -1))
            of_units[-1][units] = members
        else:
            crosses = pd.Index(members[members >= 0]).has_duplicates
            of_areas.append((crosses, len(first), groups))
    return (
        sorted(of_units, key=lambda members: len(np.unique(members))),
        [groups for *_, groups in sorted(of_areas, key=lambda entry: entry[:2])],
    )


def _with_figures(frame: pd.DataFrame, steps: np.ndarray, step: float) -> pd.DataFrame:
    """Intervals are rounded outwards, which keeps their coverage and the estimate inside."""
    figures = {"estimate": steps}
    if "lower" in frame:
        figures["lower"] = np.minimum(split(frame["lower"].to_numpy() / step)[0], steps)
        figures["upper"] = np.maximum(-split(-frame["upper"].to_numpy() / step)[0], steps)
    # 3 × 1 / 10 is the float that prints as 0.3, and 3 × 0.1 is not.
    top, bottom = map(float, Decimal(repr(step)).as_integer_ratio())
    return frame.assign(
        **{
            name: np.where(frame[name].isna(), np.nan, count * top / bottom + 0.0)
            for name, count in figures.items()
        }
    )

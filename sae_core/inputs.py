"""Choosing a product's rows for one period, out of the tables that it reads."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
from pandas.api.types import infer_dtype

from sae_core.codes import as_text, code_text, match_codes
from sae_core.columns import find_column, get_column
from sae_core.errors import InputError, counted, first_few, suggest
from sae_core.product import Join, Population, Product, Source, settings_for
from sae_core.settings import National, Totals

Inputs = Mapping[str, pd.DataFrame]
"""Frames by the table names that the product uses."""

Reference = Source | Join | Population | Totals | National

NO_PERIOD = "current"


@dataclass(frozen=True, eq=False)
class Selection:
    """The input of a release: one period's rows, in an order that depends only on their values.

    Every column is kept, since a rerun may name one that the product does not.
    """

    period: str
    tables: dict[str, pd.DataFrame]


def table_names(product: Product) -> tuple[str, ...]:
    return tuple(dict.fromkeys(ref.table for ref in _references(product) if ref.table))


def periods(tables: Inputs, product: Product) -> list[str]:
    """The periods of the source, earliest first."""
    source = product.source
    frame = _table(tables, source.table)
    if frame.empty:
        raise InputError(f"{source.table} has no rows")
    kept = _where(frame, source)
    if not source.period:
        return [NO_PERIOD]
    values = get_column(frame, source.period, source.table)[kept]
    if (undated := pd.isna(as_text(values))).any():
        areas = as_text(get_column(frame, source.area, source.table)[kept][undated])
        raise InputError(
            f"{source.period} is empty in {counted(len(areas), 'row')} of {source.table}, so "
            f"they would be in no release: {first_few(areas)}"
        )
    distinct = values.drop_duplicates().dropna()
    if infer_dtype(distinct).startswith("mixed"):
        distinct = pd.Series(as_text(distinct))
    return list(dict.fromkeys(as_text(distinct.sort_values())))


def select(tables: Inputs, product: Product, period: object = None) -> Selection:
    """The rows of `period`, by default the latest."""
    known = periods(tables, product)
    chosen = known[-1] if period is None else code_text(period) or ""
    if chosen not in known:
        raise InputError(
            f"{product.source.table} has no period {chosen!r}. "
            f"Its periods, latest first: {first_few(reversed(known), 12)}"
        )
    kept: dict[str, np.ndarray] = {}
    for ref in _references(product):
        if ref.table:
            rows = _rows(_table(tables, ref.table), ref, product, chosen)
            kept[ref.table] = kept.get(ref.table, False) | rows
    return Selection(
        chosen,
        {name: _canonical(tables[name][rows], product.source.area) for name, rows in kept.items()},
    )


def rows_of(selection: Selection, ref: Reference, product: Product) -> pd.DataFrame:
    """The selected rows that one section of the product refers to."""
    frame = _table(selection.tables, ref.table or "")
    return frame[_rows(frame, ref, product, selection.period)].reset_index(drop=True)


def _references(product: Product) -> list[Reference]:
    found: list[Reference | None] = [product.source, *product.source.join, product.population]
    for unit in (None, *product.overrides):
        if benchmark := settings_for(product, unit).benchmark:
            found += [benchmark.totals, benchmark.national]
    return [ref for ref in found if ref]


def _table(tables: Inputs, name: str) -> pd.DataFrame:
    if name not in tables:
        raise InputError(f"the table {name!r} is not among the product's inputs")
    frame = tables[name]
    if not isinstance(frame, pd.DataFrame):
        raise InputError(f"{name} must be a pandas DataFrame, not {type(frame).__name__}")
    if not frame.columns.is_unique:
        twice = first_few(frame.columns[frame.columns.duplicated()])
        raise InputError(f"{name} has more than one column called {twice}")
    return frame


def _where(frame: pd.DataFrame, ref: Reference) -> np.ndarray:
    kept = np.ones(len(frame), dtype=bool)
    for name, wanted in ref.where.items():
        found = as_text(get_column(frame, name, str(ref.table)))
        values = np.array([*map(code_text, wanted if isinstance(wanted, list) else [wanted])])
        distinct = pd.unique(found[pd.notna(found)])
        positions = match_codes(values, distinct)
        if (positions < 0).any() and not isinstance(wanted, list):
            raise InputError(
                f"no row of {ref.table} has {name} = {wanted!r}. {suggest(str(wanted), distinct)}"
            )
        kept &= pd.Index(found).isin(distinct[positions[positions >= 0]])
    if ref.where and not kept.any():
        raise InputError(f"no row of {ref.table} matches where = {ref.where}")
    return kept


def _rows(frame: pd.DataFrame, ref: Reference, product: Product, period: str) -> np.ndarray:
    kept = _where(frame, ref)
    dated = product.source.period
    if ref.period and not dated:
        raise InputError(f"{ref.table} is given a period column, but [source] has none")
    name = ref.period or (dated and find_column(frame, dated))
    if name:
        kept &= as_text(get_column(frame, name, str(ref.table))) == period
        if not kept.any():
            raise InputError(f"{ref.table} has no row with {name} = {period}")
    return kept


def _canonical(frame: pd.DataFrame, key: str) -> pd.DataFrame:
    """Plain column types that Parquet can hold, and rows sorted by their values."""
    frame = frame.rename(columns=str).reset_index(drop=True)
    for name, kind in frame.dtypes.items():
        if isinstance(kind, pd.CategoricalDtype | pd.PeriodDtype):
            frame[name] = pd.Series(as_text(frame[name]), dtype="str")
        elif kind == np.dtype(object):
            content = infer_dtype(frame[name])
            if content in ("floating", "mixed-integer-float", "decimal", "boolean", "empty"):
                frame[name] = pd.to_numeric(frame[name]).astype(float)
            elif content == "integer":
                frame[name] = frame[name].astype("Int64")
            else:
                frame[name] = frame[name].map(_cell_text).astype("str")
    first = find_column(frame, key)
    by = [first] if first and frame[first].is_unique else list(frame.columns)
    return frame.sort_values(by, ignore_index=True)


def _cell_text(value: object) -> str | None:
    return str(value) if isinstance(value, list | dict | np.ndarray) else code_text(value)

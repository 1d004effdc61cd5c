"""What changed between two versions: figures, input, product and software."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from sae_core.codes import as_text
from sae_core.columns import find_column
from sae_core.errors import counted, first_few
from sae_core.product import Product, Source
from sae_warehouse import ledger, stored
from sae_warehouse.connection import Database
from sae_warehouse.input_store import read_inputs
from sae_warehouse.records import Release


@dataclass(frozen=True, eq=False)
class Comparison:
    """How one version differs from another."""

    areas: pd.DataFrame
    """Each area that differs: those added and lost, then revisions, the largest first."""
    notes: list[str]


def compare_versions(warehouse: Path, old: Release, new: Release) -> Comparison:
    """From `old` to `new`, by their published figures."""
    with ledger.reading(warehouse) as db:
        areas = _areas(*(stored.read_table(warehouse, r, "estimates") for r in (old, new)))
        products = [Product.from_toml(r.product_file) for r in (old, new)]
        source = list(_input(db, old, new, products[1].source))
        settings = [
            {**product.model_dump(mode="json"), "rerun": stored.read_overrides(warehouse, release)}
            for product, release in zip(products, (old, new), strict=True)
        ]
    counts = [f"{n:,} {change}" for change, n in areas["change"].value_counts(sort=False).items()]
    notes = {
        "Areas": [", ".join(counts)] if counts else [],
        "Input": source,
        "Product": list(_settings(settings[0], settings[1])),
        "Software": list(_settings(old.software, new.software)),
    }
    lines = [f"{what}: {line}" for what, found in notes.items() for line in found or ["no change"]]
    return Comparison(areas, lines)


def _areas(old: pd.DataFrame, new: pd.DataFrame) -> pd.DataFrame:
    both = new.merge(old, on="area", how="outer", suffixes=("", "_before"), indicator=True)
    revision = both["estimate"] - both["estimate_before"]

    def differs(column: str) -> pd.Series:
        now, before = both[column], both[f"{column}_before"]
        return (now != before) & (now.notna() | before.notna())

    kinds = {
        "added": both["_merge"] == "left_only",
        "lost": both["_merge"] == "right_only",
        "moved": differs("unit"),
        "withheld": (both["flag"] == "suppressed") & differs("flag"),
        "revised": differs("estimate") | differs("se") | differs("flag"),
    }
    rank = np.select(list(kinds.values()), range(len(kinds)), -1)
    rows = pd.DataFrame(
        {
            "unit": both["unit"].fillna(both["unit_before"]),
            "area": both["area"],
            "label": both["label"].fillna(both["label_before"]),
            "change": np.array(list(kinds))[rank],
            "estimate_before": both["estimate_before"],
            "estimate": both["estimate"],
            "revision": revision,
            "se_before": both["se_before"],
            "se": both["se"],
            # Users of the earlier figure were told that error, so it is the yardstick.
            "revision_in_se": revision / both["se_before"].where(both["se_before"] > 0, both["se"]),
        }
    )
    order = np.lexsort((-rows["revision_in_se"].abs().fillna(0), rank))
    return rows.iloc[order[rank[order] >= 0]].reset_index(drop=True)


def _input(db: Database, old: Release, new: Release, source: Source) -> Iterator[str]:
    """Each unit is compared by the input of the version that computed it."""
    versions, cache = ledger.releases(db.path, new.product, new.period), dict[str, pd.DataFrame]()
    sources = [stored.unit_sources(db.path, release) for release in (old, new)]
    changed = stored.changed_units(*({u: digest for u, (digest, _) in s.items()} for s in sources))
    if changed:
        yield f"changed in {counted(len(changed), 'unit')}: {first_few(changed, 12)}"
    by_versions = defaultdict(list)
    for unit in changed:
        first = sources[0].get(unit, ("", old.base_version))[1]
        by_versions[first, sources[1].get(unit, ("", new.base_version))[1]].append(unit)
    for pair, units in by_versions.items():
        before, after = (read_inputs(db, versions[number - 1], cache) for number in pair)
        for name in sorted({*before, *after}):
            if name not in before or name not in after:
                yield f"{name} is {'now' if name in after else 'no longer'} read"
                continue
            frames = [before[name], after[name]]
            columns = [source.unit and find_column(frame, source.unit) for frame in frames]
            if name == source.table and all(columns):
                frames = [
                    frame[pd.Index(as_text(frame[column])).isin(units)].reset_index(drop=True)
                    for frame, column in zip(frames, columns, strict=True)
                ]
            if found := list(_table(frames[0], frames[1], source.area)):
                yield f"{name}: {'; '.join(found)}"


def _table(old: pd.DataFrame, new: pd.DataFrame, area: str) -> Iterator[str]:
    yield from _turnover("column", old.columns, new.columns)
    shared = [column for column in new.columns if column in old.columns]
    if not shared or old[shared].equals(new[shared]):
        return
    before, after = (pd.DataFrame({c: _comparable(f[c]) for c in shared}) for f in (old, new))
    candidates = [c for c in (find_column(after, area), *shared) if c]
    codes = (c for c in candidates if before[c].dtype.kind != "f" or c == candidates[0])
    key = next((c for c in codes if before[c].is_unique and after[c].is_unique), None)
    if key is None:
        # Records have no key, so a changed row counts as one lost and one added.
        tallies = [
            pd.util.hash_pandas_object(f, index=False).value_counts() for f in (after, before)
        ]
        surplus = tallies[0].sub(tallies[1], fill_value=0)
        for verb, count in (("new", surplus.clip(lower=0)), ("gone", -surplus.clip(upper=0))):
            if count.sum():
                yield f"{counted(int(count.sum()), 'row')} {verb}"
        return
    before, after = before.set_axis(as_text(old[key])), after.set_axis(as_text(new[key]))
    yield from _turnover("row", before.index, after.index)
    before, after = before.align(after, join="inner", axis=0)
    for column in shared:
        a, b = before[column], after[column]
        rows = a.index[(a != b) & (a.notna() | b.notna())]
        if len(rows) and column != key:
            yield f"{column} changed in {counted(len(rows), 'row')} ({first_few(rows, 3)})"


def _turnover(noun: str, old: pd.Index, new: pd.Index) -> Iterator[str]:
    for verb, names in (("added", new.difference(old)), ("lost", old.difference(new))):
        if len(names):
            yield f"{counted(len(names), noun)} {verb} ({first_few(names)})"


def _comparable(column: pd.Series) -> pd.Series:
    """The values apart from their type, since a new file may bring whole numbers as decimals."""
    if column.dtype.kind in "iuf":
        return column.astype(float)
    return pd.Series(as_text(column), dtype=object)


def _settings(old: Any, new: Any, path: str = "") -> Iterator[str]:
    """A line for each key whose value differs."""
    if isinstance(old or new, Mapping) and isinstance(new or old, Mapping):
        for key in dict.fromkeys([*(new or {}), *(old or {})]):
            yield from _settings((old or {}).get(key), (new or {}).get(key), f"{path}.{key}")
    elif old != new and not all(value in (None, {}) for value in (old, new)):
        before, after = ("unset" if value is None else repr(value) for value in (old, new))
        yield f"{path[1:]} was {before}, is {after}"

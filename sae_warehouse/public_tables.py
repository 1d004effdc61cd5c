"""Any version as the public may see it, with the published columns and their comments."""

from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from sae_warehouse import ledger, stored
from sae_warehouse.dictionary import published_columns
from sae_warehouse.disclosure import Redactor
from sae_warehouse.records import Release

TABLES = ("estimates", "units", "aggregates")


@dataclass(frozen=True, eq=False)
class PublicTables:
    """A version, less all that it or a later version withholds."""

    release: Release
    tables: dict[str, pd.DataFrame]
    comments: dict[str, dict[str, str]]
    """By table and column."""
    withheld_since: int
    """How many areas show no figures only because another version withholds them."""


def read_public(warehouse: Path, release: Release) -> PublicTables:
    """The tables `estimates`, `units` and `aggregates` of a version of any status."""
    hidden, comments = defaultdict(list), defaultdict[str, dict[str, str]](dict)
    with ledger.reading(warehouse) as db:
        areas, units, groups = (stored.read_table(warehouse, release, table) for table in TABLES)
        units["computed_in_version"] = units["unit"].map(
            stored.read_computed_in(warehouse, release)
        )
        for kind, name, member in db.run(
            "releases/withheld_elsewhere", release_id=release.release_id
        ):
            hidden[kind].append(name if member is None else (name, member))
        for table, column, _, comment in published_columns(db.native):
            comments[table][column] = comment

    since = areas["area"].isin(hidden["area"]) & (areas["flag"] != "suppressed")
    if since.any():
        _suppress(areas, since)
        members = pd.MultiIndex.from_frame(groups[["grouping", "member"]])
        _suppress(groups, members.isin(hidden["aggregate"]))
        totals = ["benchmark_total", "adjustment"]
        units.loc[units["unit"].isin(hidden["benchmark"]), totals] = np.nan
        units.loc[units["unit"].isin(hidden["unit"]), ["estimate", "se", *totals]] = np.nan
    units["warnings"] = Redactor(areas).column(units["warnings"])

    keys = {"product": release.product, "period": release.period, "version": release.version}
    tables = {
        table: frame.assign(**keys)[list(comments[table])]
        for table, frame in zip(TABLES, (areas, units, groups), strict=True)
    }
    return PublicTables(release, tables, {t: comments[t] for t in TABLES}, int(since.sum()))


def _suppress(frame: pd.DataFrame, rows: pd.Series | np.ndarray) -> None:
    frame.loc[rows, frame.select_dtypes("float").columns] = np.nan
    frame.loc[rows, "flag"] = "suppressed"

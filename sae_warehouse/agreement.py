"""Whether two results have the same numbers."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd

from sae_core.errors import first_few

TOLERANCE = 1e-8
"""Another processor or BLAS changes the last digits, and that is no change."""

KEYS = {
    "estimates": ["unit", "area"],
    "units": ["unit"],
    "aggregates": ["grouping", "member"],
    "review": ["unit", "area"],
}
"""The tables that are compared, with the columns that name a row."""

# Wording, and diagnostics that no published figure depends on.
_IGNORED = {"warnings", "residual", "influence", "skew_bias"}
# Shares, which may be zero but for rounding error.
_SHARES = {"adjustment", "gamma", "cv"}


class Difference(NamedTuple):
    """A column in which two versions of a table disagree."""

    table: str
    column: str
    rows: int
    largest: float | None
    """The largest relative difference, if the column has numbers."""
    examples: str


def differences(table: str, old: pd.DataFrame, new: pd.DataFrame) -> list[Difference]:
    """Where two versions of one of the tables in `KEYS` disagree, whatever the order of rows."""
    old, new = old.set_index(KEYS[table]), new.set_index(KEYS[table])
    found = []
    if not old.index.equals(new.index):
        unmatched = old.index.symmetric_difference(new.index)
        if len(unmatched):
            found.append(Difference(table, KEYS[table][-1], len(unmatched), None, _few(unmatched)))
        old, new = old.align(new, join="inner", axis=0)
    for column in old.columns.difference(_IGNORED, sort=False):
        a, b = old[column], new[column]
        differ = ((a != b) & (a.notna() | b.notna())).to_numpy()
        largest = None
        if differ.any() and a.dtype.kind == "f":
            floor = 1.0 if column in _SHARES else TOLERANCE * a[np.isfinite(a)].abs().median()
            gap = (a - b).abs() / np.fmax(np.fmax(a.abs(), b.abs()), floor)
            differ = differ & ~(gap <= TOLERANCE).to_numpy()
            largest = float(gap.max())
        if differ.any():
            found.append(
                Difference(table, column, int(differ.sum()), largest, _few(old.index[differ]))
            )
    return found


def _few(keys: Iterable[object]) -> str:
    return first_few(key[-1] if isinstance(key, tuple) else key for key in keys)

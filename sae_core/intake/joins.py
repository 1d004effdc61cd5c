"""Adding the columns of other tables to the source's rows."""

import numpy as np
import pandas as pd

from sae_core.codes import as_text, match_codes
from sae_core.columns import find_column, get_column
from sae_core.errors import InputError, counted, first_few
from sae_core.inputs import Selection, rows_of
from sae_core.product import Product
from sae_core.rules import Rule, RuleSet


def joined_source(
    selection: Selection, product: Product, covariates: set[str]
) -> tuple[pd.DataFrame, list[RuleSet], list[str]]:
    """The source with its joins, the rules of the joined tables, and warnings."""
    source = product.source
    frame = rows_of(selection, source, product)
    rule_sets, warnings = [], []
    for name, wanted in source.where.items():
        if isinstance(wanted, list):
            present = pd.unique(as_text(get_column(frame, name, source.table)))
            absent = as_text(wanted)[match_codes(as_text(wanted), present) < 0]
            if len(absent):
                warnings.append(f"[source] where finds no row with {name} = {first_few(absent)}.")
    for join in source.join:
        other = rows_of(selection, join, product)
        key = get_column(other, join.area or source.area, join.table)
        ours, theirs = as_text(get_column(frame, source.area, source.table)), as_text(key)
        found = match_codes(ours, theirs)
        used = pd.Index(theirs).isin(theirs[found[found >= 0]])
        unique = Rule(
            "unique_join_key",
            "area",
            "unique",
            f"{key.name} must be unique, without duplicates, in a joined table",
            "Remove the duplicates, or give the join a `where` or a `period`.",
        )
        rule_sets.append(RuleSet(join.table, pd.DataFrame({"area": theirs[used]}), (unique,)))
        if (lost := (found < 0) & pd.notna(ours)).any():
            message = _unmatched(source.table, pd.unique(ours[lost]), join.table, theirs[~used])
            if not used.any():
                raise InputError(message)
            warnings.append(f"{message}. The unmatched areas lack that table's columns.")
        for name in sorted(covariates - {source.area, source.unit, source.period}):
            if find_column(frame, name) and find_column(other, name):
                warnings.append(
                    f"The column {name!r} of {join.table} is not used, since an earlier table "
                    "has one of that name."
                )
        new = [name for name in other.columns if not find_column(frame, name)]
        frame = pd.concat([frame, other[new].reindex(found).reset_index(drop=True)], axis=1)
    return frame, rule_sets, warnings


def _unmatched(table: str, codes: np.ndarray, other: str, unused: np.ndarray) -> str:
    message = (
        f"{counted(len(codes), 'area')} of {table} had no match in {other}: {first_few(codes)}"
    )
    return f"{message}. Unmatched in {other}: {first_few(unused)}" if len(unused) else message

"""Reading the totals that a product supplies for its units and for the nation."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from sae_core.codes import as_text, match_codes
from sae_core.columns import find_column, get_column
from sae_core.errors import InputError, first_few
from sae_core.inputs import Selection, rows_of
from sae_core.product import Product
from sae_core.rule_book import RuleBook
from sae_core.rules import RuleSet
from sae_core.settings import National, Totals


@dataclass(frozen=True)
class Total:
    """A supplied total, or mean where areas are means."""

    value: float
    variance: float
    """0 if none was given."""
    same_sample: bool


def unit_totals(
    selection: Selection, product: Product, spec: Totals, units: Sequence[str], checked: np.ndarray
) -> tuple[dict[str, Total], RuleSet]:
    """The total of each of `units`, and the rules for those at the mask `checked`."""
    frame = rows_of(selection, spec, product)
    key = spec.unit or product.source.unit
    if product.source.unit or (key and find_column(frame, key) and len(frame) > 1):
        offered = as_text(get_column(frame, key or "", spec.table))
    else:
        offered = np.full(len(frame), units[0], dtype=object)
    found = match_codes(units, offered)
    book = RuleBook(spec.table, pd.DataFrame({"unit": units}), checked)
    unused = np.delete(offered, found[found >= 0])
    book.holds(
        "total_for_each_unit",
        found >= 0,
        "each unit must have a total",
        f"Codes of {spec.table} that match no unit: {first_few(unused)}." if len(unused) else "",
    )
    repeated = np.append(pd.Index(offered).duplicated(keep=False), False)[found]
    book.holds(
        "unique_total",
        ~repeated,
        "each unit must have one total, without duplicates",
        "Give the totals a `where` or a `period`.",
    )
    rows = frame.reindex(found)
    values, errors = _figures(book, rows, spec.table, spec.estimate, spec.se, found >= 0)
    same = spec.sample == "same"
    totals = {u: Total(v, e**2, same) for u, v, e in zip(units, values, errors, strict=True)}
    return totals, book.rule_set()


def national_total(
    selection: Selection, product: Product, spec: National
) -> tuple[Total, list[RuleSet]]:
    same = spec.sample == "same"
    se = spec.se if isinstance(spec.se, float) else 0.0
    if not isinstance(spec.estimate, str):
        return Total(spec.estimate, se**2, same), []
    table, frame = str(spec.table), rows_of(selection, spec, product)
    if len(frame) != 1:
        raise InputError(
            f"{table} has {len(frame):,} rows for the national total, not one. "
            "Give it a `where` or a `period`"
        )
    book = RuleBook(table, pd.DataFrame({"area": ["the national total"]}))
    column = spec.se if isinstance(spec.se, str) else None
    values, errors = _figures(book, frame, table, spec.estimate, column, np.ones(1, dtype=bool))
    return Total(values[0], max(errors[0], se) ** 2, same), [book.rule_set()]


def _figures(
    book: RuleBook, rows: pd.DataFrame, table: str, estimate: str, se: str | None, there: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    def read(name: str) -> np.ndarray:
        values = get_column(rows, name, table)
        filled = pd.notna(as_text(values))
        book.holds(f"total_present:{name}", filled | ~there, f"{name} of a total must not be empty")
        return book.numeric(name, values)

    values = read(estimate)
    if not se:
        return values, np.zeros(len(rows))
    errors = read(se)
    book.between(f"not_negative:{se}", errors, f"{se} must not be negative", minimum=0)
    return values, errors

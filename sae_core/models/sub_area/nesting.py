"""Input rules: sub-areas nest in parents, and parents in units."""

from typing import TYPE_CHECKING

import pandas as pd

from sae_core.rules import Rule, RuleSet

if TYPE_CHECKING:
    from sae_core.product import Product


def rule_sets(areas: pd.DataFrame, product: "Product") -> list[RuleSet]:
    """The rules of the sub-area model, over `unit`, `area` and `parent`."""
    source, parent = product.source, product.model.parent
    frame = areas[["unit", "area", "parent"]].assign(
        one_parent=~_divided(areas, "area", "parent"), one_unit=~_divided(areas, "parent", "unit")
    )
    rules = (
        Rule(
            "parent_present",
            "parent",
            "present",
            f"Every sub-area has a parent in {parent!r}",
            "Fill it in, or leave those rows out with [source] where.",
        ),
        Rule(
            "one_parent",
            "one_parent",
            "true",
            f"Each sub-area in {source.area!r} lies under one parent in {parent!r}",
            "If its code is unique only within a parent, join the two codes in one column.",
            shows="parent",
        ),
        Rule(
            "parent_in_one_unit",
            "one_unit",
            "true",
            f"Each parent in {parent!r} lies in one unit in {source.unit or 'the source'!r}",
            "If its code is unique only within a unit, join the two codes in one column; "
            "otherwise choose units that hold whole parents.",
            shows="parent",
        ),
    )
    return [RuleSet(source.table, frame, rules)]


def _divided(areas: pd.DataFrame, part: str, whole: str) -> pd.Series:
    """The rows whose `part` is found under more than one `whole`."""
    pairs = areas[[part, whole]].dropna().drop_duplicates()[part]
    return areas[part].isin(pairs[pairs.duplicated()])

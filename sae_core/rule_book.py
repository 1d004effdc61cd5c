"""Declaring rules together with the values that they test."""

from typing import Any

import numpy as np
import pandas as pd

from sae_core.columns import as_numbers
from sae_core.rules import Rule, RuleSet

LARGEST = 1e150
"""Beyond this a square is no longer a finite float."""


class RuleBook:
    """Collects a `RuleSet`. `places` has `unit`, `area` or both; `rows` masks those to test."""

    def __init__(self, table: str, places: pd.DataFrame, rows: np.ndarray | None = None) -> None:
        self._table = table
        self._rows = slice(None) if rows is None or rows.all() else rows
        self._columns: dict[str, Any] = {c: places[c].array[self._rows] for c in places}
        self._rules: list[Rule] = []

    def present(self, name: str, values: Any, requirement: str, remedy: str = "") -> None:
        self._rules.append(Rule(name, self._add(values), "present", requirement, remedy))

    def unique(self, name: str, values: Any, requirement: str, remedy: str = "") -> None:
        self._rules.append(Rule(name, self._add(values), "unique", requirement, remedy))

    def between(
        self, name: str, values: Any, requirement: str, remedy: str = "", **limits: Any
    ) -> None:
        column = self._add(values)
        self._rules.append(
            Rule(name, column, "between", requirement, remedy, shows=column, **limits)
        )

    def holds(
        self, name: str, condition: Any, requirement: str, remedy: str = "", shows: Any = None
    ) -> None:
        shown = None if shows is None else self._add(shows)
        self._rules.append(
            Rule(name, self._add(condition), "true", requirement, remedy, shows=shown)
        )

    def numeric(self, column: str, values: pd.Series) -> np.ndarray:
        """Require finite numbers or empty cells, and return them as floats."""
        numbers, words = as_numbers(values)
        self.holds(
            f"finite_number:{column}",
            ~words & ~(np.abs(numbers) > LARGEST),
            f"{column} must be numeric and finite",
            "Leave the cell empty for a missing value.",
            shows=values,
        )
        return numbers

    def rule_set(self) -> RuleSet:
        return RuleSet(self._table, pd.DataFrame(self._columns, copy=False), tuple(self._rules))

    def _add(self, values: Any) -> str:
        name = f"c{len(self._columns)}"
        self._columns[name] = np.asarray(values)[self._rows]
        return name

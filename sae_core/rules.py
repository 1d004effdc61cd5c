"""Validation rules as data. pandas evaluates them here, and Great Expectations in a release."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd

from sae_core.errors import InputError, counted, first_few

EXAMPLES = 5


@dataclass(frozen=True)
class Rule:
    """A test of one column of a rule set's frame. Only `present` fails a missing value."""

    name: str
    """A short stable name, such as `positive_variance`."""
    column: str
    test: Literal["present", "unique", "between", "true"]
    requirement: str
    """What must hold, in the user's own column names."""
    remedy: str = ""
    minimum: float | None = None
    maximum: float | None = None
    strict: bool = False
    """Whether the limits themselves fail."""
    shows: str | None = None
    """A column whose values are shown beside the places that fail."""

    def failing(self, frame: pd.DataFrame) -> np.ndarray:
        """The positions of the rows that break the rule."""
        values = frame[self.column]
        if self.test == "present":
            broken = values.isna()
        elif self.test == "unique":
            broken = values.duplicated(keep=False) & values.notna()
        elif self.test == "true":
            broken = ~values
        else:
            low = -np.inf if self.minimum is None else self.minimum
            high = np.inf if self.maximum is None else self.maximum
            inside = values.between(low, high, inclusive="neither" if self.strict else "both")
            broken = ~inside & values.notna()
        return np.flatnonzero(broken)


@dataclass(frozen=True)
class Outcome:
    """What one rule found."""

    table: str
    rule: str
    requirement: str
    checked: int
    failed: int
    examples: tuple[str, ...] = ()
    """The first places that fail."""
    units: tuple[str, ...] = ()
    """Every unit with a failure."""
    remedy: str = ""

    def __str__(self) -> str:
        more = ", …" if self.failed > len(self.examples) > 0 else ""
        places = f": {', '.join(self.examples)}{more}" if self.examples else ""
        units = f" (in {first_few(self.units)})" if self.units else ""
        found = f"broken by {counted(self.failed, 'row')} of {self.table}{units}{places}"
        return f"{self.requirement} [{self.rule}], {found}. {self.remedy}".strip()


@dataclass(frozen=True)
class RuleSet:
    """Rules with the frame that they test. Its `unit` and `area` columns name the places."""

    table: str
    frame: pd.DataFrame
    rules: tuple[Rule, ...]

    def outcome(self, rule: Rule, failing: Sequence[int] | np.ndarray) -> Outcome:
        """Describe the rows at the positions `failing`, whichever engine found them."""
        examples, units = [], []
        if len(failing):
            rows = self.frame.iloc[np.sort(failing)]
            key = "area" if "area" in rows else "unit"
            for _, row in rows.head(EXAMPLES).iterrows():
                place = "a row with no code" if pd.isna(row[key]) else row[key]
                value = row[rule.shows] if rule.shows else None
                shown = f"{value:.6g}" if isinstance(value, float) else str(value)[:60]
                examples.append(place if pd.isna(value) else f"{place} ({shown})")
            if "unit" in rows:
                units = rows["unit"].dropna().unique().tolist()
        return Outcome(
            self.table,
            rule.name,
            rule.requirement,
            len(self.frame),
            len(failing),
            tuple(examples),
            tuple(units),
            rule.remedy,
        )

    def evaluate(self) -> list[Outcome]:
        return [self.outcome(rule, rule.failing(self.frame)) for rule in self.rules]


class BrokenRules(InputError):
    """One or more rules failed. `outcomes` holds the result of every rule."""

    def __init__(self, outcomes: Sequence[Outcome]) -> None:
        super().__init__(outcomes)
        self.outcomes = tuple(outcomes)

    def __str__(self) -> str:
        broken = [f"- {outcome}" for outcome in self.outcomes if outcome.failed]
        return "\n".join([f"{counted(len(broken), 'validation rule')} failed:", *broken])


def require(outcomes: Iterable[Outcome]) -> list[Outcome]:
    """Raise `BrokenRules` unless every rule passed."""
    outcomes = list(outcomes)
    if any(outcome.failed for outcome in outcomes):
        raise BrokenRules(outcomes)
    return outcomes


def enforce(rule_sets: Iterable[RuleSet]) -> list[Outcome]:
    """Evaluate the rules without Great Expectations, and raise if any fails."""
    return require(outcome for rule_set in rule_sets for outcome in rule_set.evaluate())

"""Keeping the figures of withheld areas out of everything that analysts see."""

import re
from collections.abc import Iterable

import pandas as pd

from sae_core.result import Result
from sae_warehouse.errors import WarehouseError

SMALLEST_GROUP = 3
HIDDEN_LINE = "A note that names a withheld area is in the reviewers' report only."


class Redactor:
    """Finds the lines of text that name a withheld area, by its code or its label."""

    def __init__(self, estimates: pd.DataFrame) -> None:
        self.withheld = estimates[estimates["flag"] == "suppressed"]
        names = pd.concat([self.withheld["area"], self.withheld["label"]]).dropna()
        self._names = {_words(name) for name in names} - {()}
        self._lengths = {len(name) for name in self._names}

    def names_one(self, text: str) -> bool:
        """Whether the text may be about a withheld area."""
        words = _words(text) if self._names else ()
        runs = (words[i : i + n] for n in self._lengths for i in range(len(words)))
        return not self._names.isdisjoint(runs)

    def lines(self, lines: Iterable[str]) -> list[str]:
        """The lines, with one notice in place of all those that name a withheld area."""
        return list(dict.fromkeys(HIDDEN_LINE if self.names_one(x) else x for x in lines))

    def column(self, texts: pd.Series) -> pd.Series:
        """Texts of several lines each, redacted."""
        if not self._names:
            return texts
        return texts.map(lambda text: "\n".join(self.lines(text.split("\n"))), na_action="ignore")


def public_columns(result: Result, redactor: Redactor) -> dict[str, dict[str, pd.Series]]:
    """By table, the stored columns that the published views show in place of the result's."""
    groups, notes = result.group_checks, result.diagnostics["note"]
    exposed = groups["unit"].isin(redactor.withheld["unit"]) & (groups["areas"] < SMALLEST_GROUP)
    units = result.units[result.units["unit"].isin(redactor.withheld["unit"])]
    tiny = units.loc[units["sampled_areas"] < SMALLEST_GROUP, "unit"]
    return {
        "units": {"public_warnings": redactor.column(result.units["warnings"])},
        "group_checks": {"withheld": exposed},
        "diagnostics": {
            "public_note": redactor.column(notes),
            "withheld": notes.fillna("").map(redactor.names_one).astype(bool)
            | result.diagnostics["unit"].isin(tiny),
        },
    }


def require_withheld(result: Result) -> None:
    """Refuse a result that flags a figure as withheld and still shows it."""
    for table in (result.estimates, result.aggregates):
        figures = table[table["flag"] == "suppressed"].select_dtypes("float")
        if figures.notna().any(axis=None):
            raise WarehouseError("a suppressed row still has figures, so nothing was published.")
    withheld = result.estimates.loc[result.estimates["flag"] == "suppressed", "area"]
    details = result.details[result.details["area"].isin(withheld)]
    if details.select_dtypes("float").notna().any(axis=None):
        raise WarehouseError("a suppressed area still has details, so nothing was published.")


def _words(text: str) -> tuple[str, ...]:
    # A decimal number is one word, so that area 5 is not found in 0.5.
    return tuple(re.findall(r"\w+(?:\.\d\w*)*", text))

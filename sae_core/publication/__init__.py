"""The rules of `[publish]`: flag, round, then suppress."""

from collections.abc import Collection, Mapping

import numpy as np
import pandas as pd

from sae_core.product import Publish
from sae_core.publication.reliability import flags
from sae_core.publication.rounding import rounded
from sae_core.publication.suppression import Withheld, withhold
from sae_core.publication.table import Table
from sae_core.result import Result, carried_over, conform

__all__ = ["flags", "publish"]


def publish(
    review: pd.DataFrame,
    units: pd.DataFrame,
    aggregates: pd.DataFrame,
    members: Mapping[str, np.ndarray],
    rules: Publish,
    previous: Result | None = None,
    rerun: Collection[str] = (),
    *,
    national: bool = False,
) -> tuple[pd.DataFrame, pd.DataFrame, pd.DataFrame, pd.DataFrame]:
    """The tables `estimates`, `units`, `aggregates` and `details`, fit to publish.

    `members` gives each area's group in each grouping, or None. With `previous`, the rows of all
    units but those in `rerun` are taken from it. With `national`, rounded units keep their sum.
    """
    review = review.reset_index(drop=True)
    estimates, details = conform("estimates", _flagged(review, rules)), conform("details", review)
    units, aggregates = conform("units", units), conform("aggregates", _flagged(aggregates, rules))
    suppresses = rules.suppress_cv or rules.suppress_sample_size
    if (rules.round_to or suppresses) and review["estimate"].notna().any():
        table = Table.of(review, units, aggregates, members, previous, rerun)
        if rules.round_to:
            table = rounded(table, rules.round_to, national)
            figures = ["estimate", "lower", "upper"]
            estimates[figures] = table.areas[figures]
            aggregates[figures] = table.aggregates[figures]
            units["estimate"] = table.units["estimate"]
        if suppresses:
            withheld = withhold(table, rules)
            _blank(estimates, table.areas.index[withheld.areas])
            _blank(aggregates, table.aggregates.index[withheld.aggregates])
            _blank_totals(units, table.units.index, withheld)
            details = details[estimates["flag"] != "suppressed"].reset_index(drop=True)
    if previous is not None:
        order = pd.Index(units["unit"])
        estimates = carried_over(previous.estimates, estimates, rerun, order)
        details = carried_over(previous.details, details, rerun, order)
        units = carried_over(previous.units, units, rerun, order)
    return estimates, units, aggregates, details


def _flagged(frame: pd.DataFrame, rules: Publish) -> pd.DataFrame:
    return frame.assign(flag=flags(frame["cv"], rules, frame["mse"]))


def _blank(frame: pd.DataFrame, rows: pd.Index) -> None:
    frame.loc[rows, frame.select_dtypes("float").columns] = np.nan
    frame.loc[rows, "flag"] = "suppressed"


def _blank_totals(units: pd.DataFrame, rows: pd.Index, withheld: Withheld) -> None:
    for mask, columns, warning in (
        (
            withheld.unit_totals,
            ["estimate", "se", "benchmark_total", "adjustment"],
            "the unit's total is withheld: it is that of one area, whose sample is too small",
        ),
        (
            withheld.benchmark_totals & ~withheld.unit_totals,
            ["benchmark_total", "adjustment"],
            "the benchmark total is withheld, since a withheld area would follow from it",
        ),
        (
            withheld.spared,
            [],
            "the unit's only area is published although its CV is above [publish] suppress_cv, "
            "since it is the unit's total",
        ),
    ):
        units.loc[rows[mask], columns] = np.nan
        earlier = units.loc[rows[mask], "warnings"].fillna("")
        units.loc[rows[mask], "warnings"] = (earlier + "\n" + warning).str.lstrip("\n")

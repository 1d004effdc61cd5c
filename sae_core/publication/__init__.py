"""The rules of `[publish]`: flag, round, then suppress."""

from collections.abc import Collection, Mapping

import numpy as np
import pandas as pd

from sae_core.product import Publish
from sae_core.publication.reliability import flags
from sae_core.result import Result, conform

__all__ = ["flags", "publish"]


def publish(
    review: pd.DataFrame,
    units: pd.DataFrame,
    aggregates: pd.DataFrame,
    members: Mapping[str, np.ndarray],
    rules: Publish,
    previous: Result | None = None,
    rerun: Collection[str] = (),
) -> tuple[pd.DataFrame, pd.DataFrame, pd.DataFrame, pd.DataFrame]:
    """The tables `estimates`, `units`, `aggregates` and `details`, fit to publish."""
    estimates, details = conform("estimates", _flagged(review, rules)), conform("details", review)
    units, aggregates = conform("units", units), conform("aggregates", _flagged(aggregates, rules))
    if previous is not None:
        order = pd.Index(units["unit"])
        estimates = _carried_over(previous.estimates, estimates, rerun, order)
        details = _carried_over(previous.details, details, rerun, order)
        units = _carried_over(previous.units, units, rerun, order)
    return estimates, units, aggregates, details


def _flagged(frame: pd.DataFrame, rules: Publish) -> pd.DataFrame:
    return frame.assign(flag=flags(frame["cv"], rules, frame["mse"]))


def _carried_over(
    old: pd.DataFrame, new: pd.DataFrame, rerun: Collection[str], order: pd.Index
) -> pd.DataFrame:
    """The rerun units' rows of `new` among all other rows of `old`."""
    rows = pd.concat([old[~old["unit"].isin(rerun)], new[new["unit"].isin(rerun)]])
    by_unit = np.argsort(order.get_indexer(rows["unit"]), kind="stable")
    return rows.iloc[by_unit].reset_index(drop=True)

"""The figures of a release and the sums that tie them together, in an order of their own."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from sae_core.codes import code_order
from sae_core.result import Result

KEYS = {"estimates": ["unit", "area"], "units": ["unit"], "aggregates": ["grouping", "member"]}


@dataclass(frozen=True)
class Table:
    """Frames sorted by their codes, so that no tie is settled by the order of the input.

    Each keeps the index of the frame that it came from. Areas without an estimate are left out.
    """

    areas: pd.DataFrame
    units: pd.DataFrame
    aggregates: pd.DataFrame
    unit_of: np.ndarray
    """(n,) positions in `units`."""
    groups_of: np.ndarray
    """(groupings, n) positions in `aggregates`; -1 for an area in no group."""
    renewed: np.ndarray
    """Which units are computed in this version: all of them, unless it is a rerun."""
    previous: Result | None

    @classmethod
    def of(
        cls,
        review: pd.DataFrame,
        units: pd.DataFrame,
        aggregates: pd.DataFrame,
        members: Mapping[str, np.ndarray],
        previous: Result | None,
        rerun: Collection[str],
    ) -> "Table":
        areas = review[review["estimate"].notna()].pipe(_sorted, "estimates")
        units, aggregates = _sorted(units, "units"), _sorted(aggregates, "aggregates")
        groups_of = np.empty((len(members), len(areas)), dtype=int)
        for row, name in zip(groups_of, sorted(members), strict=True):
            own = np.flatnonzero(aggregates["grouping"] == name)
            index = pd.Index(aggregates["member"].iloc[own], dtype=object)
            row[:] = np.append(own, -1)[index.get_indexer(members[name][areas.index])]
        unit_of = pd.Index(units["unit"]).get_indexer(areas["unit"])
        renewed = units["unit"].isin(rerun).to_numpy() | (previous is None)
        return cls(areas, units, aggregates, unit_of, groups_of, renewed, previous)

    @property
    def means(self) -> bool:
        return bool(self.areas["size"].notna().any())

    @cached_property
    def weights(self) -> np.ndarray:
        return self.areas["size"].fillna(1).to_numpy()

    def by_unit(self, values: np.ndarray) -> np.ndarray:
        """Sums of the areas' values."""
        return np.bincount(self.unit_of, values, len(self.units))

    def by_group(self, values: np.ndarray) -> np.ndarray:
        """Sums of the areas' values."""
        repeated = np.tile(values, len(self.groups_of))
        return np.bincount(self.groups_of.ravel() + 1, repeated, len(self.aggregates) + 1)[1:]

    def before(self, name: str) -> pd.DataFrame:
        """What the amended version published for each row of a table here; NaN for a new row."""
        assert self.previous is not None
        ours = self.areas if name == "estimates" else getattr(self, name)
        return ours[KEYS[name]].merge(getattr(self.previous, name), how="left", on=KEYS[name])

    @cached_property
    def settled(self) -> np.ndarray:
        """The aggregates that a rerun leaves as they were."""
        if self.previous is None:
            return np.zeros(len(self.aggregates), dtype=bool)
        same = self.before("aggregates")["areas"].to_numpy() == self.aggregates["areas"].to_numpy()
        return same & (self.by_group(self.renewed[self.unit_of]) == 0)


def _sorted(frame: pd.DataFrame, name: str) -> pd.DataFrame:
    order = np.arange(len(frame))
    for key in reversed(KEYS[name]):
        order = order[code_order(frame[key].iloc[order])]
    return frame.iloc[order]


def refined(nodes: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """Number the pairs of a node and a group (from -1) as they first appear."""
    return pd.factorize(nodes * (groups.max(initial=0) + 2) + groups + 1)[0]


def firsts(numbers: np.ndarray) -> np.ndarray:
    """The position at which each number first appears."""
    return np.unique(numbers, return_index=True)[1]


def ranks_within(groups: np.ndarray, key: np.ndarray) -> np.ndarray:
    """Each item's place in its group by ascending key, from 0; ties go by position."""
    order, counts = np.lexsort((key, groups)), np.bincount(groups)
    ranks = np.empty(len(groups), dtype=int)
    ranks[order] = np.arange(len(groups)) - (np.cumsum(counts) - counts)[groups[order]]
    return ranks

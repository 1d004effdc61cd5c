"""Sampled records in their cells and areas, with the totals of what was not sampled."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from sae_core.models.record.segments import Segments
from sae_core.models.record.terms import Key

if TYPE_CHECKING:
    from sae_core.models.record.design import Coding


@dataclass(frozen=True)
class Outcomes:
    """All that a fit needs of the outcomes, by cell, with a leading axis of replicates.

    r is the outcome less the offset of `coding`, and ψ the multiplier of its error variance.
    """

    coding: "Coding"
    sums: np.ndarray
    """(replicates, terms + p, cells): Σ r u / ψ, for u each random slope and each regressor."""
    squares: np.ndarray
    """(replicates, cells): Σ r² / ψ."""
    totals: np.ndarray
    """(replicates, cells): the sum of the outcomes themselves."""

    def __len__(self) -> int:
        return len(self.totals)

    def at(self, index: Any) -> "Outcomes":
        """Some replicates (a slice), or some cells (an ellipsis and a mask)."""
        return Outcomes(self.coding, self.sums[index], self.squares[index], self.totals[index])

    @staticmethod
    def join(parts: Sequence["Outcomes"], axis: int) -> "Outcomes":
        arrays = zip(*((p.sums, p.squares, p.totals) for p in parts), strict=True)
        return Outcomes(parts[0].coding, *(np.concatenate(a, axis=axis) for a in arrays))


_OF_AREAS = ("units", "cells", "sizes")
_OF_CELLS = ("counts", "inflation", "codes", "rest")
_OF_RECORDS = ("y", "shares", "values")


@dataclass(frozen=True, eq=False)
class Records:
    """Areas hold runs of cells, and cells hold runs of records, all in a canonical order.

    A cell is a row of the population table. If that table lacks a grouping column, it is the
    row's records that agree on that column, with their share of the row's population.
    """

    area_column: str
    totals: bool
    """Whether the targets are totals, and not means."""
    categories: frozenset[str]
    """The factors of formulas that are categories."""
    unlisted: frozenset[str]
    """The grouping columns whose composition in the population is unknown."""

    units: np.ndarray
    cells: np.ndarray
    """How many cells each area has."""
    sizes: np.ndarray

    counts: np.ndarray
    """How many records each cell has."""
    inflation: np.ndarray
    """Population over sample size, in the cell's row of the population table; 0 with no sample."""
    codes: dict[str, np.ndarray]
    """By column, each cell's category or group."""
    rest: dict[Key, np.ndarray]
    """Each regressor's total over the cell's unsampled elements; under () their number."""

    y: np.ndarray
    shares: np.ndarray
    """Survey weights that add up to 1 in each area."""
    values: dict[Key, np.ndarray]

    simulated: Outcomes | None = None
    """Bootstrap replicates, which stand in for `y`."""

    def __len__(self) -> int:
        return len(self.cells)

    @property
    def cells_by_area(self) -> Segments:
        return Segments(self.cells)

    @property
    def by_cell(self) -> Segments:
        return Segments(self.counts)

    @property
    def by_area(self) -> Segments:
        return Segments(self.cells_by_area.sum(self.counts))

    @property
    def divisor(self) -> np.ndarray:
        """What turns each area's total into its target."""
        return np.ones(len(self)) if self.totals else self.sizes

    def take(self, rows: np.ndarray | slice) -> "Records":
        """Some of the areas, by a mask or a slice. Slices share memory."""
        if isinstance(rows, slice):
            cells = _run(self.cells, rows)
            records: np.ndarray | slice = _run(self.counts, cells)
            picks: tuple[Any, ...] = (rows, cells, records)
        else:
            mask = np.repeat(rows, self.cells)
            picks = (rows, mask, np.repeat(mask, self.counts))
        taken: dict[str, Any] = {}
        for names, pick in zip((_OF_AREAS, _OF_CELLS, _OF_RECORDS), picks, strict=True):
            for name in names:
                old = getattr(self, name)
                is_dict = isinstance(old, dict)
                taken[name] = {k: v[pick] for k, v in old.items()} if is_dict else old[pick]
        simulated = None if self.simulated is None else self.simulated.at((..., picks[1]))
        return replace(self, **taken, simulated=simulated)

    @staticmethod
    def join(parts: Sequence["Records"]) -> "Records":
        """The areas of several units, in the order given."""
        joined: dict[str, Any] = {}
        for name in (*_OF_AREAS, *_OF_CELLS, *_OF_RECORDS):
            olds = [getattr(part, name) for part in parts]
            if isinstance(olds[0], dict):
                keys = [key for key in olds[0] if all(key in old for old in olds)]
                joined[name] = {key: np.concatenate([old[key] for old in olds]) for key in keys}
            else:
                joined[name] = np.concatenate(olds)
        draws = [part.simulated for part in parts if part.simulated is not None]
        return replace(parts[0], **joined, simulated=Outcomes.join(draws, -1) if draws else None)

    def contents(self) -> list[np.ndarray]:
        """Everything that results depend on, for a fingerprint."""
        arrays = [self.cells, self.sizes, self.counts]
        for named in (self.codes, self.rest):
            arrays += [values for _, values in sorted(named.items(), key=lambda item: item[0])]
        order = self.value_order()
        return arrays + [values[order] for values in self._of_records()]

    def value_order(self) -> np.ndarray:
        """An order of the records that their values alone decide, cell by cell."""
        return np.lexsort([*self._of_records(), self.by_cell.index])

    def _of_records(self) -> list[np.ndarray]:
        return [*(self.values[key] for key in sorted(self.values)), self.shares, self.y]


def _run(sizes: np.ndarray, rows: slice) -> slice:
    start, stop, _ = rows.indices(len(sizes))
    return slice(int(sizes[:start].sum()), int(sizes[:stop].sum()))

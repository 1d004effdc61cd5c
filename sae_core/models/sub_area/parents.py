"""Sums of sub-areas by parent, which stand in for every matrix of the model."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pandas as pd

from sae_core.prediction import Sample


@dataclass(frozen=True)
class Parents:
    """Which parent holds each of n sub-areas. Sub-areas run along the last axis of an array."""

    index: np.ndarray
    """(n,) numbers from 0, with none left out."""
    counts: np.ndarray
    starts: np.ndarray
    """Where each parent begins, once the rows are in `order`."""
    order: np.ndarray | None
    """Brings each parent's rows together; None if they already are."""

    @classmethod
    def of(cls, index: np.ndarray) -> "Parents":
        counts = np.bincount(index)
        together = (index[1:] >= index[:-1]).all()
        order = None if together else np.argsort(index, kind="stable")
        return cls(index, counts, np.cumsum(counts) - counts, order)

    def sums(self, values: np.ndarray) -> np.ndarray:
        """(..., n) to (..., m)."""
        ordered = values if self.order is None else values.take(self.order, axis=-1)
        return np.add.reduceat(ordered, self.starts, axis=-1)

    def spread(self, values: np.ndarray) -> np.ndarray:
        """(..., m) to (..., n)."""
        return values.take(self.index, axis=-1)

    def runs(self, length: int) -> list[tuple[slice | np.ndarray, "Parents"]]:
        """The rows in parts of whole parents, of about `length` where the parents allow it."""
        if len(self.index) <= length:
            return [(slice(None), self)]
        index = self.index if self.order is None else self.index[self.order]
        edges = [*np.unique(self.starts[index[::length]]), len(index)]
        runs = [slice(a, b) for a, b in pairwise(edges)]
        return [
            (run if self.order is None else self.order[run], self.of(index[run] - index[run.start]))
            for run in runs
        ]


def parents_of(sample: Sample, rows: np.ndarray | slice = slice(None)) -> Parents:
    """The parents of the sample's `rows`, numbered as they first appear."""
    assert sample.parent is not None, "the input rules require a parent"
    codes = sample.parent[rows]
    # Neighbours mostly share a parent, and comparing text is far quicker than hashing it.
    firsts = np.flatnonzero(np.concatenate([[True], codes[1:] != codes[:-1]]))
    numbers = pd.factorize(codes[firsts], use_na_sentinel=False)[0]
    return Parents.of(np.repeat(numbers, np.diff(firsts, append=len(codes))))

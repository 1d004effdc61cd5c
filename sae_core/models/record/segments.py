"""Sums by group along the last axis of an array."""

from functools import cached_property

import numpy as np


class Segments:
    """A grouping of positions, numbered from 0. A group may be empty."""

    def __init__(self, sizes: np.ndarray, index: np.ndarray | None = None) -> None:
        """Consecutive runs of these sizes, unless `index` gives each position's group."""
        self.sizes = sizes
        self._index = index
        self._order = None if index is None else np.argsort(index, kind="stable")
        self._filled = sizes > 0
        self._starts = (np.cumsum(sizes) - sizes)[self._filled]
        self._singles = index is None and bool((sizes == 1).all())

    @staticmethod
    def of(index: np.ndarray, count: int = 0) -> "Segments":
        in_order = (index[1:] >= index[:-1]).all()
        return Segments(np.bincount(index, minlength=count), None if in_order else index)

    def __len__(self) -> int:
        return len(self.sizes)

    @cached_property
    def index(self) -> np.ndarray:
        """The group of each position."""
        return self.expand(np.arange(len(self)))

    def sum(self, values: np.ndarray) -> np.ndarray:
        if self._singles:
            return values
        if self._order is not None:
            values = values[..., self._order]
        if self._filled.all():
            return np.add.reduceat(values, self._starts, axis=-1)
        sums = np.zeros((*values.shape[:-1], len(self)), dtype=values.dtype)
        sums[..., self._filled] = np.add.reduceat(values, self._starts, axis=-1)
        return sums

    def mean(self, values: np.ndarray) -> np.ndarray:
        """Zero for an empty group."""
        return self.sum(values) / np.maximum(self.sizes, 1)

    def expand(self, values: np.ndarray) -> np.ndarray:
        """Each group's value at all of its positions."""
        if self._index is not None:
            return values[..., self._index]
        return values if self._singles else np.repeat(values, self.sizes, axis=-1)

    def centre(self, values: np.ndarray) -> np.ndarray:
        return values - self.expand(self.mean(values))

    def first(self, values: np.ndarray) -> np.ndarray:
        """The value at the first position of each group that is not empty."""
        return values[..., self._starts if self._order is None else self._order[self._starts]]

    def within(self, other: "Segments") -> bool:
        """Whether each of these groups lies in one group of `other`. None may be empty."""
        return bool((self.expand(self.first(other.index)) == other.index).all())

    def parents(self, other: "Segments") -> "Segments":
        """These groups, grouped by the groups of `other` that hold them."""
        return Segments.of(self.first(other.index), len(other))

    def crossed(self, other: "Segments") -> "Segments":
        """The intersections that are not empty."""
        return Segments.of(np.unique(self.index * len(other) + other.index, return_inverse=True)[1])

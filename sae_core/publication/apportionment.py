"""Round parts to whole numbers, each up or down, so that they meet given sums."""

from collections.abc import Sequence

import numpy as np

from sae_core.publication.table import firsts, ranks_within, refined

_GRAINS = 2**20
"""Fractions are counted in grains, which add up exactly and hide the noise of floating point."""


def split(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Whole parts, and fractions in [0, 1) to the nearest grain."""
    whole = np.floor(values + 0.5 / _GRAINS)
    return whole, np.clip(np.round((values - whole) * _GRAINS), 0, _GRAINS - 1) / _GRAINS


def nearest(values: np.ndarray) -> np.ndarray:
    """Halves go away from zero."""
    whole, fraction = split(np.abs(values))
    return np.sign(values) * (whole + (fraction >= 0.5)) + 0.0


def apportion(
    values: np.ndarray, owner: np.ndarray, sums: np.ndarray, groupings: Sequence[np.ndarray]
) -> np.ndarray:
    """Whole numbers that add up to `sums` by `owner`, by largest remainders from the top down.

    Each grouping in turn divides the nodes of the level above, and every node ends within 1 of its
    sum. A group that falls into several nodes is then brought as close by swaps, where possible.
    """
    whole, fraction = split(values)
    levels = [owner]
    for groups in groupings:
        levels.append(refined(levels[-1], groups))
    above, ups = owner, sums - np.bincount(owner, whole, len(sums))
    for nodes in levels[1:]:
        ups = _largest_remainders(np.bincount(nodes, fraction), above[firsts(nodes)], ups)
        above = nodes
    if len(groupings):
        first = firsts(above)
        cells = _Cells(ups, np.bincount(above, fraction), [groups[first] for groups in groupings])
        scopes = [nodes[first] for nodes in levels[-2::-1]]
        for _ in range(20):
            if not sum(cells.swap(scope) for scope in scopes):
                break
    return whole + _largest_remainders(fraction, above, ups)


def _largest_remainders(values: np.ndarray, owner: np.ndarray, sums: np.ndarray) -> np.ndarray:
    whole = np.floor(values)
    spare = sums - np.bincount(owner, whole, len(sums))
    return whole + ((ranks_within(owner, whole - values) < spare[owner]) & (values > whole))


class _Cells:
    """The rounded sums of the finest nodes, changed in place, with the errors of their groups."""

    def __init__(self, rounded: np.ndarray, exact: np.ndarray, groupings: list[np.ndarray]) -> None:
        self.rounded, self.exact, self.groups = rounded, exact, np.stack(groupings, axis=1) + 1
        self.errors = np.bincount(self.groups.ravel(), np.repeat(rounded - exact, len(groupings)))
        self.errors[0] = 0  # of the cells in no group

    def swap(self, scope: np.ndarray) -> int:
        """In each scope, pair the cells that had best go down with those that had best go up."""
        own = self.rounded - self.exact
        pressure = self.errors[self.groups].sum(axis=1) + own
        keys = []
        for sign in (1, -1):
            cells = np.flatnonzero(sign * own > 0)
            rank = ranks_within(scope[cells], -sign * pressure[cells])
            keys.append((cells, scope[cells] * len(scope) + rank))
        (high, high_key), (low, low_key) = keys
        _, i, j = np.intersect1d(high_key, low_key, return_indices=True)
        high, low = high[i], low[j]
        promising = self._helps(self.groups[high], self.groups[low])
        swaps = 0
        for a, b in zip(high[promising], low[promising], strict=True):
            if self._helps(self.groups[a], self.groups[b]):
                self.rounded[[a, b]] += [-1, 1]
                self.errors[self.groups[a]] -= 1
                self.errors[self.groups[b]] += 1
                self.errors[0] = 0
                swaps += 1
        return swaps

    def _helps(self, losing: np.ndarray, gaining: np.ndarray) -> np.ndarray:
        """Whether a swap brings a stray group closer, and takes none further beyond 1."""
        differ = losing != gaining
        before = np.concatenate([self.errors[losing], self.errors[gaining]], axis=-1)
        move = np.concatenate([-1 * (differ & (losing > 0)), differ & (gaining > 0)], axis=-1)
        was, now = np.abs(before), np.abs(before + move)
        closer, further = (now < was) & (was >= 1), (now > was) & (now >= 1)
        return closer.any(axis=-1) & ~further.any(axis=-1)


def apportion_mean(
    values: np.ndarray, shares: np.ndarray, owner: np.ndarray, means: np.ndarray
) -> np.ndarray:
    """Whole numbers whose mean by `owner`, weighted by `shares`, rounds to `means`.

    Starting from the nearest, the values closest to a half go the other way until it does. One of
    them moves the mean by less than 1, so it cannot step over the target.
    """
    rounded = nearest(values)
    whole, fraction = split(values)
    short = means - np.bincount(owner, shares * rounded, len(means))
    direction = np.sign(short)[owner]
    movable = np.flatnonzero(
        (fraction > 0) & (shares > 0) & (direction == np.where(rounded == whole, 1, -1))
    )
    order = movable[np.lexsort((np.abs(fraction[movable] - 0.5), owner[movable]))]
    earlier = np.cumsum(shares[order]) - shares[order]
    moved = earlier - earlier[np.searchsorted(owner[order], owner[order])]
    flipped = order[np.abs(short)[owner[order]] - moved > 0.5 - 1 / _GRAINS]
    rounded[flipped] += direction[flipped]
    return rounded

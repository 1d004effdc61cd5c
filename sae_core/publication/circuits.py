"""Choose the figures to withhold so that no withheld one follows from the published sums.

A figure is a column: the sums that it enters. It is safe when it lies in a circuit, a dependent
set of withheld columns, since all of them can then change together while every sum stays as it is.
Exact sparse elimination finds the circuits, so no tolerance decides what is safe.
"""

import heapq
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

_PRIME = 2**61 - 1

Vector = dict[int, int]
"""Coefficients modulo the prime: of sums under their numbers, and of figure j under ~j."""


class Tier(NamedTuple):
    """Figures that may be withheld, best first, once the tiers before have failed."""

    figures: Sequence[int]
    one_way: Sequence[int] = ()
    """Figures at a bound, which can move only one way: a circuit may hold one of them."""


class _Span:
    """The columns taken so far, in reduced echelon form."""

    def __init__(self, lengths: Sequence[int]) -> None:
        self.lengths = lengths
        self.pivots: dict[int, Vector] = {}
        self.holders: defaultdict[int, set[int]] = defaultdict(set)

    def circuit(self, figure: int, sums: Sequence[int], keep: bool) -> list[int] | None:
        """The circuit that `figure` closes. If there is none it joins the span, given `keep`."""
        vector = dict.fromkeys((*sums, ~figure), 1)
        for row in sums:
            if row in self.pivots:
                _subtract(vector, self.pivots[row], vector[row])
        rows = [key for key in vector if key >= 0]
        if not rows:
            return [~key for key in vector]
        if keep:
            self._add(vector, rows)
        return None

    def _add(self, vector: Vector, rows: list[int]) -> None:
        # The least used sum causes the least fill.
        pivot = min(rows, key=lambda row: len(self.holders[row]) + self.lengths[row])
        if vector[pivot] != 1:
            inverse = pow(vector[pivot], -1, _PRIME)
            vector = {key: value * inverse % _PRIME for key, value in vector.items()}
        rows.remove(pivot)
        for holder in self.holders.pop(pivot):
            other = self.pivots[holder]
            _subtract(other, vector, other[pivot])
            for row in rows:
                (self.holders[row].add if row in other else self.holders[row].discard)(holder)
        self.pivots[pivot] = vector
        for row in rows:
            self.holders[row].add(pivot)


def _subtract(vector: Vector, other: Vector, times: int) -> None:
    for key, value in other.items():
        if left := (vector.get(key, 0) - times * value) % _PRIME:
            vector[key] = left
        else:
            del vector[key]


def protect(
    targets: Iterable[int],
    withheld: Tier,
    tiers: Iterable[Tier],
    sums_of: Callable[[int], Sequence[int]],
    lengths: Sequence[int],
) -> tuple[set[int], set[int]]:
    """The further figures to withhold, and the targets that nothing offered can protect.

    The targets are among `withheld`. `lengths` holds the number of figures in each sum.
    """
    exposed, span = set(targets), _Span(lengths)
    given = {*withheld.figures, *withheld.one_way}
    taken = set(given)
    cost: dict[int, tuple[int, int]] = {}
    bounded: list[int] = []

    def cover(columns: Iterable[tuple[int, bool]]) -> None:
        found = (span.circuit(figure, sums_of(figure), keep) for figure, keep in columns)
        useful = [circuit for circuit in found if circuit and not exposed.isdisjoint(circuit)]
        for circuit in _cheapest(useful, exposed, taken, cost):
            exposed.difference_update(circuit)
            taken.update(circuit)

    for level, tier in enumerate([withheld, *tiers]):
        if not exposed:
            break
        cost |= {f: (level, place) for place, f in enumerate([*tier.figures, *tier.one_way])}
        bounded += tier.one_way
        cover([*((f, True) for f in tier.figures), *((f, False) for f in bounded)])
    if exposed:
        cover((figure, True) for figure in bounded)
    return taken - given, exposed


def _cheapest(
    circuits: list[list[int]], exposed: set[int], taken: set[int], cost: dict[int, tuple[int, int]]
) -> list[list[int]]:
    """A greedy cover, by the fewest new figures for each target, less what proves needless."""
    left, added = set(exposed), set[int]()

    def price(number: int) -> tuple[float, tuple[int, int], int] | None:
        covered = sum(figure in left for figure in circuits[number])
        new = [cost[f] for f in circuits[number] if f not in taken and f not in added]
        return (len(new) / covered, max(new, default=(0, 0)), number) if covered else None

    heap = sorted(entry for number in range(len(circuits)) if (entry := price(number)))
    chosen = []
    while heap and left:
        stale = heapq.heappop(heap)
        if not (entry := price(stale[2])):
            continue
        if entry > stale:
            heapq.heappush(heap, entry)
            continue
        chosen.append(circuits[entry[2]])
        left.difference_update(chosen[-1])
        added.update(chosen[-1])

    times: defaultdict[int, int] = defaultdict(int)
    for circuit in chosen:
        for figure in circuit:
            times[figure] += 1
    needed = []
    for circuit in reversed(chosen):
        if any(times[figure] == 1 for figure in circuit if figure in exposed):
            needed.append(circuit)
        else:
            for figure in circuit:
                times[figure] -= 1
    return needed

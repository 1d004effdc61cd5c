"""The global maximum over A ≥ 0 of a criterion, for all replicates at once.

The likelihood can have several peaks when sampling variances are unequal, so iterating from a
start is not safe. A grid in t = log(1 + A / smallest d) covers every place where a peak can lie,
and each peak that could be the highest is found on a polynomial through its neighbourhood.
"""

from collections.abc import Callable

import numpy as np

from sae_core.models.area.polynomials import Interpolation
from sae_core.models.area.regressions import Design, Regressions

Criterion = Callable[[Regressions], np.ndarray]

_STEP = 0.6
_LOCAL = Interpolation(12)
_DEGREES = np.arange(len(_LOCAL.nodes))
_FINE = np.linspace(-1, 1, 65)
_FINE_POWERS = _FINE ** _DEGREES[:, None]
# The relative rounding error of a criterion. A peak must beat A = 0 by more than this.
_NOISE = 2e-15
# A likelihood ratio test at 5% cannot tell apart two peaks closer than this.
_RIVAL = 1.92


def maximise(design: Design, criterion: Criterion) -> tuple[np.ndarray, np.ndarray]:
    """A (R,), exactly zero where no positive value does better, and where zero is a close rival."""
    smallest = design.smallest[:, None]
    grid = _STEP * np.arange(max(3, int(_reach(design).max() / _STEP) + 2))
    heights = criterion(design.at(smallest * np.expm1(np.append(grid, 1e-3))))
    heights, beside_zero = heights[:, :-1], heights[:, -1]

    # What each peak of the grid could rise to between its neighbours, with a wide margin.
    rise = heights[:, 1:] - heights[:, :-1]
    bend = np.abs(rise[:, 1:] - rise[:, :-1])
    hopes = heights + np.concatenate([bend[:, :1], bend, bend[:, -1:]], axis=1)
    hopes[:, 1:][rise <= 0] = -np.inf
    hopes[:, :-1][rise > 0] = -np.inf

    noise = _NOISE * (np.abs(heights[:, 0]) + design.m)
    best, t = heights[:, 0] + noise, np.zeros(len(heights))
    while len(open_ := np.flatnonzero(hopes.max(axis=1) > best)):
        peak = hopes[open_].argmax(axis=1)
        hopes[open_, peak] = -np.inf
        A = smallest[open_] * np.expm1(grid[peak, None] + _STEP * _LOCAL.nodes)
        values = criterion(design.at(A, None if len(open_) == len(t) else open_))
        centre = heights[open_, peak]
        x, gain = _summit(_LOCAL.through(values - centre[:, None]), peak == 0)
        place, height = grid[peak] + _STEP * x, centre + gain
        better = (height > best[open_]) & (place > 0)
        t[open_[better]], best[open_[better]] = place[better], height[better]
    rival = (t > 1e-3) & (beside_zero < heights[:, 0] - noise) & (best < heights[:, 0] + _RIVAL)
    return design.smallest * np.expm1(t), rival


def _reach(design: Design) -> np.ndarray:
    """A value of t beyond which every criterion falls.

    Twice the score is at most RSS / (A + smallest)² − (m − p) / (A + largest).
    """
    s = design.squares / (design.m - design.p) / design.smallest
    spread = design.largest / design.smallest - 1
    return np.log(np.maximum(s / 2 + np.sqrt(s * (s / 4 + spread)), 1))


def _summit(polynomials: np.ndarray, from_zero: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Where each polynomial is highest on [−1, 1], or on [0, 1], and its value there."""
    values = polynomials @ _FINE_POWERS
    values[from_zero, : len(_FINE) // 2] = -np.inf
    x = _FINE[values.argmax(axis=1)]
    cell = _FINE[1] - _FINE[0]
    low, high = np.maximum(x - cell, from_zero - 1.0), np.minimum(x + cell, 1)
    first = polynomials @ _LOCAL.slope
    second = first @ _LOCAL.slope
    for _ in range(30):
        terms = x[:, None] ** _DEGREES
        slope, bend = np.vecdot(first, terms), np.vecdot(second, terms)
        step = np.divide(slope, -bend, out=np.zeros(len(x)), where=bend < 0)
        x, before = np.minimum(np.maximum(x + step, low), high), x
        if np.abs(x - before).max() < 1e-7:
            break
    return x, np.vecdot(polynomials, x[:, None] ** _DEGREES)

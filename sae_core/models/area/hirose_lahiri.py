"""Hirose and Lahiri's (2018) adjusted likelihood, which gives each area its own positive Â_i.

Â_i maximises (A + d_i) · atan(Σ_j A / V_j)^(1/m) · L_REML(A). A search for each area would cost
O(m²). Here the sums over areas are interpolated once in t = log(1 + A / smallest d), and each
area solves its own equation on those polynomials, in s = log(A / smallest d).
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from sae_core.errors import FitError, counted
from sae_core.models.area.parameters import Parameters, generalised
from sae_core.models.area.polynomials import Interpolation, powers
from sae_core.models.area.regressions import Design

_PANEL = Interpolation(16)
_COUNT = len(_PANEL.nodes)
_WIDTH = 2.4
_TILE = 8192


def estimate(design: Design, floor: np.ndarray) -> Parameters:
    """The common fit is the maximum without the factor A + d_i."""
    m, p = design.m, design.p
    if m <= p + 2:
        raise FitError(
            f'method = "hirose-lahiri" needs at least {p + 3} sampled areas for '
            f"{counted(p, 'coefficient')}, and there are {m}. Use fewer covariates, raise "
            '[model] min_areas, or set scope = "pooled"'
        )
    # Whatever d_i is, the score is positive below `low`. Times 2A it is at most
    # RSS / A − (m − p) A / (A + largest) + 2 + 2 / m, which is negative above `high`.
    low = np.full(design.replicates, -2 * np.log(m))
    spare, squares = m - p - 2 - 2 / m, design.squares / design.largest
    half = (2 + 2 / m + squares) / (2 * spare)
    high = design.largest * (half + np.sqrt(half**2 + squares / spare))
    high = np.log(np.maximum(high, floor) / design.smallest)
    curves = _Curves.of(design, high)
    extremes = np.broadcast_to([np.inf, 0.0], (design.replicates, 2))
    common, furthest = curves.solve(curves.table(low, high), extremes).T
    table = curves.table(common, np.maximum(furthest, common + 1e-9))
    fit = generalised(design, design.smallest * np.exp(common), floor, power=2)
    by_area = AreaVariances(
        curves, table, design.smallest.copy(), floor, design.axes, design.origin
    )
    return replace(fit, by_area=by_area)


@dataclass(frozen=True)
class _Table:
    """The equation on a grid of s (R, J): an area is at a peak where A / (A + d_i) = g(s)."""

    s: np.ndarray
    g: np.ndarray


@dataclass(frozen=True)
class _Curves:
    """Piecewise polynomials in t. Arrays are (R, panels, functions, coefficients)."""

    m: int
    score: np.ndarray
    """l, l', l'', k, k', k'', for l the REML log-likelihood and k = log Σ smallest d / V_j."""
    fit: np.ndarray
    """log Σ (unit / V_j)², then the p coordinates of β, then their p × p covariance."""

    @staticmethod
    def of(design: Design, high: np.ndarray) -> "_Curves":
        panels = int(np.logaddexp(0, high.max()) / _WIDTH) + 1
        t = _WIDTH * (np.arange(panels)[:, None] + (_PANEL.nodes + 1) / 2)
        at = design.at(design.smallest[:, None] * np.expm1(t.ravel()), squares=True)
        coordinates, root = at.solve()
        likelihood = at.restricted_likelihood()
        columns = [
            (likelihood - likelihood.max(axis=1, keepdims=True))[..., None],
            np.log(at.precision * design.smallest[:, None] / design.unit)[..., None],
            np.log(at.precision_squares)[..., None],
            coordinates,
            (root @ root.swapaxes(-1, -2)).reshape(*likelihood.shape, -1),
        ]
        values = np.concatenate(columns, axis=-1).reshape(len(high), panels, _COUNT, -1)
        fitted = _PANEL.through(values.swapaxes(-1, -2))
        slope = _PANEL.slope * 2 / _WIDTH
        levels = fitted[:, :, :2]
        score = np.stack([levels, levels @ slope, levels @ slope @ slope], axis=3)
        return _Curves(design.m, score.reshape(len(high), panels, 6, _COUNT), fitted[:, :, 2:])

    def take(self, replicates: slice) -> "_Curves":
        return _Curves(self.m, self.score[replicates], self.fit[replicates])

    def table(self, low: np.ndarray, high: np.ndarray) -> _Table:
        # With many areas a finer table pays: one step of Newton's method from it is then enough.
        spacing = min(max(100 / self.m, 0.008), 0.2)
        points = max(5, int((high - low).max() / spacing) + 2)
        s = low[:, None] + (high - low)[:, None] * np.linspace(0, 1, points)
        return _Table(s, self._equation(s)[1])

    def _equation(self, s: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """c, the log of the factors that all areas share, with g = −dc/ds and dg/ds."""
        A = np.exp(s)
        dt = A / (1 + A)
        ddt = dt * (1 - dt)
        l0, l1, l2, k0, k1, k2 = _evaluate(self.score, np.log1p(A)).swapaxes(0, 1)
        T = A * np.exp(k0)
        angle, bound = np.arctan(T), 1 / (1 + T * T)
        # ψ is the derivative of log atan T in log T, and u that of log T in s.
        psi, u = T * bound / angle, 1 + dt * k1
        curve = (2 * bound - 1 - psi) * u * u + ddt * k1 + dt * dt * k2
        psi /= self.m
        return (
            l0 + np.log(angle) / self.m,
            -dt * l1 - psi * u,
            -ddt * l1 - dt * dt * l2 - psi * curve,
        )

    def solve(self, table: _Table, d: np.ndarray) -> np.ndarray:
        """s (R, n) at the highest peak for each d, given in multiples of the smallest."""
        s, best = np.zeros(d.shape), np.full(d.shape, -np.inf)
        for cells in _branches(table, d):
            peak, height = self._climb(table, cells, d)
            s, best = np.where(height > best, peak, s), np.maximum(height, best)
        return s

    def _climb(
        self, table: _Table, cells: np.ndarray, d: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Newton's method from the secant, kept inside each area's cell of the table."""
        grid, g = table.s.ravel(), table.g.ravel()
        low, high, A = grid[cells], grid[cells + 1], np.exp(grid)
        left, right = (A[j] / (A[j] + d) - g[j] for j in (cells, cells + 1))
        crosses = (left > 0) & (right < 0)
        share = np.divide(left, left - right, out=(left > 0).astype(float), where=crosses)
        s = low + (high - low) * share
        for _ in range(60):
            shared, own, slope = self._equation(s)
            A = np.exp(s)
            gamma = A / (A + d)
            score, bend = gamma - own, slope - gamma * (1 - gamma)
            low, high = np.where(score > 0, s, low), np.where(score > 0, high, s)
            newton = s + score / np.maximum(bend, 1e-30)
            inside = (newton >= low) & (newton <= high)
            step = (np.where(inside, newton, (low + high) / 2) - s) * crosses
            s = s + step
            if (np.abs(step) < np.where(inside, 2e-5, 1e-11)).all():
                break
        # Less log d, so that the common fit's infinite d can be compared too.
        return s, shared + np.log1p(A / np.maximum(d, 1e-200))


def _branches(table: _Table, d: np.ndarray) -> Iterator[np.ndarray]:
    """For each run of peaks in the table, the cell nearest to each area's, as a flat index.

    A peak at s belongs to d = A (1 − g) / g. Peaks are where that falls as s rises, and there is
    one run of them unless the likelihood has several modes.
    """
    R, J = table.s.shape
    with np.errstate(divide="ignore"):
        g = np.clip(table.g, 0, 1)
        keys = np.clip(np.log(g / (1 - g)) - table.s, -300, 300)
        wanted = np.clip(-np.log(d), -299, 299)
    rising = keys[:, 1:] > keys[:, :-1]
    starts = rising.copy()
    starts[:, 1:] &= ~rising[:, :-1]
    runs = np.cumsum(starts, axis=1)
    row = np.arange(R)[:, None]
    for run in range(1, max(1, runs[:, -1].max()) + 1):
        member = rising & (runs == np.minimum(run, runs[:, -1:]))
        first = member.argmax(axis=1, keepdims=True)
        last = first + np.maximum(member.sum(axis=1, keepdims=True) - 1, 0)
        ordered = keys[row, np.clip(np.arange(J), first, last)]
        found = np.searchsorted((ordered + 1000 * row).ravel(), wanted + 1000 * row) - 1
        yield np.clip(found, first + J * row, last + J * row)


def _evaluate(polynomials: np.ndarray, t: np.ndarray) -> np.ndarray:
    """The functions (R, functions, n) at t (R, n)."""
    place = t / _WIDTH
    panel = np.minimum(place.astype(int), polynomials.shape[1] - 1)
    terms = powers(2 * (place - panel) - 1, _COUNT)
    row, first, last = np.arange(len(t)), panel.min(axis=1), panel.max(axis=1)
    values = polynomials[row, first] @ terms
    for offset in range(1, (last - first).max() + 1):
        here = np.minimum(first + offset, last)
        np.copyto(values, polynomials[row, here] @ terms, where=(panel == here[:, None])[:, None])
    return values


@dataclass(frozen=True)
class AreaVariances:
    """What gives any area its own fit, including one whose variance has changed since."""

    curves: _Curves
    table: _Table
    smallest: np.ndarray
    floor: np.ndarray
    axes: np.ndarray
    origin: np.ndarray

    def fits(self, X: np.ndarray, d: np.ndarray) -> np.ndarray:
        """Â_i, x_i'β(Â_i), its variance, and Var(Â_i) / unit², each (R, n).

        d (R, n) is infinite for an area with no sample, which then gets the common fit.
        """
        (R, n), p = d.shape, X.shape[1]
        out = np.empty((4, R, n))
        width = max(1, min(n, _TILE, 40 * _TILE // (p * p + 1)))
        depth = max(1, min(_TILE, 40 * _TILE // (p * p + 1)) // width)
        for left in range(0, n, width):
            areas = slice(left, left + width)
            U = self.axes.T @ X[areas].T
            products = (U[:, None] * U).reshape(p * p, U.shape[1])
            for top in range(0, R, depth):
                r = slice(top, top + depth)
                curves, smallest = self.curves.take(r), self.smallest[r, None]
                s = curves.solve(_Table(self.table.s[r], self.table.g[r]), d[r, areas] / smallest)
                A = np.maximum(smallest * np.exp(s), self.floor[r, None])
                values = _evaluate(curves.fit, np.log1p(A / smallest))
                out[0, r, areas] = A
                out[1, r, areas] = np.einsum("rkn,kn->rn", values[:, 1 : p + 1], U)
                out[2, r, areas] = np.einsum("rkn,kn->rn", values[:, p + 1 :], products)
                out[3, r, areas] = 2 * np.exp(-values[:, 0])
        out[1] += self.origin @ X.T
        return out

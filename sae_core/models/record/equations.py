"""Henderson's mixed model equations, solved for many variance ratios at once.

ρ_k is the variance of term k over the error variance: 1 / λ_k of Datta (1990), section 2.2. The
nested terms are eliminated one group at a time, finest first, which fills nothing in. What is left
is a small dense system in the crossed effects and the coefficients.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sae_core.models.record.design import Frame
from sae_core.models.record.records import Outcomes
from sae_core.models.record.segments import Segments

CHUNK = 1_000_000
"""How many numbers an intermediate array should hold."""


def chunks(count: int, width: int) -> list[slice]:
    length = max(1, CHUNK // width)
    return [slice(i, i + length) for i in range(0, count, length)]


@dataclass(frozen=True)
class Solution:
    """The dense effects given the ratios. The leading axis holds nodes or replicates."""

    ratios: np.ndarray
    """(..., terms)"""
    effects: np.ndarray
    """(..., dense)"""
    factor: np.ndarray
    """(..., dense, dense), triangular: the effects' errors have covariance σ² F F'."""

    def at(self, index: Any) -> "Solution":
        return Solution(self.ratios[index], self.effects[index], self.factor[index])

    @staticmethod
    def join(parts: list["Solution"], axis: int = 0) -> "Solution":
        arrays = zip(*((p.ratios, p.effects, p.factor) for p in parts), strict=True)
        return Solution(*(np.concatenate(a, axis=axis) for a in arrays))


@dataclass(frozen=True)
class Equations:
    """Weighted cross products, with the outcome as last column and a leading axis of replicates.

    Methods take ratios of (..., replicates, terms), and broadcast a single replicate.
    """

    nested: tuple[int, ...]
    dense_terms: np.ndarray
    parents: dict[tuple[int, int], Segments]
    rows: list[np.ndarray]
    """For each nested term (replicates, columns from its own on, groups)."""
    dense: np.ndarray
    """(replicates, dense + 1, dense + 1)"""
    information: np.ndarray
    """(terms, 3): the sum, the weighted mean and the largest of Σ z² / ψ over a term's groups."""
    n: int
    p: int

    @staticmethod
    def of(frame: Frame) -> "Equations":
        """The equations of the design alone; `observe` adds outcomes."""
        coding, by_cell = frame.coding, frame.by_cell
        t, depth = len(coding.terms), len(coding.nested)
        cross, information = [], []
        for k, term in enumerate(coding.terms):
            products = frame.weighted * frame.columns[k] if term.slope.factors else frame.weighted
            sums = by_cell.sum(products)
            own = frame.groups[k].sum(sums[k])
            information.append([own.sum(), own @ own / max(own.sum(), 1e-300), own.max()])
            cross.append(frame.widen(sums))
        rows = [frame.groups[k].sum(cross[k][j:])[None] for j, k in enumerate(coding.nested)]
        q, p = len(coding.dense_terms), len(coding.names)
        dense = np.zeros((q + p, q + p))
        for k, groups in coding.crossed.items():
            by_level = Segments.of(frame.levels[k], len(groups))
            dense[:, np.flatnonzero(coding.dense_terms == k)] = by_level.sum(cross[k][depth:])
        dense[:q, q:] = dense[q:, :q].T
        dense[q:, q:] = frame.weighted[t:] @ frame.columns[t:].T
        chain = [frame.groups[k] for k in coding.nested]
        parents = {(i, j): chain[i].parents(chain[j]) for j in range(depth) for i in range(j)}
        n = len(frame.offsets)
        return Equations(
            coding.nested,
            coding.dense_terms,
            parents,
            rows,
            dense[None],
            np.array(information),
            n,
            p,
        )

    def observe(self, frame: Frame, outcomes: Outcomes) -> "Equations":
        sums, count = frame.widen(outcomes.sums), len(outcomes)
        rows = [
            np.concatenate(
                [np.repeat(row, count, axis=0), frame.groups[k].sum(sums[:, j, None])], axis=1
            )
            for j, (k, row) in enumerate(zip(self.nested, self.rows, strict=True))
        ]
        dense = np.pad(np.repeat(self.dense, count, axis=0), ((0, 0), (0, 1), (0, 1)))
        dense[:, -1, :-1] = dense[:, :-1, -1] = sums[:, len(rows) :].sum(axis=-1)
        dense[:, -1, -1] = outcomes.squares.sum(axis=-1)
        return replace(self, rows=rows, dense=dense)

    @property
    def width(self) -> int:
        return self.dense.size + sum(row.size for row in self.rows)

    def eliminate(self, ratios: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
        """For each nested term, its rows when its turn comes, and the inverses of its pivots."""
        rows, steps = list(self.rows), []
        for i, k in enumerate(self.nested):
            row, ratio = rows[i], ratios[..., k, None]
            gain = ratio / (1 + ratio * row[..., 0, :])
            for j in range(i + 1, len(rows)):
                taken = (row[..., j - i, :] * gain)[..., None, :] * row[..., j - i :, :]
                rows[j] = rows[j] - self.parents[i, j].sum(taken)
            steps.append((row, gain))
        return steps

    def _reduce(self, ratios: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The dense system in standardised effects, their scales, and the nested log|Σ|."""
        size, q = self.dense.shape[-1], len(self.dense_terms)
        dense, log_det = self.dense, np.zeros(ratios.shape[:-1])
        for k, (row, gain) in zip(self.nested, self.eliminate(ratios), strict=True):
            tail = row[..., -size:, :]
            dense = dense - (tail * gain[..., None, :]) @ tail.swapaxes(-1, -2)
            log_det = log_det + np.log(1 + ratios[..., k, None] * row[..., 0, :]).sum(axis=-1)
        scales = np.ones((*ratios.shape[:-1], size), dtype=ratios.dtype)
        scales[..., :q] = np.sqrt(ratios[..., self.dense_terms])
        dense = dense * scales[..., None, :] * scales[..., None] + np.diag(np.arange(size) < q)
        return dense, scales[..., :-1], log_det

    def likelihood(self, ratios: np.ndarray) -> np.ndarray:
        """log|Σ|, log|Σ| + log|X'Σ⁻¹X| and y'Ky of Datta's (2.3.7), stacked on a new first axis.

        `ratios` is (points, replicates, terms), and may be complex.
        """
        found, q = [], len(self.dense_terms)
        for part in chunks(len(ratios), self.width):
            dense, _, log_det = self._reduce(ratios[part])
            matrix, right = dense[..., :-1, :-1], dense[..., :-1, -1:]
            restricted = _log_det(matrix)
            # Rounding can make the system singular at extreme ratios; the result is then NaN.
            matrix = np.where(np.isfinite(restricted)[..., None, None], matrix, np.eye(q + self.p))
            square = dense[..., -1, -1] - (right * np.linalg.solve(matrix, right)).sum(
                axis=(-1, -2)
            )
            found.append([log_det + _log_det(matrix[..., :q, :q]), log_det + restricted, square])
        return np.concatenate(found, axis=1)

    def slopes(self, ratios: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """`likelihood` and its gradient (on a last axis), exact to rounding by a complex step."""
        points, count, t = ratios.shape
        unit = 1 / self.information[:, 1]
        moved = np.maximum(ratios, 1e-25 * unit) + 1e-40j * np.diag(unit)[:, None, None]
        found = self.likelihood(moved.reshape(-1, count, t)).reshape(3, t, points, count)
        return found[:, 0].real, np.moveaxis(found.imag, 1, -1) / (1e-40 * unit)

    def solve(self, ratios: np.ndarray) -> tuple[Solution, np.ndarray]:
        """The dense effects, and y'Ky."""
        dense, scales, _ = self._reduce(ratios)
        inverse = np.linalg.inv(np.linalg.cholesky(dense[..., :-1, :-1]))
        half = inverse @ dense[..., :-1, -1:]
        factor = scales[..., None] * inverse.swapaxes(-1, -2)
        square = dense[..., -1, -1] - (half**2).sum(axis=(-1, -2))
        return Solution(ratios, (factor @ half)[..., 0], factor), square


def _log_det(matrix: np.ndarray) -> np.ndarray:
    sign, size = np.linalg.slogdet(matrix)
    size = np.where(sign.real > 0, size, np.nan)
    return size + 1j * np.angle(sign) if np.iscomplexobj(sign) else size

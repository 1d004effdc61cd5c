"""The covariance of prediction errors, in a form whose cost is linear in the number of areas."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse


@dataclass(frozen=True)
class ErrorCovariance:
    """M_ij = [i = j] diagonal_i + [block_i = block_j] within_i · within_j + shared_i · shared_j.

    A column of `shared` is one independent source of error, such as a rotated coefficient. It
    means the same in every prediction from one fit, which gives covariances between units.
    """

    diagonal: np.ndarray
    """(..., n)"""
    shared: np.ndarray
    """(..., n, k)"""
    block: np.ndarray | None = None
    """(n,) numbers from 0. A block lies within one unit."""
    within: np.ndarray | None = None
    """(..., n, r)"""
    signs: np.ndarray | float = 1.0
    """(r,) of ±1, where the product of two rows of `within` subtracts some columns."""

    def variances(self) -> np.ndarray:
        """The diagonal of M."""
        total = self.diagonal + np.einsum("...k,...k->...", self.shared, self.shared)
        if self.within is not None:
            total += np.einsum("...k,...k->...", self.within * self.signs, self.within)
        return total

    def dot(self, w: np.ndarray) -> np.ndarray:
        """M w, for w of (..., n)."""
        sources = w[..., None, :] @ self.shared
        total = self.diagonal * w + (self.shared @ sources.swapaxes(-1, -2))[..., 0]
        if self.block is not None and self.within is not None:
            loads = np.moveaxis(self.within * w[..., None], -2, 0)
            sums = indicator(self.block) @ loads.reshape(len(loads), -1)
            spread = np.moveaxis(sums[self.block].reshape(loads.shape), 0, -2)
            total += np.einsum("...k,...k->...", self.within * self.signs, spread)
        return total

    def variances_of(self, W: sparse.csr_array) -> np.ndarray:
        """The diagonal of W M W', without a replicate axis."""
        total = W.power(2) @ self.diagonal + ((W @ self.shared) ** 2).sum(axis=1)
        if self.block is not None and self.within is not None:
            signs = np.broadcast_to(self.signs, self.within.shape[-1])
            for sign, loads in zip(signs, self.within.T, strict=True):
                total += sign * (W @ indicator(self.block, loads).T).power(2).sum(axis=1)
        return np.asarray(total)

    def embedded(self, rows: np.ndarray, others: np.ndarray) -> "ErrorCovariance":
        """Place M at the mask `rows`, among independent errors whose variances are `others`."""
        if rows.all():
            return self

        def place(loads: np.ndarray) -> np.ndarray:
            wide = np.zeros((*loads.shape[:-2], len(rows), loads.shape[-1]))
            wide[..., rows, :] = loads
            return wide

        diagonal = np.broadcast_to(others, (*self.diagonal.shape[:-1], len(rows))).copy()
        diagonal[..., rows] = self.diagonal
        if self.block is None or self.within is None:
            return ErrorCovariance(diagonal, place(self.shared))
        block = np.zeros(len(rows), dtype=int)
        block[rows] = self.block
        return ErrorCovariance(diagonal, place(self.shared), block, place(self.within), self.signs)

    @staticmethod
    def stack(parts: Sequence["ErrorCovariance"]) -> "ErrorCovariance":
        """Join single replicates along a new leading axis."""
        within = [p.within for p in parts if p.within is not None]
        return ErrorCovariance(
            np.stack([p.diagonal for p in parts]),
            np.stack([p.shared for p in parts]),
            parts[0].block,
            np.stack(within) if within else None,
            parts[0].signs,
        )


def indicator(groups: np.ndarray, weights: np.ndarray | None = None) -> sparse.csr_array:
    """The (groups, n) matrix that takes weighted sums by group; groups are numbered from 0."""
    n = len(groups)
    values = np.ones(n) if weights is None else weights
    return sparse.csr_array((values, (groups, np.arange(n))), shape=(groups.max(initial=-1) + 1, n))

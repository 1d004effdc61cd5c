"""Generalised least squares at many values of the area variance, in one pass over the areas.

Dividing area i by z_i leaves variances V_i = A + d_i, with d_i = D_i / z_i². Arrays here always
have a leading axis of R replicates, which is 1 for a plain fit.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np

from sae_core.collinearity import require_full_rank
from sae_core.errors import FitError
from sae_core.prediction import Sample

# Numbers in one tile of the pass, which then stays in the processor's cache.
_TILE = 52_000
# Numbers in one batch of Gram matrices.
_BATCH = 4_000_000
# Beyond this ratio of variances, one area's standard error is below another's rounding error.
_MAX_RANGE = 1e32


@dataclass(frozen=True)
class Regressions:
    """One regression for each of G values of A in each replicate, in the coordinates of U."""

    factor: np.ndarray
    """(R, G, p + 1, p + 1) Cholesky factor of [U y]' V⁻¹ [U y], but for its last element."""
    chi_square: np.ndarray
    """(R, G) the residual sum of squares, weighted by V⁻¹."""
    log_determinant: np.ndarray
    """(R, G) log |V|, in the design's unit."""
    precision: np.ndarray
    """(R, G) Σ 1 / V_i, in the design's unit."""
    precision_squares: np.ndarray
    """(R, G) Σ 1 / V_i², in the design's unit; only if asked for."""

    def likelihood(self) -> np.ndarray:
        """The log-likelihood, up to a constant."""
        return -(self.log_determinant + self.chi_square) / 2

    def restricted_likelihood(self) -> np.ndarray:
        """The REML log-likelihood, up to a constant."""
        pivots = self.factor.diagonal(axis1=-2, axis2=-1)[..., :-1]
        return self.likelihood() - np.log(pivots).sum(axis=-1)

    def solve(self) -> tuple[np.ndarray, np.ndarray]:
        """The coefficients (R, G, p), and a triangular L with L L' their covariance."""
        root = np.linalg.inv(self.factor[..., :-1, :-1].swapaxes(-1, -2))
        return (root @ self.factor[..., -1, :-1, None])[..., 0], root


class Design:
    """The sampled areas, in a form in which sums of squares lose few digits.

    `U` (p, m) has orthonormal rows that span X / z, and `y` (R, m) is what a first regression
    leaves of the direct estimates, in units of √`unit`. A and `d` are in the caller's unit.
    """

    def __init__(self, sample: Sample) -> None:
        self.sample = sample
        seen = sample.sampled
        self.rows = slice(None) if seen.all() else seen
        X = sample.X[self.rows]
        self.m, self.p = X.shape
        if self.m <= self.p:
            require_full_rank(X, sample.terms)
        y = np.atleast_2d(sample.y[..., self.rows])
        d = np.atleast_2d(sample.variance[..., self.rows])
        self.z = None if sample.effect_scale is None else sample.effect_scale[self.rows]
        if self.z is not None:
            X, y, d = X / self.z[:, None], y / self.z, d / self.z**2
        self.replicates = max(len(y), len(d))
        smallest, largest = d.min(axis=1), d.max(axis=1)
        self.unit = float(smallest.min())
        if not 0 < largest.max() / _MAX_RANGE < self.unit:
            raise FitError(
                f"the sampling variances run from {self.unit:.3g} to {largest.max():.3g}, which is "
                "too wide to compute with. Check the smallest, or use a variance model"
            )
        self.d, self.smallest, self.largest = (self._each(a) for a in (d, smallest, largest))

        axes = _whitening(X, lambda: require_full_rank(sample.X[self.rows], sample.terms))
        self.U = axes.T @ X.T
        scale = np.sqrt(self.unit)
        if largest.max() > min(300 * self.m, 1e7) * self.unit:
            # A few very precise areas would swamp the rest of a Gram matrix. Turning the axes
            # towards them confines their weight to its diagonal.
            root = np.sqrt(self.unit / d.mean(axis=0))
            _, turn = _principal_axes((self.U * root).T)
            axes, self.U = axes @ turn, turn.T @ self.U
            first = _weighted_regression(self.U, root**2, y)
        else:
            first = y @ self.U.T
        residuals = first @ self.U
        np.subtract(y, residuals, out=residuals)
        residuals /= scale
        self.y = self._each(residuals)
        self.axes = axes * scale
        """(p, p) from the coordinates of U to coefficients."""
        self.origin = self._each(first @ axes.T)
        """(R, p) the coefficients of the first regression."""
        self.squares = np.einsum("rm,rm->r", self.y, self.y) * self.unit
        """(R,) at least the residual sum of squares of ordinary least squares."""
        if not (self.squares < _MAX_RANGE * self.m * self.unit).all():
            raise FitError(
                "the direct estimates vary far too much for their sampling variances. "
                "Check that both are in the same unit"
            )

    def _each(self, values: np.ndarray) -> np.ndarray:
        if len(values) == self.replicates:
            return values
        return np.broadcast_to(values, (self.replicates, *values.shape[1:]))

    def at(
        self, A: np.ndarray, replicates: np.ndarray | None = None, *, squares: bool = False
    ) -> Regressions:
        """Regress at A (R, G), for all replicates or the numbered ones."""
        y, d = (self.y, self.d) if replicates is None else (self.y[replicates], self.d[replicates])
        k = self.p + 1
        factor = np.empty((*A.shape, k, k))
        chi_square, log_determinant, precision, squared = np.empty((4, *A.shape))
        batch = max(1, _BATCH // factor[0].size)
        for start in range(0, len(A), batch):
            r = slice(start, start + batch)
            sums, log_determinant[r], squared[r] = self._sums(A[r], y[r], d[r], squares)
            precision[r] = sums[..., -1]
            gram = sums[..., _packed(k)]
            # Padding keeps the matrix positive definite when the regression fits exactly.
            padding = 1 + gram[..., -1, -1] / 1024
            gram[..., -1, -1] += padding
            try:
                factor[r] = np.linalg.cholesky(gram)
            except np.linalg.LinAlgError:
                raise FitError(
                    "the sampling variances are so unequal that the covariates cannot be told "
                    "apart. Check the smallest variances, or use a variance model"
                ) from None
            chi_square[r] = factor[r, :, -1, -1] ** 2 - padding
        return Regressions(factor, chi_square, log_determinant, precision, squared)

    def _sums(
        self, A: np.ndarray, y: np.ndarray, d: np.ndarray, squares: bool
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """With w = unit / V: Σ w × (each product of two of [U y], then 1), −Σ log w and Σ w²."""
        (R, G), p = A.shape, self.p
        fixed = p * (p + 1) // 2
        count = fixed + p + 2
        width = min(self.m, max(128, _TILE // max(G, count) // 8 * 8))
        depth = min(R, max(1, _TILE // (max(G, count) * width)))
        sums, logs, squared = np.zeros((R, G, count)), np.zeros((R, G)), np.zeros((R, G))
        all_products, all_weights = np.ones((depth, count, width)), np.empty((depth, G, width))
        for left in range(0, self.m, width):
            areas = slice(left, left + width)
            U = self.U[:, areas]
            tile = all_products[..., : U.shape[1]]
            for a in range(p):
                at = a * (a + 1) // 2
                np.multiply(U[: a + 1], U[a], out=tile[:, at : at + a + 1])
            for top in range(0, R, depth):
                r = slice(top, top + depth)
                own = y[r, None, areas]
                products, w = tile[: len(own)], all_weights[: len(own), :, : U.shape[1]]
                np.multiply(U, own, out=products[:, fixed:-2])
                np.multiply(own, own, out=products[:, -2:-1])
                np.add(A[r, :, None], d[r, None, areas], out=w)
                np.divide(self.unit, w, out=w)
                sums[r] += w @ products.swapaxes(1, 2)
                if squares:
                    squared[r] += np.vecdot(w, w)
                logs[r] -= _sum_of_logs(w)
        return sums, logs, squared

    def coefficients(self, regressions: Regressions) -> tuple[np.ndarray, np.ndarray]:
        """β (R, G, p), and L with L L' = (X' V⁻¹ X)⁻¹, in the caller's terms."""
        coordinates, root = regressions.solve()
        return self.origin[:, None] + coordinates @ self.axes.T, self.axes @ root

    def log_likelihood(self, likelihood: np.ndarray) -> np.ndarray:
        """Restore the constant that `Regressions.likelihood` leaves out."""
        jacobian = 0.0 if self.z is None else np.log(np.abs(self.z)).sum()
        return likelihood - self.m * np.log(2 * np.pi * self.unit) / 2 - jacobian


@cache
def _packed(k: int) -> np.ndarray:
    """The place of each element of a symmetric matrix in its lower triangle, row by row."""
    row, column = np.indices((k, k))
    high = np.maximum(row, column)
    return high * (high + 1) // 2 + np.minimum(row, column)


def _principal_axes(X: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The eigenvalues and vectors of X'X, from X itself where squaring it loses too much."""
    squares, axes = np.linalg.eigh(X.T @ X)
    if squares.min(initial=1) > 1e-5 * squares.max(initial=0):
        return squares, axes
    _, singular, transposed = np.linalg.svd(np.linalg.qr(X, mode="r"))
    return singular**2, transposed.T


def _weighted_regression(U: np.ndarray, weights: np.ndarray, y: np.ndarray) -> np.ndarray:
    """The coordinates (R, p), from a Gram matrix that is well conditioned but for its scales."""
    weighted = U * weights
    gram = weighted @ U.T
    norms = np.sqrt(gram.diagonal())
    return y @ weighted.T / norms @ np.linalg.pinv(gram / norms / norms[:, None]) / norms


def _whitening(X: np.ndarray, check_rank: Callable[[], None]) -> np.ndarray:
    """T such that X T has orthonormal columns."""
    gram = X.T @ X
    norms = np.sqrt(gram.diagonal())
    norms[norms == 0] = 1
    squares, axes = np.linalg.eigh(gram / norms / norms[:, None])
    if squares.min(initial=1) < 1e-5:
        check_rank()
        squares, axes = _principal_axes(X / norms)
    return axes / np.sqrt(squares) / norms[:, None]


def _sum_of_logs(w: np.ndarray) -> np.ndarray:
    """Along the last axis. Products of four save most of the logarithms, and cannot underflow."""
    q = w.shape[-1] // 4
    if q < 100:
        return np.log(w).sum(axis=-1)
    product = w[..., :q] * w[..., q : 2 * q]
    product *= w[..., 2 * q : 3 * q]
    product *= w[..., 3 * q : 4 * q]
    rest = np.log(w[..., 4 * q :]).sum(axis=-1) if w.shape[-1] % 4 else 0
    return np.log(product, out=product).sum(axis=-1) + rest

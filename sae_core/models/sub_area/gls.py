"""Generalised least squares for y_ij = x_ij'β + v_i + u_ij + e_ij, by sums within parents.

Components θ are ordered (sv, su): the variances of v_i and of u_ij. With D the sampling variance,

    w = 1/(su + D),  S_k = Σ_j w^k,  h = 1/(1 + sv S_1),  t = sv h,  V_i⁻¹ = diag(w) − t w w'.

Nothing divides by a component, so either may be zero. Z is X with y as one more column: every
quadratic form in the residuals is then read from a small matrix, after one pass over the rows.
Each array has a leading axis of replicates, or of trial values of θ.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from sae_core.models.sub_area.parents import Parents, parents_of
from sae_core.prediction import Sample

_CACHED_ROWS = 16_000
"""Rows handled at once, so that the intermediate arrays stay in the processor's cache."""


@dataclass(frozen=True)
class Rows:
    """The sampled sub-areas, parent by parent, on a scale that is safe for the arithmetic."""

    Z: np.ndarray
    """(R, p + 1, n) nearly orthonormal regressors, then the residuals of a rough fit."""
    D: np.ndarray
    """(R, n) sampling variances, in units of `scale`²."""
    parents: Parents
    blocks: list[tuple[slice | np.ndarray, Parents]]
    """Runs of whole parents."""
    scale: float
    basis: np.ndarray
    """(p, p); β = `rough_beta` + `scale` · `basis` · (the coefficients of Z)."""
    rough_beta: np.ndarray
    """(R, p)"""

    @classmethod
    def of(cls, sample: Sample) -> "Rows":
        sampled = sample.sampled
        keep = slice(None) if sampled.all() else np.flatnonzero(sampled)
        parents = parents_of(sample, keep)
        if parents.order is not None:
            keep = np.flatnonzero(sampled)[parents.order]
            parents = Parents.of(parents.index[parents.order])
        y, X = np.atleast_2d(sample.y[..., keep]), sample.X[keep].T
        variance = np.atleast_2d(sample.variance[..., keep])
        typical = float(np.median(variance[0]))
        D, scale = variance / typical, np.sqrt(typical)

        weight = 1 / (1 + D[0])
        basis = _whitening((X * weight) @ X.T)
        Z = np.empty((len(y), len(X) + 1, y.shape[1]))
        white = np.matmul(basis.T, X, out=Z[0, :-1])
        Z[1:, :-1] = white
        rough = (y * weight) @ white.T
        Z[:, -1] = (y - rough @ white) / scale
        D = np.broadcast_to(D, y.shape)
        return cls(Z, D, parents, parents.runs(_CACHED_ROWS), scale, basis, rough @ basis.T)

    @property
    def n(self) -> int:
        return self.Z.shape[2]

    @property
    def m(self) -> int:
        return len(self.parents.counts)

    @property
    def p(self) -> int:
        return self.Z.shape[1] - 1

    def take(self, replicates: np.ndarray) -> "Rows":
        """Some replicates. A single one stands for any number of them."""
        if len(self.Z) == 1:
            return self
        return replace(self, Z=self.Z[replicates], D=self.D[replicates])

    def coefficients(self, gls: "Gls") -> tuple[np.ndarray, np.ndarray]:
        """β (R, p) and a square root (R, p, p) of its covariance, on the sample's scale."""
        back = self.scale * self.basis
        return self.rough_beta + gls.beta @ back.T, back @ gls.root

    def log_likelihood(self, gls: "Gls") -> float:
        """The full log-likelihood of a single fit, on the sample's scale."""
        constant = self.n * np.log(2 * np.pi * self.scale**2) / 2
        return float(gls.log_likelihood(restricted=False)[0] - constant)


def _whitening(gram: np.ndarray) -> np.ndarray:
    lengths = np.sqrt(np.diag(gram))
    values, vectors = np.linalg.eigh(gram / np.outer(lengths, lengths))
    return vectors / np.sqrt(np.maximum(values, 1e-15)) / lengths[:, None]


class Sums(NamedTuple):
    """Sums over parents. V_a is the derivative of V by component a."""

    A: np.ndarray
    """Z'V⁻¹Z"""
    log_det: np.ndarray
    """log |V|"""
    B: np.ndarray
    """(R, 2, ., .) Z'V⁻¹V_a V⁻¹Z"""
    C: np.ndarray
    """(R, 2, 2, ., .) Z'V⁻¹V_a V⁻¹V_b V⁻¹Z"""
    traces: np.ndarray
    """(R, 2) tr V⁻¹V_a"""
    information: np.ndarray
    """(R, 2, 2) tr V⁻¹V_a V⁻¹V_b / 2"""


def symmetric(vv: np.ndarray, vu: np.ndarray, uu: np.ndarray) -> np.ndarray:
    """Three arrays of (R, ...) as one of (R, 2, 2, ...)."""
    return np.stack([vv, vu, vu, uu], axis=1).reshape(len(vv), 2, 2, *vv.shape[1:])


def _block_sums(
    Z: np.ndarray, D: np.ndarray, parents: Parents, theta: np.ndarray, derivatives: bool
) -> list[np.ndarray]:
    sv, su = theta[:, :1], theta[:, 1:]
    w = 1 / (su + D)
    S1 = parents.sums(w)
    h = 1 / (1 + sv * S1)
    g = h[:, None] * parents.sums(w[:, None] * Z)
    centred = Z - np.repeat(sv[:, None] * g, parents.counts, axis=-1)
    f = w[:, None] * centred
    B_v = g @ g.mT
    # A sum of squares, where Z'WZ − t (Z'w)² would cancel when sv is large.
    A = f @ centred.mT + sv[:, None] * B_v
    log_det = -np.log(w).sum(axis=1) - np.log(h).sum(axis=1)
    if not derivatives:
        return [A, log_det]

    t, w2, wf = sv * h, w * w, w[:, None] * f
    S2, S3, e = parents.sums(w2), parents.sums(w2 * w), parents.sums(wf)
    whole = h * S1
    single = parents.counts == 1
    trace = np.where(single, whole, S1 - t * S2)
    # The bound holds exactly, and takes over where rounding has eaten the difference.
    square = np.maximum(
        np.where(single, 0, S2 - 2 * t * S3 + (t * S2) ** 2), trace**2 / parents.counts
    )
    C = symmetric(
        (whole[:, None] * g) @ g.mT, (h[:, None] * g) @ e.mT, wf @ f.mT - (t[:, None] * e) @ e.mT
    )
    return [
        A,
        log_det,
        np.stack([B_v, f @ f.copy().mT], axis=1),
        C,
        np.stack([whole.sum(axis=1), trace.sum(axis=1)], axis=1),
        symmetric((whole**2).sum(axis=1), (h * h * S2).sum(axis=1), square.sum(axis=1)) / 2,
    ]


def _sums(rows: Rows, theta: np.ndarray, derivatives: bool) -> list[np.ndarray]:
    step = max(1, _CACHED_ROWS // rows.n)
    batches = []
    for first in range(0, len(theta), step):
        batch = slice(first, first + step)
        own = batch if len(rows.Z) > 1 else slice(None)
        parts = [
            _block_sums(rows.Z[own, :, run], rows.D[own, run], parents, theta[batch], derivatives)
            for run, parents in rows.blocks
        ]
        batches.append([sum(terms[1:], terms[0]) for terms in zip(*parts, strict=True)])
    return [np.concatenate(terms) for terms in zip(*batches, strict=True)]


@dataclass(frozen=True)
class Gls:
    """The regression at given components, on the scale of its `Rows`."""

    beta: np.ndarray
    root: np.ndarray
    """root · root' is Φ, the covariance of β."""
    residual_squares: np.ndarray
    """r'V⁻¹r"""
    log_det: np.ndarray

    @classmethod
    def solve(cls, A: np.ndarray, log_det: np.ndarray) -> "Gls":
        root = np.linalg.inv(np.linalg.cholesky(A[:, :-1, :-1])).mT
        explained = np.vecmat(A[:, :-1, -1], root)
        left = A[:, -1, -1] - (explained**2).sum(axis=1)
        return cls(np.matvec(root, explained), root, np.maximum(left, 0), log_det)

    def log_likelihood(self, restricted: bool) -> np.ndarray:
        """Less its constant."""
        full = -(self.log_det + self.residual_squares) / 2
        if not restricted:
            return full
        return full + np.log(np.diagonal(self.root, axis1=1, axis2=2)).sum(axis=1)


def regress(rows: Rows, theta: np.ndarray) -> Gls:
    """The regression at each row of `theta`."""
    return Gls.solve(*_sums(rows, theta, derivatives=False))


def regress_with_sums(rows: Rows, theta: np.ndarray) -> tuple[Gls, Sums]:
    """The regression, and what the derivatives of the likelihood need."""
    sums = Sums(*_sums(rows, theta, derivatives=True))
    return Gls.solve(sums.A, sums.log_det), sums


class Components(NamedTuple):
    """An estimate of θ with its moments to order 1/m, on the scale of its `Rows`."""

    theta: np.ndarray
    covariance: np.ndarray
    bias: np.ndarray
    gls: Gls


def inverse(matrices: np.ndarray) -> np.ndarray:
    """Of (R, 2, 2), whatever the scales of the two components."""
    a, b, c, d = matrices.reshape(-1, 4).T
    determinant = a * d - b * c
    floor = 1e-15 * np.abs(a * d)
    determinant = np.where(np.abs(determinant) < floor, floor, determinant)
    return (np.stack([d, -b, -c, a], axis=1) / determinant[:, None]).reshape(-1, 2, 2)

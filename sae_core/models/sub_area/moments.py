"""Torabi and Rao's extension of the Fay–Herriot moment equations to two components.

The weighted residual sum of squares of the sub-areas equals n − p (their 2.14), and that of the
parents' plain means equals its own degrees of freedom (2.16). The paper truncates a free root at
zero; here a component that would be negative is held at zero while the other is solved for.
"""

from dataclasses import dataclass

import numpy as np

from sae_core.models.sub_area.gls import (
    Components,
    Gls,
    Rows,
    inverse,
    regress,
    regress_with_sums,
)
from sae_core.models.sub_area.identification import parent_regressors


@dataclass(frozen=True)
class _Means:
    """The parents' means: (2.15)."""

    Z: np.ndarray
    """(R, rank + 1, m)"""
    D: np.ndarray
    counts: np.ndarray

    @classmethod
    def of(cls, rows: Rows) -> "_Means":
        counts, X = rows.parents.counts, parent_regressors(rows)
        y = rows.parents.sums(rows.Z[:, -1:]) / counts
        Z = np.concatenate([np.broadcast_to(X, (len(y), *X.shape)), y - y @ X.T @ X], axis=1)
        return cls(Z, rows.parents.sums(rows.D) / counts, counts)

    def area_variance(self, su: np.ndarray, replicates: np.ndarray) -> np.ndarray:
        """The root of (2.16). The reciprocal of its sum is concave, so Newton climbs to it."""
        Z, floor = self.Z[replicates], (su[:, None] + self.D[replicates]) / self.counts
        df = Z.shape[2] - Z.shape[1] + 1
        sv = np.zeros(len(su))
        for _ in range(100):
            w = 1 / (sv[:, None] + floor)
            beta = Gls.solve((w[:, None] * Z) @ Z.mT, sv).beta
            residual = Z[:, -1] - np.vecmat(beta, Z[:, :-1])
            squares, fall = (w * residual**2).sum(axis=1), ((w * residual) ** 2).sum(axis=1)
            step = np.divide(
                squares * (squares / df - 1), fall, out=np.zeros(len(su)), where=squares > df
            )
            sv += step
            if (squares < df * (1 + 1e-9)).all():
                break
        return sv


def estimate(rows: Rows) -> Components:
    """The covariance and bias are the paper's Appendices A and B, reduced to order 1/m."""
    from scipy.optimize.elementwise import find_root  # slow to import, and only needed here

    means, df = _Means.of(rows), rows.n - rows.p

    def components(su: np.ndarray, replicates: np.ndarray) -> np.ndarray:
        return np.stack([means.area_variance(su, replicates), su], axis=1)

    def excess(su: np.ndarray, replicates: np.ndarray) -> np.ndarray:
        squares = regress(rows.take(replicates), components(su, replicates)).residual_squares
        return (squares - df) / (squares + df)

    everyone, su = np.arange(len(rows.Z)), np.zeros(len(rows.Z))
    inside = everyone[excess(su, everyone) > 0]
    if len(inside):
        top = 2 * (rows.Z[inside, -1] ** 2).sum(axis=1) / df
        tolerances = {"xrtol": 1e-13, "fatol": 1e-15}
        su[inside] = find_root(excess, (0.0, top), args=(inside,), tolerances=tolerances).x
    theta = components(su, everyone)

    gls, sums = regress_with_sums(rows, theta)
    z = np.stack([np.ones(rows.m), 1 / means.counts])
    loads = z / (theta @ z + means.D / means.counts)[:, None]
    solved = inverse(np.stack([sums.traces, loads.sum(axis=2)], axis=1))
    covariance = 2 * solved @ np.array([[rows.n, rows.m], [rows.m, rows.m]]) @ solved.mT
    curvatures = np.stack([2 * sums.information, loads @ loads.mT], axis=1)
    drift = np.einsum("reab,rab->re", curvatures, covariance) - [4, 2]
    return Components(theta, covariance, np.matvec(solved, drift), gls)

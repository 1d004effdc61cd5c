"""Estimates of the variance components: REML, ML and Henderson's method 3."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sae_core.errors import FitError, first_few
from sae_core.models.record.equations import Equations
from sae_core.models.record.terms import ERROR_VARIANCE, RandomTerm

# The search is over u = log(1 + ρ n), n being the typical size of a term's groups.
_SCAN = np.array([0, 0.1, 0.4, 1, 1.7, 2.5, 3.5, 5, 7, 10, 14])
_LARGEST = 27.0
_NUDGE = 1e-4
NO_ERROR_VARIANCE = (
    "the model leaves no variation between records, so the error variance is zero. Check that "
    "[source] value is measured on each record, and is not among the covariates"
)


@dataclass(frozen=True)
class Estimates:
    """By replicate: the components, and the errors that they have to first order."""

    ratios: np.ndarray
    """(replicates, terms)"""
    error_variance: np.ndarray
    covariance: np.ndarray
    """(replicates, terms, terms), of the ratios."""
    bias: np.ndarray
    """(replicates, 1 + terms): that of the variances, as a move in log σ² and in the ratios."""


def information(
    equations: Equations, ratios: np.ndarray, restricted: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Fisher's information on (log σ², ratios), and the gradient of log|X'V⁻¹X|.

    V is linear in the variances, so tr(V⁻¹V_k V⁻¹V_l) is minus the Hessian of log|V|.
    """
    count, t = ratios.shape
    steps = _NUDGE * (ratios + 1 / equations.information[:, 2])
    centre = np.maximum(ratios, steps)
    moves = np.eye(t)[:, None] * steps
    _, slopes = equations.slopes(np.concatenate([centre[None], centre + moves, centre - moves]))
    first = slopes[int(restricted)]
    second = (first[1 : t + 1] - first[t + 1 :]).swapaxes(0, 1) / (2 * steps[..., None])
    matrix = np.empty((count, t + 1, t + 1))
    matrix[:, 0, 0] = equations.n - restricted * equations.p
    matrix[:, 0, 1:] = matrix[:, 1:, 0] = first[0]
    matrix[:, 1:, 1:] = -(second + second.swapaxes(1, 2)) / 2
    return matrix / 2, np.column_stack([np.full(count, -equations.p), slopes[1, 0] - slopes[0, 0]])


def require_identified(equations: Equations, terms: Sequence[RandomTerm]) -> None:
    """Raise `FitError`, naming them, if the design cannot tell some components apart."""
    total, typical, _ = equations.information.T
    absorbed = ~(total > 0)
    if not absorbed.any():
        matrix = information(equations, 1 / typical[None], restricted=True)[0][0]
        absorbed = 2 * matrix[0, 1:] < 1e-9 * total
    if absorbed.any():
        raise FitError(
            f"the data cannot identify {first_few(np.array([t.name for t in terms])[absorbed])}: "
            "the formula already accounts for every difference between its groups. It needs more "
            'sampled groups: raise [model] min_areas, set scope = "pooled", or drop the term'
        )
    norms = np.sqrt(np.diag(matrix))
    values, vectors = np.linalg.eigh(matrix / np.outer(norms, norms))
    if values[0] < 1e-7:
        names = np.array([ERROR_VARIANCE, *(term.name for term in terms)])
        raise FitError(
            f"the data cannot identify {' and '.join(names[np.abs(vectors[:, 0]) > 1e-3])} "
            "separately. A term needs groups with several records, and groups that differ from "
            "those of the other terms: drop one, or use the area-level model"
        )
    # As all ratios grow, Σ ρ ∂ log|Σ| / ∂ρ tends to the rank that the terms add to X.
    large = 1e7 / typical
    rank = equations.slopes(large[None, None])[1][1, 0, 0] @ large
    if rank > equations.n - equations.p - 0.5:
        raise FitError(
            f"the data cannot identify {ERROR_VARIANCE}: the formula and the random terms can fit "
            f"all {equations.n:,} records exactly. Drop a term, raise [model] min_areas, or set "
            'scope = "pooled"'
        )


def maximum_likelihood(equations: Equations, restricted: bool, textbook: bool) -> Estimates:
    """REML or ML. The bias of ML is that of Datta and Lahiri (2000).

    `textbook` takes the information of the full likelihood for REML too, as that paper does.
    """
    df = equations.n - restricted * equations.p
    with np.errstate(all="ignore"):
        ratios = _search(equations, restricted, df)
    matrix, gradient = information(equations, ratios, restricted and not textbook)
    norms = np.sqrt(np.abs(np.einsum("rkk->rk", matrix)))
    scale = norms[:, None] * norms[..., None]
    inverse = np.linalg.inv(matrix / scale) / scale
    bias = (inverse @ gradient[..., None])[..., 0] * (0 if restricted else 0.5)
    return Estimates(
        ratios, equations.likelihood(ratios[None])[2, 0] / df, inverse[:, 1:, 1:], bias
    )


def _search(equations: Equations, restricted: bool, df: int) -> np.ndarray:
    """A scan of each axis, then Newton's method projected on u ≥ 0 (Bertsekas 1982)."""
    typical = equations.information[:, 1]
    count, t = len(equations.dense), len(typical)
    eye = np.eye(t)

    def deviance(u: np.ndarray) -> np.ndarray:
        found = equations.likelihood(np.expm1(u) / typical)
        return np.nan_to_num(found[int(restricted)] + df * np.log(found[2]), nan=np.inf)

    u = np.ones((count, t))
    for k in range(t):
        line = np.where(eye[k] > 0, _SCAN[:, None, None], u)
        u[:, k] = _SCAN[deviance(line).argmin(axis=0)]
    for _ in range(200):
        points = u + _NUDGE * np.vstack([np.zeros(t), eye])[:, None]
        found, slopes = equations.slopes(np.expm1(points) / typical)
        slope = slopes[int(restricted)] + df * slopes[2] / found[2][..., None]
        slope = np.nan_to_num(slope * np.exp(points) / typical)
        step = _newton_step(u, slope[0], (slope[1:] - slope[0]).swapaxes(0, 1) / _NUDGE)
        current = found[int(restricted), 0] + df * np.log(found[2, 0])
        # Rounding grows with the ratios, and soon hides what a short step gains.
        noise = 1e-14 * np.exp(u.max(axis=1))
        length = np.abs((u + step).clip(0, _LARGEST) - u).max(axis=1)
        checked = length > 1e-4 + noise
        for _ in range(20 * checked.any()):
            trial = deviance((u + step).clip(0, _LARGEST)[None])[0]
            worse = checked & (trial > current + df * noise)
            if not worse.any():
                break
            step[worse] /= 2
        u = (u + step).clip(0, _LARGEST)
        if (length < 1e-7 + noise).all():
            break
    if count == 1 and u.max() > _LARGEST - 2:
        raise FitError(NO_ERROR_VARIANCE)
    if (length > 1e-3 + noise).mean() > 0.01:
        raise FitError(
            "the likelihood has no clear maximum in the variance components. Drop a random term, "
            'or use method = "bayes"'
        )
    return np.expm1(u) / typical


def _newton_step(u: np.ndarray, slope: np.ndarray, hessian: np.ndarray) -> np.ndarray:
    curvature = np.abs(np.einsum("rkk->rk", hessian)) + 1e-12
    reach = np.abs(np.maximum(u - slope / curvature, 0) - u).max(axis=1, keepdims=True)
    free = (u > np.minimum(reach, 0.01)) | (slope < 0)
    coupled = (free[:, None] & free[..., None]) | np.eye(u.shape[1], dtype=bool)
    values, vectors = np.linalg.eigh(coupled * (hessian + hessian.swapaxes(1, 2)) / 2)
    along = np.einsum("rkj,rk->rj", vectors, slope) / np.maximum(np.abs(values), 1e-10)
    step = np.maximum(-np.einsum("rkj,rj->rk", vectors, along), np.where(free, -np.inf, -u))
    return step / np.maximum(np.abs(step).max(axis=1, keepdims=True) / 2, 1)


def fitting_constants(equations: Equations) -> Estimates:
    """Henderson's method 3 for one nested term, with the variances of Prasad and Rao (1990)."""
    (row,), dense, n, p = equations.rows, equations.dense, equations.n, equations.p
    row = row[..., row[0, 0] > 0]
    size, cross = row[0, 0], row[:, 1:]
    gram = dense[0, :p, :p]
    about_regression = dense[:, p, p] - np.einsum(
        "rj,jr->r", dense[:, p, :p], np.linalg.solve(gram, dense[:, p, :p].T)
    )
    within = dense - (cross / size) @ cross.swapaxes(1, 2)
    values, vectors = np.linalg.eigh(within[0, :p, :p])
    varies = values > 1e-10
    explained = ((within[:, p, :p] @ vectors[:, varies]) ** 2 / values[varies]).sum(axis=1)
    error_df, between_df = n - len(size) - varies.sum(), len(size) + varies.sum() - p
    error = (within[:, p, p] - explained) / error_df
    if (error <= 1e-12 * about_regression / n).any():
        raise FitError(NO_ERROR_VARIANCE)
    # n* and n** are the traces of Z'MZ and its square, M being the residual projection.
    U = np.linalg.solve(np.linalg.cholesky(gram), cross[0, :p])
    leverage = (U**2).sum(axis=0)
    n1 = size.sum() - leverage.sum()
    n2 = size @ size - 2 * size @ leverage + ((U @ U.T) ** 2).sum()
    ratio = np.maximum(about_regression / error - (n - p), 0) / n1
    # Each is over σ⁴.
    of_error, between = 2 / error_df, -2 * between_df / (n1 * error_df)
    of_area = 2 * ((n - p) * between_df / error_df + 2 * n1 * ratio + n2 * ratio**2) / n1**2
    variance = of_area - 2 * ratio * between + ratio**2 * of_error
    return Estimates(ratio[:, None], error, variance[:, None, None], np.zeros((len(error), 2)))

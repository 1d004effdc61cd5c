"""The two variance components by maximum likelihood, full or restricted."""

from typing import NamedTuple

import numpy as np

from sae_core.errors import FitError
from sae_core.models.sub_area.gls import (
    Components,
    Gls,
    Rows,
    Sums,
    inverse,
    regress,
    regress_with_sums,
)

_MAX_STEPS = 300
_SCANNED_ROWS = 5_000
"""Up to this size a fit looks over a grid first: few, unequal sub-areas can give two maxima."""


class Slope(NamedTuple):
    """The first two derivatives of the log-likelihood."""

    score: np.ndarray
    expected: np.ndarray
    observed: np.ndarray
    lost: np.ndarray
    """tr Φ X'V⁻¹V_a V⁻¹X: twice what ML's score lacks for having estimated β."""


def slope(gls: Gls, sums: Sums, restricted: bool) -> Slope:
    residual = np.concatenate([-gls.beta, np.ones((len(gls.beta), 1))], axis=1)
    root = gls.root[:, None]
    moved = np.matvec(sums.B, residual[:, None])
    B = root.mT @ sums.B[..., :-1, :-1] @ root
    lost = np.trace(B, axis1=2, axis2=3)
    score = (np.vecdot(moved, residual[:, None]) - sums.traces) / 2
    expected = sums.information
    if restricted:
        score = score + lost / 2
        expected = (
            expected
            - np.einsum("rabij,rij->rab", sums.C[..., :-1, :-1], gls.root @ gls.root.mT)
            + np.einsum("raij,rbij->rab", B, B) / 2
        )
    absorbed = moved[..., :-1] @ gls.root
    average = np.einsum("ri,rabij,rj->rab", residual, sums.C, residual) - absorbed @ absorbed.mT
    return Slope(score, expected, average - expected, lost)


def estimate(rows: Rows, restricted: bool) -> Components:
    """Both methods take the covariance from ML's information, as Torabi and Rao do."""
    starts = rough_components(rows)
    if len(starts) == 1 and rows.n <= _SCANNED_ROWS:
        starts = np.concatenate([starts, _scan(rows, restricted)])
    theta = _climb(rows, starts, restricted)
    if len(theta) > len(rows.Z):
        theta = theta[[regress(rows, theta).log_likelihood(restricted).argmax()]]
    gls, sums = regress_with_sums(rows, theta)
    covariance = inverse(sums.information)
    if restricted:
        return Components(theta, covariance, np.zeros_like(theta), gls)
    bias = -np.matvec(covariance, slope(gls, sums, restricted).lost) / 2
    return Components(theta, covariance, bias, gls)


def rough_components(rows: Rows) -> np.ndarray:
    """A start from the residuals' squares, and from their products within parents."""
    weight = 1 / (1 + rows.D)
    weighted = weight * rows.Z[:, -1]
    squares, mass = (weighted**2).sum(axis=1), (weight**2).sum(axis=1)
    products = (rows.parents.sums(weighted) ** 2).sum(axis=1) - squares
    pairs = (rows.parents.sums(weight) ** 2).sum(axis=1) - mass
    total = np.maximum((squares - (weight**2 * rows.D).sum(axis=1)) / mass, 0.1)
    share = np.clip(products / np.maximum(pairs, 1e-12 * mass) / total, 0.02, 0.98)
    return np.stack([total * share, total * (1 - share)], axis=1)


def _scan(rows: Rows, restricted: bool) -> np.ndarray:
    """The best points of a grid: inside it, and on each of its edges at zero."""
    top = max(float((rows.Z[0, -1] ** 2).max()), 1.0)
    axis = np.concatenate([[0], np.geomspace(rows.D.min() / 10, top, 11)])
    grid = np.stack(np.meshgrid(axis, axis), axis=-1).reshape(-1, 2)
    height = regress(rows, grid).log_likelihood(restricted)
    regions = np.stack([grid.all(axis=1), grid[:, 0] == 0, grid[:, 1] == 0])
    return grid[np.where(regions, height, -np.inf).argmax(axis=1)]


def _climb(rows: Rows, starts: np.ndarray, restricted: bool) -> np.ndarray:
    """Fisher scoring while far off, then Newton's method. A step that loses height is halved."""
    theta, step = starts.copy(), np.zeros_like(starts)
    height = np.full(len(theta), -np.inf)
    active = np.arange(len(theta))
    for number in range(_MAX_STEPS):
        trial = np.maximum(theta[active] + step[active], 0)
        gls, sums = regress_with_sums(rows.take(active), trial)
        reached = gls.log_likelihood(restricted)
        noise = 1e-11 * (sums.A[:, -1, -1] + np.abs(sums.log_det) + rows.n)
        better = reached >= height[active] - noise
        # A step of this length changes the variances that the component enters by about 100%.
        reach = np.sqrt([rows.m, rows.n] / (2 * np.diagonal(sums.information, axis1=1, axis2=2)))
        onward = _step(trial, slope(gls, sums, restricted), reach, patient=number < 8)
        theta[active[better]], height[active[better]] = trial[better], reached[better]
        step[active] = np.where(better[:, None], onward, step[active] / 2)
        active = active[~(np.abs(step[active]) < 1e-7 * reach).all(axis=1)]
        if not len(active):
            return np.maximum(theta + step, 0)
    raise FitError(
        "the likelihood of the sub-area model has no clear maximum. Check the scale of the "
        'estimates and variances, or set [model] method = "fay-herriot"'
    )


def _step(theta: np.ndarray, at: Slope, reach: np.ndarray, patient: bool) -> np.ndarray:
    scoring = _bounded_step(theta, at.score, at.expected)
    # The curvature along a component that is held at zero must not veto the other's step.
    free = (theta > 0) | (at.score > 0)
    observed = np.where(free[:, :, None] & free[:, None], at.observed, at.expected * np.eye(2))
    vv, vu, _, uu = observed.reshape(-1, 4).T
    near = (np.abs(scoring) < 0.3 * reach).all(axis=1)
    newton = (vv > 0) & (vv * uu > vu**2) & (near | (not patient))
    return _bounded_step(theta, at.score, np.where(newton[:, None, None], observed, at.expected))


def _bounded_step(theta: np.ndarray, score: np.ndarray, curvature: np.ndarray) -> np.ndarray:
    """The step to the top of a quadratic over θ ≥ 0. Clipping the free step can miss that top."""
    free = np.matvec(inverse(curvature), score)
    own = np.abs(np.diagonal(curvature, axis1=1, axis2=2))
    # Each component's best step when the other goes to zero.
    along = np.maximum((score + curvature[:, :1, 1] * theta[:, ::-1]) / own, -theta)
    edges = np.where(np.eye(2, dtype=bool), along[:, None], -theta[:, None])
    gain = np.vecdot(edges, score[:, None] - edges @ curvature / 2)
    edge = edges[np.arange(len(theta)), gain.argmax(axis=1)]
    return np.where((theta + free >= 0).all(axis=1, keepdims=True), free, edge)

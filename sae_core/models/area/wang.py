"""The estimators of the National Resources Inventory (Wang 2000, chapter 2)."""

import numpy as np

from sae_core.errors import FitError
from sae_core.models.area.parameters import Parameters
from sae_core.models.area.regressions import Design


def counts(sample_size: np.ndarray) -> np.ndarray:
    """n_i δ_i of (2.12): the sample size, where it is above 2."""
    return np.where(sample_size > 2, sample_size, 0.0)


def estimate(design: Design, floor: np.ndarray) -> Parameters:
    """Least squares with fixed weights (2.4), and Â = Σ c_i (r_i² − d_i) (2.12).

    c_i follows the sample size, or is 1/m without one, as in (3.37). The covariance of β is the
    sandwich of Theorem 3.3. Since (2.12) ignores the degrees of freedom spent on β, its exact
    bias is passed on to the MSE. The printed (2.16) and (2.20) leave out the error of Â.
    """
    sample, U, unit = design.sample, design.U, design.unit
    weights = np.ones(design.m) if sample.weights is None else sample.weights[design.rows]
    if not ((weights > 0) & (weights < np.inf)).all():
        raise FitError("[model] weights must be positive numbers for every sampled area")
    X = sample.X[design.rows]
    gram = X.T * weights @ X
    if design.z is not None:
        weights = weights * design.z**2
    sizes = None if sample.sample_size is None else sample.sample_size[design.rows]
    by_size = sizes is not None and not np.isnan(sizes).all()
    c = counts(sizes) if sizes is not None and by_size else np.ones(design.m)
    total = c.sum()
    if not total:
        raise FitError(
            'method = "wang" estimates the area variance from samples larger than 2, and there '
            "are none. Choose another method"
        )
    c = c / total

    root_weights = np.sqrt(weights / weights.max())
    q, r = np.linalg.qr((U * root_weights).T)
    solver = np.linalg.solve(r, q.T * root_weights)
    coordinates = design.y @ solver.T
    squares = (design.y - coordinates @ U) ** 2
    unconstrained = np.maximum((unit * squares - design.d) @ c, 0)
    A = np.maximum(unconstrained, floor)
    V = (A[:, None] + design.d) / unit

    inverse = np.linalg.inv(r)
    middle = (q.T * (V * root_weights**2)[:, None, :]) @ q
    values, vectors = np.linalg.eigh(middle)
    root = inverse @ (vectors * np.sqrt(np.maximum(values, 0))[:, None]) @ vectors.swapaxes(1, 2)
    fitted = np.einsum("rpk,rpk->r", root, (U * c) @ U.T @ root)
    leverage = np.einsum("mp,mp->m", q, q)
    return Parameters(
        area_variance=A,
        unconstrained=unconstrained,
        beta=design.origin + coordinates @ design.axes.T,
        root=design.axes @ root,
        log_likelihood=design.log_likelihood(-(np.log(V) + squares / V).sum(axis=1) / 2),
        power=0,
        total=np.full(len(A), total),
        unit=unit,
        relative_variance=2 * V**2 @ c**2,
        bias=unit * (fitted - 2 * V @ (c * leverage)),
        by_sample_size=by_size,
        pull=np.linalg.inv(gram @ design.axes @ root[0]) if len(A) == 1 else None,
    )

"""Refuse a sample that cannot tell the two variance components apart."""

import numpy as np

from sae_core.errors import FitError, counted
from sae_core.models.sub_area.gls import Rows
from sae_core.settings import Model

_NEGLIGIBLE = 1e-7
"""Of a singular value, against regressors of unit length."""


def parent_regressors(rows: Rows) -> np.ndarray:
    """(rank, m) an orthonormal basis of the parents' mean regressors."""
    X = rows.Z[0, :-1]
    means = rows.parents.sums(X) / rows.parents.counts
    _, values, directions = np.linalg.svd(means, full_matrices=False)
    return directions[values > _NEGLIGIBLE * np.sqrt(np.vdot(X, X) * rows.m / rows.n)]


def require_identified(rows: Rows, model: Model) -> None:
    """Each component needs a degree of freedom that the coefficients leave over."""
    parent = repr(model.parent)
    pool = 'Set [model] scope = "pooled" to fit all units together, or use'
    area_model = f'{pool if model.scope == "unit" else "Use"} [model] type = "area"'
    if rows.m == 1:
        raise FitError(
            f"all sampled sub-areas lie in one parent ({parent}), so the variance between parents "
            f"cannot be estimated. {area_model}"
        )
    if rows.m == rows.n:
        raise FitError(
            f"every parent ({parent}) has only one sampled sub-area, so the model is not "
            "identified: only the sum of its two variances can be estimated. Use [model] "
            'type = "area", the Fay–Herriot model, or a parent that holds more sub-areas'
        )
    if rows.m <= rows.p and rows.m <= len(parent_regressors(rows)):
        raise FitError(
            f"too few parents: {counted(rows.m, 'parent')} ({parent}) with a sample cannot give "
            f"the variance between parents beside {counted(rows.p, 'coefficient')}. Drop terms "
            f"from the formula, above all those that are constant within parents. {area_model}"
        )
    if rows.n - rows.m <= rows.p and rows.n - rows.m <= variation_within(rows)[0]:
        raise FitError(
            f"too few parents ({parent}) have a second sampled sub-area: the covariates explain "
            "every difference within parents, so the model is not identified. Drop terms from "
            f"the formula. {area_model}"
        )


def variation_within(rows: Rows) -> tuple[int, np.ndarray]:
    """How many regressors vary within parents, and a rotation (p, p) that puts those first."""
    X, parents = rows.Z[0, :-1], rows.parents
    centred = X - parents.spread(parents.sums(X) / parents.counts)
    _, values, rotation = np.linalg.svd(np.linalg.qr(centred.T, mode="r"))
    return int((values > _NEGLIGIBLE * np.linalg.norm(X)).sum()), rotation.T

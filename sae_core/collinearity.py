"""Naming the covariates that a fit cannot tell apart."""

from collections.abc import Sequence

import numpy as np

from sae_core.errors import FitError, counted, first_few

# Squared singular values of the scaled columns; below this a solve loses most of its digits.
_TOLERANCE = 1e-13


def require_full_rank(X: np.ndarray, terms: Sequence[str], row: str = "sampled area") -> None:
    """Raise `FitError` unless X has independent columns, and more rows than columns."""
    n, p = X.shape
    if n <= p:
        raise FitError(
            f"{counted(n, row)} cannot support {counted(p, 'coefficient')}. Use fewer "
            'covariates, raise [model] min_areas, or set scope = "pooled"'
        )
    gram = X.T @ X
    norms = np.sqrt(np.diag(gram))
    norms[norms == 0] = 1
    values, vectors = np.linalg.eigh(gram / np.outer(norms, norms))
    null = vectors[:, values < _TOLERANCE * p]
    if null.size:
        involved = [
            t for t, load in zip(terms, np.abs(null).max(axis=1), strict=True) if load > 1e-5
        ]
        verb = "are collinear" if len(involved) > 1 else "is always zero, so collinear,"
        raise FitError(
            f"{first_few(involved, 8)} {verb} over the {counted(n, row)}. Take one out of the "
            'formula or, if it varies only between units, set scope = "pooled"'
        )

"""Reliability flags by the coefficient of variation."""

import numpy as np
from numpy.typing import ArrayLike

from sae_core.product import Publish

_FLAGS = np.array(["ok", "caution", "unreliable"], dtype=object)


def effective_cv(cv: ArrayLike, mse: ArrayLike | None = None) -> np.ndarray:
    """The CV that the rules compare: 0 for an exact figure, infinite where there is none."""
    size = np.abs(np.asarray(cv, dtype=float))
    size = np.where(np.isnan(size), np.inf, size)
    return size if mse is None else np.where(np.asarray(mse, dtype=float) == 0, 0.0, size)


def flags(cv: ArrayLike, rules: Publish, mse: ArrayLike | None = None) -> np.ndarray:
    """`ok`, `caution` or `unreliable`. Give `mse`, so that an exact zero counts as `ok`."""
    limits = [rules.caution_cv, rules.unreliable_cv]
    return _FLAGS[np.searchsorted(limits, effective_cv(cv, mse), side="left")]

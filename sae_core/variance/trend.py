"""A first regression of the estimates on the covariates, made before there are variances."""

from dataclasses import dataclass, replace

import numpy as np

from sae_core.expression import parse_expression
from sae_core.observed import Observed
from sae_core.settings import Settings
from sae_core.transforms import Log, Logit, Transform, transform_for


@dataclass(frozen=True)
class Trend:
    """Least squares on the model's scale, with `[model] weights` as in Wang (2.4) and (2.5)."""

    transform: Transform
    beta: np.ndarray
    """(..., p)"""
    floor: float
    """How near an expected value may come to a bound; −inf if the outcome has negative values."""

    def synthetic(self, X: np.ndarray) -> np.ndarray:
        """(..., n) on the published scale; NaN where a covariate is missing."""
        return self.transform.inverse(self.beta @ X.T)

    def expected(self, X: np.ndarray, direct: np.ndarray) -> np.ndarray:
        """The synthetic estimates, kept off the bounds so that their logarithms exist.

        An area without covariates is never shrunk, so its own estimate can stand in.
        """
        values = self.synthetic(X)
        values = np.maximum(np.where(np.isnan(values), direct, values), self.floor)
        return np.minimum(values, 1 - self.floor) if self.transform.upper == 1 else values

    def refitted(self, y: np.ndarray, X: np.ndarray, weights: np.ndarray) -> "Trend":
        """The same regression for y of (replicates, n)."""
        return replace(self, beta=_coefficients(y, X, weights))


def fit_trend(observed: Observed, y: np.ndarray, X: np.ndarray, settings: Settings) -> Trend:
    transform = transform_for(settings.model.transform)
    direct = observed.direct[observed.sampled]
    room = np.minimum(direct, 1 - direct) if transform.upper == 1 else direct
    positive = np.sort(room[room > 0])
    floor = 0.0
    if (direct < 0).any():
        floor = -np.inf
    elif len(positive):
        # A straight line runs past a bound; the inverse of a log or logit cannot.
        rank = 0 if isinstance(transform, Log | Logit) else len(positive) // 10
        floor = positive[rank] / 2
    weights = column_or_ones(settings.model.weights, observed)
    return Trend(transform, _coefficients(y, X, weights), floor)


def column_or_ones(expression: str | None, observed: Observed) -> np.ndarray:
    if expression is None:
        return np.ones(len(observed))
    return parse_expression(expression).evaluate({"n": observed.sample_size, **observed.data})


def _coefficients(y: np.ndarray, X: np.ndarray, weights: np.ndarray) -> np.ndarray:
    rows = ~np.isnan(y[(0,) * (y.ndim - 1)]) & np.isfinite(X).all(axis=1)
    rows &= np.isfinite(weights) & (weights > 0)
    if not rows.any():
        return np.full((*y.shape[:-1], X.shape[1]), np.nan)
    root = np.sqrt(weights[rows])
    weighted = X[rows] * root[:, None]
    lengths = np.linalg.norm(weighted, axis=0)
    lengths[lengths == 0] = 1
    solution = np.linalg.lstsq(weighted / lengths, (y[..., rows] * root).T, rcond=1e-10)[0]
    return solution.T / lengths

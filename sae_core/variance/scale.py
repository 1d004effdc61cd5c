"""Direct estimates and their variances on the model's scale."""

from dataclasses import dataclass

import numpy as np

from sae_core.observed import Observed
from sae_core.transforms import Arcsine, Logit, Power, Transform

ROUNDING_CV = 1e-6


def negligible(observed: Observed) -> np.ndarray:
    """Which variances are zero, or only the rounding error left by computing a zero."""
    variance = observed.variance
    largest = np.max(variance, initial=0, where=variance > 0)
    return variance <= np.minimum((ROUNDING_CV * observed.direct) ** 2, ROUNDING_CV * largest)


def closest_to_bounds(observed: Observed) -> float:
    """How near a proportion comes to 0 or 1 without reaching it."""
    distance = np.minimum(observed.direct, 1 - observed.direct)
    return float(np.min(distance, initial=0.5, where=distance > 0))


def inside(observed: Observed, closest: float) -> np.ndarray:
    """Proportions, with those at 0 or 1 moved inward by half an observation.

    That is 0.5/(n + 1), as in the empirical logit. A standard error se at a bound implies an
    effective sample for which it is about se/√2, and the larger step is taken. With neither, the
    step is half of `closest`.
    """
    p = observed.direct
    step = np.fmax(0.5 / (observed.sample_size + 1), np.sqrt(observed.variance / 2))
    step = np.minimum(np.where(step > 0, step, closest / 2), 0.25)
    return np.where(p == 0, step, np.where(p == 1, 1 - step, p))


def transformed(observed: Observed, transform: Transform, closest: float) -> np.ndarray:
    """The direct estimates on the model's scale. Only the logit has to move 0 and 1."""
    moved = isinstance(transform, Logit)
    return transform.forward(inside(observed, closest) if moved else observed.direct)


def reference_points(
    observed: Observed, transform: Transform, closest: float, synthetic: np.ndarray | None
) -> np.ndarray:
    """The published values at which the delta method takes the transform's slope.

    Under the log, logit and arcsine this is the estimate itself, because a direct variance
    carries a factor such as p(1 − p) at that estimate, and only the same point cancels it. Under a
    power it is D* of Wang (2.10), which he does not define: here the mean of the direct and
    synthetic estimates, and at least half the standard error.
    """
    if isinstance(transform, Logit | Arcsine):
        return inside(observed, closest)
    if isinstance(transform, Power) and synthetic is not None:
        other = np.where(np.isnan(synthetic), observed.direct, synthetic)
        return np.fmax(observed.direct + other, np.sqrt(observed.variance)) / 2
    return observed.direct


@dataclass(frozen=True)
class Trend:
    """A first regression of the estimates on the covariates, made before there are variances."""

    transform: Transform
    beta: np.ndarray
    """(..., p)"""
    floor: float
    """The least synthetic estimate, so that its logarithm exists; −inf for a signed outcome."""

    def synthetic(self, X: np.ndarray) -> np.ndarray:
        """(..., n) on the published scale; NaN where a covariate is missing."""
        values = np.maximum(self.transform.inverse(self.beta @ X.T), self.floor)
        return np.minimum(values, 1 - self.floor) if self.transform.upper == 1 else values


def trend_coefficients(y: np.ndarray, X: np.ndarray) -> np.ndarray:
    """Least squares for y of (n,) or (replicates, n). X may be rank deficient."""
    rows = ~np.isnan(y[(0,) * (y.ndim - 1)]) & np.isfinite(X).all(axis=1)
    if not rows.any():
        return np.full((*y.shape[:-1], X.shape[1]), np.nan)
    lengths = np.linalg.norm(X[rows], axis=0)
    lengths[lengths == 0] = 1
    return np.linalg.lstsq(X[rows] / lengths, y[..., rows].T, rcond=1e-10)[0].T / lengths


def fit_trend(observed: Observed, y: np.ndarray, X: np.ndarray, transform: Transform) -> Trend:
    direct = observed.direct[observed.sampled]
    room = np.minimum(direct, 1 - direct) if transform.upper == 1 else direct
    positive = np.sort(room[room > 0])
    floor = positive[len(positive) // 10] / 2 if len(positive) else 0.0
    return Trend(transform, trend_coefficients(y, X), -np.inf if (direct < 0).any() else floor)

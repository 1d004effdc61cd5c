"""Direct estimates and their variances on the model's scale."""

import numpy as np

from sae_core.observed import Observed
from sae_core.transforms import Arcsine, Logit, Power, Transform
from sae_core.variance.trend import Trend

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
    observed: Observed, X: np.ndarray, transform: Transform, closest: float, trend: Trend | None
) -> np.ndarray:
    """The published values at which the delta method takes the transform's slope.

    Under the log, logit and arcsine this is the estimate itself, because a direct variance
    carries a factor such as p(1 − p) at that estimate, and only the same point cancels it. Under a
    power it is D* of Wang (2.10), which he does not define: here the mean of the direct and
    synthetic estimates, and at least half the standard error. His factor 0.96 is left out, since
    it comes with no derivation and for one power only.
    """
    if isinstance(transform, Logit | Arcsine):
        return inside(observed, closest)
    if not isinstance(transform, Power) or trend is None:
        return observed.direct
    synthetic = trend.synthetic(X)
    both = observed.direct + np.where(np.isnan(synthetic), observed.direct, synthetic)
    point = np.fmax(both, np.sqrt(observed.variance)) / 2
    bare_zero = (observed.direct == 0) & ~(observed.variance > 0)
    return np.where(bare_zero, np.maximum(point, trend.floor / 2), point)


def carried(observed: Observed, transform: Transform, reference: np.ndarray) -> np.ndarray:
    """The direct variances on the model's scale: 0 where negligible, NaN where not given."""
    with np.errstate(all="ignore"):
        variance = observed.variance * transform.derivative(reference) ** 2
    return np.where(observed.sampled, np.where(negligible(observed), 0, variance), np.nan)

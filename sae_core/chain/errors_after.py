"""The errors of a unit's benchmarked estimates, and of sums of them, by formula."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from sae_core.chain.benchmarking import Benchmarked, discrepancy_moments
from sae_core.planning import Grouping
from sae_core.transforms import transform_for


@dataclass(frozen=True)
class Errors:
    """Of G weighted sums of one unit's areas."""

    variance: np.ndarray
    with_unit: np.ndarray
    """(G,) covariances with the error of the unit's whole sum."""
    shared: np.ndarray
    """(G, k) loadings on what other units share; k is 0 where they are not needed."""


@dataclass(frozen=True)
class UnitErrors:
    """Two units of the same `source` have the covariance Σ signs · shared · shared."""

    areas: Errors
    unit: Errors
    groups: dict[str, Errors]
    source: str | None
    signs: np.ndarray


def summing(grouping: Grouping, weights: np.ndarray) -> sparse.csr_array:
    """The matrix of weighted sums by member."""
    (rows,) = np.nonzero(grouping.numbers >= 0)
    shape = (len(grouping.members), len(weights))
    return sparse.csr_array((weights[rows], (grouping.numbers[rows], rows)), shape=shape)


def analytic_errors(benchmarked: Benchmarked) -> UnitErrors:
    """The benchmarked error is ε + a d, for the discrepancy d, at fixed shares a.

    With every area sampled and no transform this is Wang's (4.42) for the unit's own total, with
    the ω_i that the print lacks. A bound moves its area toward the truth, so that costs nothing;
    the areas that make up for it add the square of their further move.
    """
    unit, fitted, a = benchmarked.unit, benchmarked.fitted, benchmarked.shares
    estimates, target = fitted.estimates, benchmarked.target
    weights = unit.weights * fitted.layout.available
    q, spread, omega = np.zeros_like(a), 0.0, np.zeros_like(a)
    if target:
        (q, spread), omega = discrepancy_moments(estimates, target), target.omega
    drift, unadjusted = _drift(benchmarked), estimates.dot(weights)
    with_unit = unadjusted + a * (q @ weights) + (q + a * spread) * (a @ weights)

    # Between units Cov(ε, ε) and Cov(ε, e) come from the pooled coefficients, but Cov(e, e) is
    # zero: hence a second set of loadings that is subtracted.
    F = estimates.covariance.shared
    of_direct = (omega * estimates.direct_slope) @ estimates.direct_shared
    of_direct *= bool(target and target.from_sample)
    of_discrepancy = of_direct - (omega * estimates.slope) @ F

    def errors(
        sums: Callable[[np.ndarray], np.ndarray],
        before: np.ndarray,
        own_drift: np.ndarray,
        crosses: bool,
    ) -> Errors:
        k = sums(a)
        drifting = np.maximum(drift.sum() ** 2 - own_drift**2, 0)
        variance = before + 2 * k * sums(q) + k**2 * (spread + drifting)
        shared = np.zeros((len(k), 0))
        if fitted.pool and (crosses or unit.under_national_total):
            plus = sums(estimates.slope[:, None] * F) + np.outer(k, of_discrepancy)
            shared = np.hstack([plus, np.outer(k, of_direct)])
        # A sum that is fixed by an exact total comes out as rounding error.
        return Errors(np.where(variance > 1e-12 * before, variance, 0), sums(with_unit), shared)

    groups = {}
    for name, grouping in unit.groupings.items():
        W = summing(grouping, weights)
        groups[name] = errors(
            W.dot, estimates.variances_of(W), W.sign() @ drift, grouping.crosses_units
        )
    return UnitErrors(
        errors(lambda values: values, estimates.mse + benchmarked.displaced**2, drift, False),
        errors(weights[None].dot, weights[None] @ unadjusted, drift.sum(), False),
        groups,
        fitted.pool and f"{fitted.pool} {F.shape[-1]}",
        np.repeat([1.0, -1.0], F.shape[-1]),
    )


def _drift(benchmarked: Benchmarked) -> np.ndarray:
    """Each area's part of the discrepancy's mean, ½ ω D (g⁻¹)″.

    A direct estimate cannot be unbiased on both sides of a transform, so the areas drift from
    their direct total. A sum carries the drift's square less that of its own part, which leaves
    the whole unit with the variance of its total.
    """
    fitted, target = benchmarked.fitted, benchmarked.target
    if not target or not target.from_sample:
        return np.zeros_like(benchmarked.value)
    transform, prediction = (
        transform_for(fitted.smoothed.settings.model.transform),
        fitted.prediction,
    )
    centre, step = prediction.estimate, np.sqrt(prediction.direct_variance)
    bend = (transform.inverse(centre + step) + transform.inverse(centre - step)) / 2
    return target.omega * fitted.layout.place(bend - transform.inverse(centre), 0)

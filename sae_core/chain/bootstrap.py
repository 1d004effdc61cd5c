"""Errors by a parametric bootstrap that repeats the whole chain in every replicate."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from sae_core.chain.adjustment import adjust, shares
from sae_core.chain.back_transform import to_published, within_range
from sae_core.chain.benchmarking import Benchmarked, bounds_in, method_of
from sae_core.chain.errors_after import Errors, UnitErrors, analytic_errors, summing
from sae_core.chain.pools import PooledFit
from sae_core.chain.replicates import batches, draw
from sae_core.models import model_for
from sae_core.transforms import transform_for


@dataclass(frozen=True)
class Bootstrapped:
    errors: UnitErrors
    unadjusted_mse: np.ndarray
    """Of all areas, before limited translation and benchmarking."""
    offsets: tuple[np.ndarray, np.ndarray]
    """The limits of the modelled areas' intervals less their estimates, on the model's scale."""


@dataclass(frozen=True)
class _Batch:
    """Arrays of (replicates, areas)."""

    final: np.ndarray
    unadjusted: np.ndarray
    pivot: np.ndarray
    terms: np.ndarray
    """(3, areas) sums on the model's scale: squared errors, g1, and the squared changes in the
    original estimates under the replicates' parameters."""


def bootstrap_errors(benchmarked: Benchmarked, pooled: PooledFit | None) -> Bootstrapped:
    unit, fitted = benchmarked.unit, benchmarked.fitted
    settings, layout = fitted.smoothed.settings.mse, fitted.layout
    weights, B = unit.weights * layout.available, settings.replicates
    sums = [_Sums(None), _Sums(sparse.csr_array(weights[None]))]
    sums += [_Sums(summing(grouping, weights)) for grouping in unit.groupings.values()]
    # Only the tails of the pivots are kept. This order statistic has the level's tail beyond it.
    rank = max(1, int((B + 1) * (1 - settings.level) / 2))
    lowest = highest = np.zeros((0, layout.modelled.sum()))
    unadjusted, terms = np.zeros(len(weights)), np.zeros((3, layout.modelled.sum()))
    for batch in _replicates(benchmarked, pooled):
        for each in sums:
            each.add(batch.final, batch.final @ weights)
        unadjusted += (batch.unadjusted**2).sum(axis=0) / B
        terms += batch.terms / B
        lowest, highest = _least(lowest, batch.pivot, rank), _least(highest, -batch.pivot, rank)

    corrected = _corrected(settings.variant, fitted.prediction.conditional_variance, *terms)
    uncertain = fitted.prediction.mse > 0  # a fully counted area is not
    ratio = np.divide(corrected, terms[0], out=np.ones(len(uncertain)), where=uncertain)
    extra = unadjusted * layout.place(ratio - 1, 0)
    of_areas, of_unit, *of_groups = (each.variance(B, extra, benchmarked) for each in sums)

    # What benchmarking or the source fixes exactly needs no simulation.
    exact, target = analytic_errors(benchmarked), benchmarked.target
    settled = (layout.kept | (fitted.estimates.mse == 0)) & (benchmarked.shares == 0)
    if target:
        settled |= target.rows & (target.rows.sum() == 1)
        if target.rows[layout.available].all():
            of_unit = exact.unit.variance
    of_areas = np.where(settled, exact.areas.variance, of_areas)

    def simulated(formula: Errors, moments: _Sums, variance: np.ndarray) -> Errors:
        """Covariances keep the replicates' correlations. Those between units stay the formula's."""
        scale = np.sqrt(moments.squares * sums[1].squares)
        correlation = moments.with_unit / np.where(scale > 0, scale, np.inf)
        return Errors(variance, correlation * np.sqrt(variance * of_unit), formula.shared)

    groups = zip(exact.groups.items(), sums[2:], of_groups, strict=True)
    errors = replace(
        exact,
        areas=simulated(exact.areas, sums[0], of_areas),
        unit=simulated(exact.unit, sums[1], of_unit),
        groups={name: simulated(formula, m, v) for (name, formula), m, v in groups},
    )
    # The pivots need no correction, so keep the corrected MSEs from stretching the intervals.
    with np.errstate(all="ignore"):
        unadjusted = unadjusted * of_areas / (sums[0].squares / B)
    scale = np.sqrt(fitted.prediction.mse)
    return Bootstrapped(
        errors,
        np.where(layout.kept, layout.variance, unadjusted),
        (lowest.max(axis=0) * scale, -highest.max(axis=0) * scale),
    )


def _corrected(
    variant: str | None, g1: np.ndarray, plain: np.ndarray, mean_g1: np.ndarray, swing: np.ndarray
) -> np.ndarray:
    """The MSE on the model's scale. The plain one is too small by the bias of the estimated g1."""
    match variant:
        case "plain":  # with their estimator, Hirose and Lahiri's (2.7)
            return plain
        case "butar-lahiri":
            return np.maximum(2 * g1 - mean_g1, 0) + swing
    # At a zero variance the estimated bias has the wrong sign, so it only ever adds.
    return plain + np.maximum(g1 - mean_g1, 0)


class _Sums:
    """Running moments of W ε, or of ε itself."""

    def __init__(self, W: sparse.csr_array | None) -> None:
        self.W = W
        self.squares = self.with_unit = np.zeros(())

    def of(self, values: np.ndarray, power: int = 1) -> np.ndarray:
        return values if self.W is None else self.W.power(power) @ values

    def add(self, errors: np.ndarray, of_unit: np.ndarray) -> None:
        sums = self.of(errors.T)
        self.squares = self.squares + (sums**2).sum(axis=1)
        self.with_unit = self.with_unit + sums @ of_unit

    def variance(self, replicates: int, extra: np.ndarray, benchmarked: Benchmarked) -> np.ndarray:
        """`extra` is the variance of further uncorrelated errors before benchmarking."""
        variance = self.squares / replicates
        omega = benchmarked.target.omega if benchmarked.target else np.zeros_like(extra)
        k = self.of(benchmarked.shares)
        added = self.of(extra, 2) - 2 * k * self.of(omega * extra) + k**2 * (omega**2 @ extra)
        return np.maximum(variance + added, variance / 10)


def _least(kept: np.ndarray, new: np.ndarray, count: int) -> np.ndarray:
    rows = np.concatenate([kept, new])
    return rows if len(rows) <= count else np.partition(rows, count - 1, axis=0)[:count]


def _replicates(benchmarked: Benchmarked, pooled: PooledFit | None) -> Iterator[_Batch]:
    fitted, target = benchmarked.fitted, benchmarked.target
    smoothed, layout, sample, fit = fitted.smoothed, fitted.layout, fitted.sample, fitted.fit
    assert sample
    assert fit
    settings, original = smoothed.settings, fitted.prediction
    model, transform = model_for(settings.model.type), transform_for(settings.model.transform)
    observed, bounds = fitted.estimates.direct, bounds_in(fitted)
    centre = within_range(transform, original.estimate)
    counts = [n for n, _ in pooled.refits] if pooled else batches(sample, settings.mse.replicates)
    for number, count in enumerate(counts):
        truth, replica, rng = draw(smoothed, sample, fit, number, count)
        refits = pooled.refits[number][1] if pooled else model.refit(replica, settings)
        prediction = refits.predict(replica)
        error = prediction.estimate - truth

        # Each replicate is moved to where the areas are estimated to be. That leaves the model's
        # errors as they are, but a transform, a ratio or a bound then acts at the area's own
        # level, not at the regression's, which can be several times smaller.
        true = layout.place(transform.inverse(centre - error), observed * layout.kept)
        noise = rng.standard_normal((count, layout.kept.sum()))
        true[:, layout.kept] -= np.sqrt(layout.variance[layout.kept]) * noise
        direct = transform.inverse(centre + replica.y - prediction.estimate)
        direct = layout.place(np.where(sample.sampled, direct, 0), observed)
        moved = replace(prediction, estimate=np.broadcast_to(centre, error.shape))
        estimates = to_published(moved, direct, layout, settings.model)
        if target:
            seen = np.where(layout.sampled & target.from_sample, direct, true)
            total = seen @ target.omega + np.sqrt(target.variance) * rng.standard_normal(count)
            a = shares(method_of(smoothed.unit), estimates, target.omega, target.free)
            final = adjust(estimates.value, a, target.omega, total, bounds)
        else:
            final = np.clip(estimates.value, *bounds)

        swing = np.zeros_like(error)
        if settings.mse.variant == "butar-lahiri":
            again = sample
            if smoothed.variances:
                y = np.broadcast_to(sample.y, error.shape)
                again = replace(sample, y=y, variance=replica.variance)
            # The refitted coefficients bring in g2, and the refitted variances g3.
            swing = (refits.predict(again).estimate - original.estimate) ** 2
        terms = np.array(
            [t.sum(axis=0) for t in (error**2, prediction.conditional_variance, swing)]
        )
        pivot = -error / np.sqrt(np.where(original.mse > 0, prediction.mse, np.inf))
        yield _Batch(final - true, estimates.unlimited - true, pivot, terms)

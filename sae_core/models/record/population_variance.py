"""The posterior mean and standard deviation of each area's finite-population variance.

The variance is a quadratic form in the unsampled outcomes, so its moments given the ratios follow
from theirs (Datta 1990, 5.2.5 and 5.2.6). Datta knows every element's covariates. Here only their
means are known, so their scatter within cells comes from the sample, and its error is counted.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from sae_core.models.record.design import Frame
from sae_core.models.record.equations import Equations, Solution, chunks
from sae_core.models.record.predictor import reduce_rows
from sae_core.models.record.segments import Segments
from sae_core.models.record.terms import Key


@dataclass(frozen=True)
class Scatter:
    """How regressors vary within cells, over all the areas of a fit."""

    keys: tuple[Key, ...]
    beta: np.ndarray
    pooled: np.ndarray
    """Their covariance; NaN if no cell has two records."""
    df: float
    variance: float
    """Of x'β."""
    kurtosis: float
    """The relative variance of a squared deviation of x'β within areas: 2 if it is normal."""
    between: float
    """The variance between areas of the variance of x'β."""

    @staticmethod
    def of(frame: Frame, beta: np.ndarray) -> "Scatter":
        coding = frame.coding
        keys = tuple(sorted({*coding.keys, *(term.slope.key for term in coding.terms)} - {()}))
        deviations, fitted, df = _deviations(frame, keys, beta)
        if not df.any():
            return Scatter(keys, beta, np.full((len(keys),) * 2, np.nan), 0, np.nan, 2, 0)
        squares = frame.records.by_area.sum(fitted**2)
        variance = squares.sum() / df.sum()
        pooled = deviations @ deviations.T / df.sum()
        if not variance > 0:
            return Scatter(keys, beta, pooled, df.sum(), 0, 2, 0)
        # A one-way analysis of the squared deviations, relative to their mean.
        used = fitted[frame.by_cell.expand(frame.records.counts > 1)] ** 2
        total, others = max(float(np.var(used / used.mean())), 2), (df > 0).sum() - 1
        own = squares[df > 0] / df[df > 0] / variance
        divisor = df.sum() - others
        found = (df[df > 0] @ (own - 1) ** 2 - others * total) / divisor
        # An estimate of zero would claim too much, so take the posterior mean under a flat prior.
        se = total * np.sqrt(2 * max(others, 1)) / divisor
        found += se * np.sqrt(2 / np.pi) / special.erfcx(-found / se / np.sqrt(2))
        between = min(found, total / 2)
        return Scatter(
            keys, beta, pooled, df.sum(), variance, total - between, between * variance**2
        )

    def of_areas(self, frame: Frame) -> tuple[np.ndarray, np.ndarray]:
        """Roots (areas, keys, keys) of shrunken covariances, and the MSE of that of x'β."""
        deviations, fitted, df = _deviations(frame, self.keys, self.beta)
        total = frame.records.by_area.sum
        own = np.zeros((len(df), len(self.keys), len(self.keys)))
        for i, j in zip(*np.triu_indices(len(self.keys)), strict=True):
            own[:, i, j] = own[:, j, i] = total(deviations[i] * deviations[j]) / np.maximum(df, 1)
        if not self.variance > 0:
            weight, error = np.zeros(len(df)), np.zeros(len(df))
        else:
            noise = self.kurtosis * self.variance**2
            weight = df * self.between / (df * self.between + noise)
            level = 1 + weight * (total(fitted**2) / np.maximum(df, 1) / self.variance - 1)
            error = (1 - weight) * (self.between + (1 - weight) * noise / self.df) * level**2
            rest = frame.areas.sum(frame.records.rest[()])
            error += noise * level**2 / np.maximum(rest, 1)
        scales = np.sqrt(np.diag(self.pooled))
        scales[scales == 0] = 1
        mixed = self.pooled + weight[:, None, None] * (own - self.pooled)
        values, vectors = np.linalg.eigh(mixed / np.outer(scales, scales))
        return scales[:, None] * vectors * np.sqrt(values.clip(0))[:, None], error


def _deviations(frame: Frame, keys: tuple[Key, ...], beta: np.ndarray) -> tuple[np.ndarray, ...]:
    """Of the regressors and of x'β from their cell's mean, and each area's degrees of freedom."""
    records, by_cell = frame.records, frame.by_cell
    deviations = np.empty((len(keys), len(records.y)))
    for i, key in enumerate(keys):
        deviations[i] = by_cell.centre(records.values[key])
    slopes = np.linalg.solve(frame.coding.rotation, beta)
    fitted = by_cell.centre(slopes @ frame.columns[len(frame.coding.terms) :])
    return deviations, fitted, frame.areas.sum(np.maximum(records.counts - 1, 0))


def _unevenness(frame: Frame) -> float:
    """The mean of ψ² within cells over the square of its mean, as the sample shows it."""
    df = np.maximum(frame.records.counts - 1, 0)
    if not frame.coding.weight or not df.any():
        return 1.0
    psi = np.asarray(frame.psi)
    return float(1 + np.sum(frame.by_cell.centre(psi) ** 2) / (df @ frame.by_cell.mean(psi) ** 2))


def population_variances(
    frame: Frame,
    equations: Equations,
    scatter: Scatter,
    solutions: Solution,
    weights: np.ndarray,
    error_variances: np.ndarray,
    df: float,
) -> tuple[np.ndarray, np.ndarray]:
    """Σ (y − ȳ)² / (N − 1) over each area's population. NaN if its composition is not listed."""
    records, coding, areas = frame.records, frame.coding, frame.areas
    unlisted = any(records.unlisted.intersection(term.groups) for term in coding.terms)
    if unlisted or np.isnan(scatter.pooled).any():
        return np.full(len(areas), np.nan), np.full(len(areas), np.nan)
    form = _Form(frame, scatter)
    first, second = np.zeros((2, len(areas)))
    reference = np.zeros(len(areas))
    # σ² is inverse gamma at each node, and has a variance only beyond 4 degrees of freedom.
    relative = 2 / (df - 4) if df > 4 else np.nan
    for part in chunks(len(weights), frame.width * form.rows.shape[1]):
        fixed, trace, linear, square = form.moments(equations, solutions.at(part))
        scale = error_variances[part, None]
        mean = fixed + scale * trace
        variance = scale * linear + scale**2 * ((1 + relative) * square + relative * trace**2)
        reference = reference if part.start else mean[-1]
        first += weights[part] @ (mean - reference)
        second += weights[part] @ (variance + (mean - reference) ** 2)
    variance = (second - first**2).clip(0) + areas.sum(form.within) ** 2 * form.scatter_error
    divisor = np.where(records.sizes > 1, records.sizes - 1, np.nan)
    return (reference + first) / divisor, np.sqrt(variance) / divisor


class _Form:
    """The sum of squares of an area, as squares of linear functions of the effects.

    Each cell has slots. The first is its unsampled total over the root of their number; the others
    are the directions in which regressors scatter about the cell's mean.
    """

    def __init__(self, frame: Frame, scatter: Scatter) -> None:
        self.frame, records, coding = frame, frame.records, frame.coding
        count = records.rest[()]
        self.root, self.within = np.sqrt(count), np.maximum(count - 1, 0)
        coefficients, noise = frame.unsampled
        self.psi = noise[0] / np.where(count > 0, count, 1)
        self.unevenness = _unevenness(frame)
        roots, self.scatter_error = scatter.of_areas(frame)
        spread = frame.areas.expand(np.moveaxis(roots, 0, -1)) * np.sqrt(self.within)
        by_key = {(): np.zeros((len(roots[0]), len(count)))} | dict(
            zip(scatter.keys, spread, strict=True)
        )
        per_root = 1 / np.where(count > 0, self.root, 1)
        raw = np.stack([by_key[key] for key in coding.keys]) * frame.pattern[:, None]
        raw = np.concatenate([(frame.rest * per_root)[:, None], raw], axis=1)
        slopes = np.stack([by_key[term.slope.key] for term in coding.terms])
        slopes = np.concatenate([(coefficients[: len(slopes)] * per_root)[:, None], slopes], axis=1)
        self.rows = np.concatenate([slopes, np.tensordot(coding.rotation.T, raw, 1)])
        self.offsets = np.tensordot(coding.offset, raw, 1)
        by_area = records.by_area
        self.n, self.mean = by_area.sizes, by_area.mean(records.y)
        self.squares = by_area.sum(by_area.centre(records.y) ** 2)
        # The groups of each source within an area, finest first: cell, nested terms, dense effects.
        inner = [frame.groups[k] for k in coding.nested[: frame.inner]]
        self.groups = [Segments(np.ones(len(count), dtype=int)), *inner]

    def moments(self, equations: Equations, solution: Solution) -> tuple[np.ndarray, ...]:
        """a, b, c, d (nodes, areas) with mean a + b σ² and variance c σ² + d σ⁴, given σ²."""
        areas, sizes = self.frame.areas, self.frame.records.sizes
        rows = reduce_rows(self.frame, equations, solution.ratios, self.rows)
        k, _, slots, cells = rows.dense.shape
        flat = rows.dense.reshape(k, -1, slots * cells)
        mean = (
            self.offsets + rows.local + (solution.effects[:, None] @ flat).reshape(k, slots, cells)
        )
        centre = (self.n * self.mean + areas.sum(mean[:, 0] * self.root)) / sizes
        mean[:, 0] -= areas.expand(centre) * self.root
        own = np.zeros_like(mean)
        own[:, 0] = np.sqrt(self.psi)
        dense = (solution.factor.swapaxes(1, 2) @ flat).reshape(rows.dense.shape)
        loads = np.concatenate([np.stack([own, *rows.nested], axis=1), dense], axis=1)

        # With A the loads and v = A'u those of the total, the form's matrix is A'A − vv'/N.
        linear, frobenius, norm = np.zeros((3, k, len(areas)))
        image = np.zeros_like(mean)
        for i in range(loads.shape[1]):
            group = self.groups[i] if i < len(self.groups) else areas
            in_areas, load = group.parents(areas), loads[:, i]
            v = group.sum(load[:, 0] * self.root)
            norm += in_areas.sum(v**2)
            image += load * group.expand(v)[:, None]
            linear += in_areas.sum(group.sum(np.einsum("ksc,ksc->kc", load, mean)) ** 2)
            products = group.sum(np.einsum("ksc,kjsc->kjc", load, loads[:, i:])) ** 2
            frobenius += in_areas.sum(2 * products.sum(axis=1) - products[:, 0])
        frobenius += (norm / sizes) ** 2 - 2 * areas.sum((image**2).sum(axis=1)) / sizes

        # Errors about the mean of their cell add a chi-square, and a product with the scatter.
        means, spreads = mean**2, np.einsum("kjsc,kjsc->ksc", loads, loads)
        fixed = self.squares + self.n * (self.mean - centre) ** 2 + areas.sum(means.sum(axis=1))
        trace = areas.sum(spreads.sum(axis=1) + self.within * self.psi) - norm / sizes
        linear += areas.sum(self.psi * means[:, 1:].sum(axis=1))
        chi_square = self.within * self.psi**2 * self.unevenness
        frobenius += areas.sum(chi_square + 2 * self.psi * spreads[:, 1:].sum(axis=1))
        return fixed, trace, 4 * linear, 2 * frobenius

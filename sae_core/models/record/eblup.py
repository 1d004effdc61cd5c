"""The empirical best linear unbiased predictor, with a second-order estimate of its MSE.

With M the MSE at known variances, the term for their estimation is g3 = −½ tr(M'' Cov θ̂), because
V is linear in θ (Kackar and Harville 1984). The estimator M + 2 g3 − bias'M' is thus a weighted
sum of M at a few nearby ratios. If all effects lie within areas, the derivatives are those of g1
alone, which gives exactly Prasad and Rao (1990) and Datta and Lahiri (2000), Wang's (1.55).
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from sae_core.covariance import ErrorCovariance
from sae_core.models.record.components import Estimates, fitting_constants, maximum_likelihood
from sae_core.models.record.design import Frame
from sae_core.models.record.direct_error import pooled_spread
from sae_core.models.record.doubts import population_warnings
from sae_core.models.record.equations import Equations, Solution, chunks
from sae_core.models.record.fitted import Parameters
from sae_core.models.record.predictor import one_of, predict_areas, scaled
from sae_core.normal import normal_quantile
from sae_core.prediction import Prediction, Sample

_STEP = 4e-3
"""Rounding error grows as its inverse square, and must stay below 1e-8 of the MSE."""


@dataclass(frozen=True)
class Eblup(Parameters):
    """One fit, or one for each bootstrap replicate."""

    solutions: Solution
    """(points, replicates): at the estimates, then at the ratios nearby."""
    weights: np.ndarray
    """(points, replicates): what M at each point counts for in the MSE."""

    def predict(self, sample: Sample) -> Prediction:
        frame = Frame(sample.records, self.coding)
        estimates, covariances, mses = [], [], []
        for part, points in self._points(frame):
            estimate, covariance = next(points)
            mse = first = covariance.variances()
            for weight, (_, nearby) in zip(self.weights[1:, part, None], points, strict=True):
                mse = mse + weight * nearby.variances()
            estimates.append(estimate)
            covariances.append(covariance)
            mses.append(np.maximum(mse, first))
        pick: Any = 0 if self.beta.ndim == 1 else slice(None)
        within = [c.within for c in covariances if c.within is not None]
        covariance = ErrorCovariance(
            np.concatenate([c.diagonal for c in covariances])[pick],
            np.concatenate([c.shared for c in covariances])[pick],
            covariance.block,
            np.concatenate(within)[pick] if within else None,
        )
        mse = np.concatenate(mses)[pick]
        error, local = self._direct_error(frame), covariance.diagonal
        described = self._describe(
            frame, error, covariance, mse, local / (self.variances @ error.of_area)
        )
        return Prediction(np.concatenate(estimates)[pick], mse, covariance, local, **described)

    def combine(self, sample: Sample, W: sparse.csr_array, level: float) -> tuple[np.ndarray, ...]:
        """Estimates, MSEs and limits of the combinations of areas in the rows of W."""
        ((_, points),) = self._points(Frame(sample.records, self.coding))
        found = [(mean[0], one_of(covariance, 0).variances_of(W)) for mean, covariance in points]
        estimate, first = W @ found[0][0], found[0][1]
        mse = np.maximum(self.weights[:, 0] @ np.array([variance for _, variance in found]), first)
        half = normal_quantile(level) * np.sqrt(mse)
        return estimate, mse, estimate - half, estimate + half

    def _points(
        self, frame: Frame
    ) -> Iterator[tuple[slice, Iterator[tuple[np.ndarray, ErrorCovariance]]]]:
        """For runs of replicates, the predictions at each point."""
        design, error_variance = Equations.of(frame), np.atleast_2d(self.variances)[:, 0]

        def at_points(part: slice) -> Iterator[tuple[np.ndarray, ErrorCovariance]]:
            outcomes = frame.outcomes.at(part) if len(frame.outcomes) > 1 else frame.outcomes
            equations = design.observe(frame, outcomes)
            for point in range(len(self.weights)):
                solution = self.solutions.at((point, part))
                estimate, covariance = predict_areas(frame, equations, outcomes.totals, solution)
                yield estimate, scaled(covariance, error_variance[part])

        return ((part, at_points(part)) for part in chunks(len(error_variance), frame.width))


def fit_eblup(frame: Frame, design: Equations, method: str) -> Eblup:
    """Fit the records' outcomes, or each of their replicates."""
    coding, outcomes = frame.coding, frame.outcomes
    textbook = frame.inner == len(coding.terms)
    solved, weights, errors = [], [], []
    for part in chunks(len(outcomes), 4 * frame.width):
        equations = design.observe(frame, outcomes.at(part))
        if method == "henderson":
            estimates = fitting_constants(equations)
        else:
            estimates = maximum_likelihood(equations, method == "reml", textbook)
        ratios, weight = _stencil(estimates, 1 / design.information[:, 2])
        solution = Solution.join([equations.solve(point[None])[0] for point in ratios])
        if textbook:
            solution.factor[1:] = 0
        solved.append(solution)
        weights.append(weight)
        errors.append(estimates.error_variance)
    solutions, error = Solution.join(solved, axis=1), np.concatenate(errors)
    best, p = solutions.at(0), design.p
    beta = coding.offset + best.effects[:, -p:] @ coding.rotation.T
    root = coding.rotation @ best.factor[:, -p:]
    fit = Eblup(
        coding,
        beta,
        error[:, None, None] * root @ root.swapaxes(1, 2),
        error[:, None] * np.column_stack([np.ones(len(error)), best.ratios]),
        pooled_spread(frame, beta.mean(axis=0)),
        np.nan,
        (),
        solutions,
        np.concatenate(weights, axis=1),
    )
    if frame.records.simulated is not None:
        return fit
    log_det, _, square = equations.likelihood(best.ratios[None])[:, 0, 0]
    log_det += design.n * np.log(2 * np.pi * error[0]) + np.sum(np.log(frame.psi))
    zeros = [
        f"The {term.label} was estimated as zero, so the estimates ignore those effects and their "
        'MSEs may be too small. Consider method = "bayes".'
        for term, ratio in zip(coding.terms, best.ratios[0], strict=True)
        if ratio == 0
    ]
    return replace(
        fit,
        beta=beta[0],
        beta_covariance=fit.beta_covariance[0],
        variances=fit.variances[0],
        log_likelihood=float(-(log_det + square / error[0]) / 2),
        warnings=(*zeros, *population_warnings(frame)),
    )


def _stencil(estimates: Estimates, least: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Ratios and weights: central differences along the columns of a root of the covariance."""
    ratios = estimates.ratios
    room = _STEP * (ratios + least)
    centre = np.maximum(ratios, room)
    root = np.linalg.cholesky(estimates.covariance)
    lengths = 1 / np.abs(root / room[..., None]).max(axis=1)
    moves = np.moveaxis(root * lengths[:, None], -1, 0)
    bend = 1 / lengths.T**2
    tilt = (np.linalg.solve(root, estimates.bias[:, 1:, None])[..., 0] / (2 * lengths)).T
    points = np.concatenate([[ratios, centre], centre + moves, centre - moves]).clip(0)
    middle = 2 * bend.sum(axis=0) - estimates.bias[:, 0]
    return points, np.concatenate([[np.ones(len(ratios)), middle], -bend - tilt, tilt - bend])

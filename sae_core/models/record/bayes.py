"""Datta's (1990) hierarchical Bayes predictor: Theorems 2.3.1 and 2.3.2.

Given the variance ratios, every target has a t distribution centred on its BLUP. The ratios are
integrated by quadrature in their logs.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from sae_core.covariance import ErrorCovariance
from sae_core.errors import FitError
from sae_core.models.quadrature import Quadrature, credible_interval, integrate, mix
from sae_core.models.record.components import NO_ERROR_VARIANCE
from sae_core.models.record.design import MAX_ENTRIES, Frame
from sae_core.models.record.direct_error import pooled_spread
from sae_core.models.record.doubts import population_warnings
from sae_core.models.record.equations import Equations, Solution, chunks
from sae_core.models.record.fitted import Parameters
from sae_core.models.record.population_variance import Scatter, population_variances
from sae_core.models.record.predictor import one_of, predict_areas, scaled
from sae_core.prediction import Prediction, Sample
from sae_core.settings import Prior


@dataclass(frozen=True)
class Posterior(Parameters):
    """The posterior as a mixture over the nodes of a quadrature rule."""

    rule: Quadrature
    solutions: Solution
    error_variances: np.ndarray
    """The posterior mean of σ² at each node."""
    df: float
    level: float
    scatter: Scatter

    def predict(self, sample: Sample) -> Prediction:
        frame = Frame(sample.records, self.coding)
        equations = Equations.of(frame).observe(frame, frame.outcomes)
        error = self._direct_error(frame)
        means, variances, local, left = [], [], [], []

        def noted() -> Iterator[tuple[np.ndarray, ErrorCovariance]]:
            for part, mean, covariance in self._nodes(frame, equations):
                means.append(mean)
                variances.append(covariance.variances())
                local.append(self.rule.weights[part] @ covariance.diagonal)
                own = error.of_area[0] + self.solutions.ratios[part] @ error.of_area[1:]
                left.append(
                    (self.rule.weights / self.error_variances)[part] @ (covariance.diagonal / own)
                )
                yield mean, covariance

        estimate, covariance = mix(self.rule, noted())
        mse = covariance.variances()
        few = self.rule.coarse
        spread, spread_se = population_variances(
            frame,
            equations,
            self.scatter,
            self.solutions.at(few),
            self.rule.weights[few] / self.rule.weights[few].sum(),
            self.error_variances[few],
            self.df,
        )
        return Prediction(
            estimate,
            mse,
            covariance,
            np.sum(local, axis=0),
            **self._describe(frame, error, covariance, mse, np.sum(left, axis=0)),
            interval=credible_interval(
                self.rule.weights,
                np.concatenate(means),
                np.concatenate(variances),
                self.level,
                self.df,
            ),
            details={"population_variance": spread, "population_variance_se": spread_se},
        )

    def combine(self, sample: Sample, W: sparse.csr_array, level: float) -> tuple[np.ndarray, ...]:
        """Posterior means, variances and limits of the combinations of areas in the rows of W."""
        frame = Frame(sample.records, self.coding)
        parts, spreads = [], []
        for _, mean, covariance in self._nodes(
            frame, Equations.of(frame).observe(frame, frame.outcomes)
        ):
            parts.append(mean @ W.T)
            spreads += [one_of(covariance, k).variances_of(W) for k in range(len(mean))]
        weights, means, variances = self.rule.weights, np.concatenate(parts), np.array(spreads)
        estimate = weights @ means
        variance = weights @ (variances + (means - estimate) ** 2)
        return estimate, variance, *credible_interval(weights, means, variances, level, self.df)

    def _nodes(
        self, frame: Frame, equations: Equations
    ) -> Iterator[tuple[slice, np.ndarray, ErrorCovariance]]:
        for part in chunks(len(self.error_variances), frame.width):
            solution = self.solutions.at(part)
            mean, covariance = predict_areas(frame, equations, frame.outcomes.totals, solution)
            yield part, mean, scaled(covariance, self.error_variances[part])


def fit_posterior(
    frame: Frame, equations: Equations, prior: Prior | None, level: float
) -> Posterior:
    """Integrate Datta's (2.3.7).

    Without `prior`, log σ² is flat and each term's share of a typical record's variance,
    ρ z² / (ρ z² + ψ), is uniform. That is proper in the ratios and free of any unit of measure.
    """
    coding, t, p = frame.coding, len(frame.coding.terms), equations.p
    a = np.array(prior.a) if prior else np.zeros(t + 1)
    g = np.array(prior.g) if prior and prior.g else np.zeros(t + 1)
    df = equations.n - p + g.sum()
    _require_moments(frame, equations, df - g[1:].sum(), g[1:] if prior else np.full(t, 2))
    if not a[0] and _leaves_no_error(equations):
        raise FitError(NO_ERROR_VARIANCE)
    per_record = np.log(equations.information[:, 0] / equations.n)

    def log_density(nodes: np.ndarray) -> np.ndarray:
        _, log_det, square = equations.likelihood(np.exp(nodes)[:, None])[..., 0]
        if prior:
            log_prior = -nodes @ g[1:] / 2
        else:
            log_prior = (nodes - 2 * np.logaddexp(0, nodes + per_record)).sum(axis=1)
        return log_prior - (log_det + df * np.log(a[0] + np.exp(-nodes) @ a[1:] + square)) / 2

    rule = integrate(log_density, -per_record - 1)
    if len(rule.nodes) * equations.dense.size > 2 * MAX_ENTRIES:
        raise FitError(
            f'method = "bayes" would have to keep {len(rule.nodes):,} matrices of '
            f"{equations.dense.shape[-1] - 1:,} coefficients and crossed groups. Use fewer of "
            'them, or method = "reml"'
        )
    ratios, weights = np.exp(rule.nodes), rule.weights
    solved = [equations.solve(ratios[part]) for part in chunks(len(ratios), equations.width)]
    solutions = Solution.join([solution for solution, _ in solved])
    squares = np.concatenate([square for _, square in solved])
    errors = (a[0] + (1 / ratios) @ a[1:] + squares) / (df - 2)

    betas = coding.offset + solutions.effects[:, -p:] @ coding.rotation.T
    beta = weights @ betas
    roots = coding.rotation @ solutions.factor[:, -p:]
    covariance = np.tensordot(roots * (weights * errors)[:, None, None], roots, ((0, 2), (0, 2)))
    covariance += (betas - beta).T * weights @ (betas - beta)
    return Posterior(
        coding,
        beta,
        covariance,
        (weights * errors) @ np.column_stack([np.ones(len(ratios)), ratios]),
        pooled_spread(frame, beta),
        np.nan,
        population_warnings(frame),
        rule,
        solutions,
        errors,
        df,
        level,
        Scatter.of(frame, beta),
    )


def _leaves_no_error(equations: Equations) -> bool:
    """Whether the residual square falls like 1 / ρ without end."""
    large = np.array([1e8, 1e10])[:, None, None] / equations.information[:, 1]
    squares = equations.likelihood(large)[2, :, 0]
    return not squares[1] > squares[0] / 50


def _require_moments(frame: Frame, equations: Equations, df: float, prior_df: np.ndarray) -> None:
    """Refuse posteriors whose tails are too heavy to give the variances a mean."""
    if df <= 2:
        raise FitError(
            f"the posterior has no finite variance: {equations.n} records are too few for "
            f"{equations.p} coefficients. It needs three more records than coefficients"
        )
    # As one ratio grows, ρ ∂ log|Σ| / ∂ρ tends to the degrees of freedom between its groups.
    large = np.diag(1e7 / equations.information[:, 1])
    between = np.diag(equations.slopes(large[:, None])[1][1, :, 0] * large).round()
    for term, have, given in zip(frame.coding.terms, between, prior_df, strict=True):
        if have + given < 4:
            raise FitError(
                f"the posterior of {term.name} is improper or has too heavy a tail: its groups "
                f"leave {have:.0f} degree(s) of freedom beyond the formula, and this prior needs "
                f"{4 - given:g}. Make the groups a category of the formula, set [model] scope = "
                '"pooled", or give a [model] prior with a larger g'
            )

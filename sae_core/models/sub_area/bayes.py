"""Hierarchical Bayes for the sub-area model: BLUPs averaged over the posterior of the components.

β has a flat prior, so that posterior is the restricted likelihood times the prior of (sv, su).
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from sae_core.covariance import ErrorCovariance
from sae_core.errors import FitError, ProductError, counted
from sae_core.models.quadrature import LogDensity, Quadrature, credible_interval, integrate, mix
from sae_core.models.sub_area.blup import Blup
from sae_core.models.sub_area.fitted import COMPONENTS, direct_variances, draw
from sae_core.models.sub_area.gls import Rows, regress
from sae_core.models.sub_area.identification import variation_within
from sae_core.models.sub_area.likelihood import rough_components
from sae_core.models.sub_area.parents import Parents, parents_of
from sae_core.prediction import Prediction, Sample
from sae_core.settings import Prior, Settings

_ROWS_AT_ONCE = 500


def check_prior(prior: Prior) -> None:
    if len(prior.a) != 2 or (prior.g is not None and len(prior.g) != 2):
        raise ProductError(
            "[model] prior: the sub-area model takes two values in a and in g, for the variance "
            "between parents and then for that between sub-areas"
        )
    if not all(prior.a):
        raise ProductError(
            "[model] prior: a = 0 gives an improper posterior, since the likelihood does not "
            "vanish at a variance of zero. Give positive values, or leave the prior out"
        )


@dataclass(frozen=True)
class Posterior:
    """The components at the nodes of a quadrature rule, with the regression at each."""

    rule: Quadrature
    thetas: np.ndarray
    betas: np.ndarray
    roots: np.ndarray
    level: float
    log_likelihood: float
    """At the posterior means of the components."""
    warnings: tuple[str, ...] = ()

    @property
    def beta(self) -> np.ndarray:
        return self.rule.weights @ self.betas

    @property
    def beta_covariance(self) -> np.ndarray:
        moved = (self.betas - self.beta)[:, :, None]
        return np.tensordot(self.rule.weights, self.roots @ self.roots.mT + moved * moved.mT, 1)

    @property
    def components(self) -> Mapping[str, float]:
        return dict(zip(COMPONENTS, (self.rule.weights @ self.thetas).tolist(), strict=True))

    def predict(self, sample: Sample) -> Prediction:
        """Posterior means and covariances, with equal-tailed credible intervals."""
        parents = parents_of(sample)
        parts = [self._posterior(sample, *run) for run in parents.runs(_ROWS_AT_ONCE)]
        back: slice | np.ndarray = slice(None)
        if len(parts) > 1 and parents.order is not None:
            back = np.argsort(parents.order)
        estimate, diagonal, shared, within, gamma, lower, upper = (
            np.concatenate(arrays)[back] for arrays in zip(*parts, strict=True)
        )
        covariance = ErrorCovariance(diagonal, shared, parents.index, within)
        variance = covariance.variances()
        return Prediction(
            estimate=estimate,
            mse=variance,
            covariance=covariance,
            conditional_variance=variance,
            gamma=gamma,
            synthetic=sample.X @ self.beta,
            interval=(lower, upper),
            **direct_variances(sample, self.rule.weights @ self.thetas, variance),
        )

    def _posterior(
        self, sample: Sample, rows: slice | np.ndarray, parents: Parents
    ) -> list[np.ndarray]:
        part = replace(sample, y=sample.y[rows], variance=sample.variance[rows], X=sample.X[rows])
        weights = self.rule.weights
        means, variances = np.empty((2, len(weights), len(part.X)))
        gamma = np.zeros(len(part.X))

        def at_nodes() -> Iterator[tuple[np.ndarray, ErrorCovariance]]:
            for k in self.rule.chunks(16 * part.X.size):
                blup = Blup.at(part, parents, self.thetas[k], self.betas[k], self.roots[k])
                means[k], variances[k] = blup.estimate, blup.covariance.variances()
                gamma[:] += weights[k] @ blup.gamma
                yield blup.estimate, blup.covariance

        mean, M = mix(self.rule, at_nodes())
        assert M.within is not None
        limits = credible_interval(weights, means, variances, self.level)
        return [mean, M.diagonal, M.shared, M.within, np.minimum(gamma, 1), *limits]

    def simulate(
        self, sample: Sample, replicates: int, own: np.random.Generator, shared: np.random.Generator
    ) -> tuple[np.ndarray, Sample]:
        """Draws at the posterior means."""
        return draw(sample, self.rule.weights @ self.thetas, self.beta, replicates, own)


def fit(rows: Rows, settings: Settings) -> Posterior:
    # Far out in the tail of sv, what is known of parent-level terms is lost to rounding unless
    # they have columns of their own.
    varying, rotation = variation_within(rows)
    Z = np.concatenate([rotation.T @ rows.Z[:, :-1], rows.Z[:, -1:]], axis=1)
    rows = replace(rows, Z=Z, basis=rows.basis @ rotation)

    prior = settings.model.prior
    log_prior = _gamma_prior(rows, prior, rows.p - varying) if prior else _default_prior(rows)
    rule = integrate(
        lambda logs: regress(rows, np.exp(logs)).log_likelihood(restricted=True) + log_prior(logs),
        np.log(rough_components(rows)[0]),
    )
    thetas = np.exp(rule.nodes)
    betas, roots = rows.coefficients(regress(rows, thetas))
    # Triangular factors in the user's own terms, which no choice of rotation above can alter.
    upper = np.linalg.qr(roots.mT).R
    roots = upper.mT * np.sign(np.diagonal(upper, axis1=1, axis2=2))[:, None]
    at_mean = rows.log_likelihood(regress(rows, (rule.weights @ thetas)[None]))
    return Posterior(rule, thetas * rows.scale**2, betas, roots, settings.mse.level, at_mean)


def _default_prior(rows: Rows) -> LogDensity:
    """(1 + σ²/s²)⁻² for each component: proper, and nearly flat as far as the data spread."""
    squares = np.average(rows.Z[0, -1] ** 2, weights=1 / (1 + rows.D[0]))
    log_scale = np.log(4 * (1 + squares))
    return lambda logs: (logs - 2 * np.logaddexp(0, logs - log_scale)).sum(axis=1)


def _gamma_prior(rows: Rows, prior: Prior, parent_terms: int) -> LogDensity:
    """Datta's priors: each precision is gamma with rate a/2 and shape g/2."""
    a, g = np.array(prior.a) / rows.scale**2, np.array(prior.g or (0.0, 0.0))
    if min(rows.m - parent_terms + g[0], rows.n - rows.p + g[1]) <= 2:
        raise FitError(
            f"with {counted(rows.m, 'sampled parent')} and this [model] prior, the posterior of "
            "the variances is improper or has no finite mean. Raise g, or leave the prior out"
        )
    return lambda logs: -(g * logs + a * np.exp(-logs)).sum(axis=1) / 2

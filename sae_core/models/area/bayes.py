"""Hierarchical Bayes (Wang 2000, 1.2.3), with β flat and the integral over A by quadrature."""

from dataclasses import dataclass, replace

import numpy as np

from sae_core.covariance import ErrorCovariance
from sae_core.errors import FitError, counted
from sae_core.models import quadrature
from sae_core.models.area import finite_population
from sae_core.models.area.eblup import draw
from sae_core.models.area.regressions import Design, Regressions
from sae_core.models.area.search import maximise
from sae_core.models.area.wang_fuller import cautions
from sae_core.prediction import Prediction, Sample
from sae_core.settings import Mse, Prior

# Areas × nodes × coefficients held at once.
_TILE = 2_000_000


@dataclass(frozen=True)
class Posterior:
    """The posterior of A at the nodes of a rule, and that of β given each."""

    rule: quadrature.Quadrature
    betas: np.ndarray
    roots: np.ndarray
    log_likelihood: float
    level: float
    population: finite_population.Population | None
    warnings: tuple[str, ...] = ()

    @property
    def beta(self) -> np.ndarray:
        return self.rule.weights @ self.betas

    @property
    def beta_covariance(self) -> np.ndarray:
        moved = np.concatenate([self.roots, (self.betas - self.beta)[..., None]], axis=2)
        return np.einsum("k,kpq,krq->pr", self.rule.weights, moved, moved)

    @property
    def components(self) -> dict[str, float]:
        return {"area_variance": float(self.rule.weights @ np.exp(self.rule.nodes[:, 0]))}

    def predict(self, sample: Sample) -> Prediction:
        """Posterior means (1.41) and variances (1.42), with equal-tailed credible intervals."""
        width = max(1, _TILE // (self.betas.size + len(self.betas)))
        parts = [self._predict(sample, slice(i, i + width)) for i in range(0, len(sample.X), width)]
        estimate, diagonal, shared, direct, total, gamma, lower, upper = (
            np.concatenate(column) for column in zip(*parts, strict=True)
        )
        covariance = ErrorCovariance(diagonal, shared)
        mse = covariance.variances()
        return Prediction(
            estimate=estimate,
            mse=mse,
            covariance=covariance,
            conditional_variance=mse,
            direct_variance=direct,
            total_variance=np.where(sample.sampled, total, mse),
            gamma=gamma,
            synthetic=sample.X @ self.beta,
            interval=(lower, upper),
            warnings=cautions(sample, Mse(), available=False),
        )

    def _predict(self, sample: Sample, areas: slice) -> tuple[np.ndarray, ...]:
        """Some areas at every node (k, n), mixed over the nodes."""
        seen, X, weights = sample.sampled[areas], sample.X[areas], self.rule.weights
        A, D = np.exp(self.rule.nodes), np.where(seen, sample.variance[areas], 0.0)
        G = A * (
            np.ones(len(X)) if sample.effect_scale is None else sample.effect_scale[areas] ** 2
        )
        V = G + D
        B = np.where(seen, D / V, 1.0)
        g1, direct = G * B, D
        if self.population is not None:
            B, g1, direct, V = self.population.given(sample, areas, A, B, g1, V)
        synthetic = self.betas @ X.T
        means = synthetic + (1 - B) * np.where(seen, sample.y[areas] - synthetic, 0.0)
        given = ErrorCovariance(g1, B[..., None] * (X @ self.roots))
        estimate, mixed = quadrature.mix(self.rule, [(means, given)])
        limits = quadrature.credible_interval(weights, means, given.variances(), self.level)
        averages = (weights @ np.broadcast_to(a, V.shape) for a in (direct, V, 1 - B))
        return estimate, mixed.diagonal, mixed.shared, *averages, *limits

    def simulate(
        self, sample: Sample, replicates: int, own: np.random.Generator, shared: np.random.Generator
    ) -> tuple[np.ndarray, Sample]:
        """Draw from the model at the posterior means of its parameters."""
        A = self.components["area_variance"]
        if self.population is None:
            return draw(sample, self.beta, A, replicates, own)
        return self.population.draw(sample, self.beta, A, replicates, own)


def fit(sample: Sample, prior: Prior | None, level: float, effects: str | None) -> Posterior:
    """1/A is gamma with rate a/2 and shape g/2 (Datta 1990, 2.5). The default is flat in A.

    That is a = 0 and g = −2. The density of log A falls as A^−(m − p + g)/2, and the variances of
    β and of areas with no sample grow as A, so they are finite only if m − p + g > 2.
    """
    population = None if effects is None else finite_population.Population.of(sample, effects)
    design = Design(sample if population is None else population.as_fitted(sample))
    a, g = (0.0, -2.0) if prior is None else (prior.a[0], prior.g[0] if prior.g else 0.0)
    if design.m - design.p + g <= 2:
        raise FitError(
            f'with method = "bayes", {counted(design.m, "sampled area")} and '
            f"{counted(design.p, 'coefficient')} leave the posterior improper or its variances "
            f"infinite: this prior needs {int(design.p + 2 - g) + 1} areas. Use fewer covariates, "
            'raise [model] min_areas, set scope = "pooled", or give a [model] prior with a larger g'
        )

    def log_density(nodes: np.ndarray) -> np.ndarray:
        A = np.exp(nodes.T)
        return (design.at(A).restricted_likelihood() - (g * nodes.T + a / A) / 2)[0]

    (reml,), _ = maximise(design, Regressions.restricted_likelihood)
    start = reml + (np.median(design.d) + a) / (design.m + g)
    rule = quadrature.integrate(log_density, [np.log(start)])
    betas, roots = design.coefficients(design.at(np.exp(rule.nodes.T)))
    posterior = Posterior(rule, betas[0], roots[0], np.nan, level, population)
    at_mean = design.at(np.array([[posterior.components["area_variance"]]])).likelihood()
    return replace(posterior, log_likelihood=float(design.log_likelihood(at_mean)[0, 0]))

"""The empirical best linear unbiased predictor and its second-order MSE (Wang 2000, 1.2.1)."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sae_core.covariance import ErrorCovariance
from sae_core.errors import counted, first_few
from sae_core.models.area import wang, wang_fuller
from sae_core.models.area.parameters import Parameters
from sae_core.prediction import Prediction, Sample
from sae_core.settings import Mse


@dataclass(frozen=True)
class Eblup:
    """A fit by any method but Bayes, or one for each replicate."""

    parameters: Parameters
    mse: Mse
    replicated: bool

    @property
    def beta(self) -> np.ndarray:
        return self._shaped(self.parameters.beta)

    @property
    def beta_covariance(self) -> np.ndarray:
        root = self._shaped(self.parameters.root)
        return root @ root.swapaxes(-1, -2)

    @property
    def components(self) -> dict[str, float]:
        return {"area_variance": float(self.parameters.area_variance[0])}

    @property
    def log_likelihood(self) -> float:
        return float(self.parameters.log_likelihood[0])

    @property
    def warnings(self) -> tuple[str, ...]:
        used, estimated = self.parameters.area_variance[0], self.parameters.unconstrained[0]
        if used == 0:
            return (
                "the area variance is estimated as zero, so the direct estimates get no weight. "
                'method = "hirose-lahiri" avoids this',
            )
        if used > estimated:
            found = f"{estimated:.4g}" if estimated else "zero"
            return (
                f"the area variance is estimated as {found}, and min_variance_ratio raises it "
                f"to {used:.4g}",
            )
        if self.parameters.rival_at_zero is not None and self.parameters.rival_at_zero[0]:
            return (
                "the area variance is poorly determined: the likelihood has a second peak at zero, "
                "nearly as high as the one that is used",
            )
        return ()

    def _shaped(self, values: np.ndarray) -> np.ndarray:
        return values if self.replicated else values[0]

    def predict(self, sample: Sample) -> Prediction:
        """With B = 1 − γ the MSE is g1 + g2 + 2 g3 − B² z² × (bias of Â).

        The part that estimates g1, g1 + g3 − B² z² × bias, is kept from going below zero. With
        no sample B is 1 and g3 is 0.
        """
        fit, X, empty = self.parameters, sample.X, np.flatnonzero(~sample.sampled)
        z2: Any = 1.0 if sample.effect_scale is None else sample.effect_scale**2
        D = np.atleast_2d(sample.variance)
        if len(empty):
            D = np.where(sample.sampled, D, 0.0)
        A, spread, bias = (a[:, None] for a in (fit.area_variance, fit.relative_variance, fit.bias))
        if fit.by_area is None:
            synthetic, leverage = fit.beta @ X.T, None
        else:
            A, synthetic, leverage, spread = self._own_fits(sample)
            # The factor A + d_i biases Â_i by just enough to leave g1 + g2 + g3.
            bias = sample.sampled * spread * fit.unit * (fit.unit / (A + D / z2))
        G, error = A * z2, np.sqrt(spread) * fit.unit * z2

        # New arrays cost more than the arithmetic on them, so these are worked on in place.
        V = G + D
        V[:, empty] = np.inf
        gamma, B = G / V, D / V
        B[:, empty] = 1
        estimate = sample.y - synthetic
        estimate[:, empty] = 0
        estimate *= gamma
        estimate += synthetic
        g1 = G * B
        # L'X' rather than X L, which puts the long axis last.
        shared = fit.root.swapaxes(1, 2) @ X.T
        shared *= B[:, None]
        mse, diagonal = np.einsum("rpn,rpn->rn", shared, shared), g1
        if leverage is not None:
            beyond_common = np.maximum(B * B * leverage - mse, 0)
            mse, diagonal = mse + beyond_common, g1 + beyond_common

        warnings = () if self.replicated else wang_fuller.cautions(sample, self.mse)
        if fit.by_area is not None and len(empty) and not self.replicated:
            warnings += _understated(sample.codes[empty], fit)
        df = wang_fuller.degrees_of_freedom(sample) if self.mse.method == "wang-fuller" else None
        if df is None:
            g3 = B * error
            g3 *= g3
            g3 /= V
            if fit.power < 2 and not self.replicated:
                warnings += _overstated(sample.codes[g3[0] > 2 * V[0]])
            mse += g3
            leading = np.add(g3, g1, out=g3)
        else:
            leading, g3 = self._wang_fuller(sample, G, D, df, error, z2)
            mse += g3
        mse += np.maximum(leading - B * B * (z2 * bias), 0) if bias.any() else leading
        if len(empty):
            # No sample, covariates of zero and Â = 0 leave no term at all, yet A is not known.
            mse = np.where(mse > 0, mse, error)
            V[:, empty] = mse[:, empty]

        shaped, interval, direct_shared = self._shaped, None, None
        if fit.pull is not None and not self.replicated:
            weights = 1.0 if sample.weights is None else np.where(sample.sampled, sample.weights, 0)
            direct_shared = (weights * D[0])[:, None] * X @ fit.pull.T
        if df is not None:
            half = wang_fuller.half_width(mse, gamma * g1, df, B * B * error, self.mse.level)
            interval = shaped(estimate - half), shaped(estimate + half)
        return Prediction(
            estimate=shaped(estimate),
            mse=shaped(mse),
            covariance=ErrorCovariance(shaped(diagonal), shaped(shared.swapaxes(1, 2))),
            conditional_variance=shaped(g1),
            direct_variance=shaped(np.broadcast_to(D, V.shape)),
            total_variance=shaped(V),
            gamma=shaped(gamma),
            synthetic=shaped(synthetic),
            direct_shared=direct_shared,
            interval=interval,
            warnings=warnings,
        )

    def _own_fits(self, sample: Sample) -> np.ndarray:
        assert self.parameters.by_area is not None
        z2 = 1.0 if sample.effect_scale is None else sample.effect_scale**2
        d = np.where(sample.sampled, sample.variance / z2, np.inf)
        shape = (len(self.parameters.beta), len(sample.X))
        return self.parameters.by_area.fits(sample.X, np.broadcast_to(d, shape))

    def _wang_fuller(
        self,
        sample: Sample,
        G: np.ndarray,
        D: np.ndarray,
        df: np.ndarray,
        error: np.ndarray,
        z2: Any,
    ) -> tuple[np.ndarray, np.ndarray]:
        """What takes the places of g1 + g3 and of g3. With no sample they are G and 0."""
        fit, seen, variant = self.parameters, sample.sampled, self.mse.variant
        V = np.where(seen, G + D, np.maximum(G, error))
        if fit.by_sample_size and sample.sample_size is not None:
            weights = wang.counts(sample.sample_size)
        else:
            weights = (fit.unit * z2 / V) ** fit.power
        influence = np.minimum(weights / fit.total[:, None], 1)
        shares = wang_fuller.Shares(G / V, np.where(seen, D / V, 1.0), df, error / V, influence)
        leading, added = shares.terms(variant)
        if fit.weighting_bias is not None:
            bias = fit.weighting_bias[:, None] * z2
            leading = leading + shares.weighting_term(variant, bias / V, fit.power)
            G = G - bias
        return np.maximum(np.where(seen, V * leading, G), 0), np.where(seen, V * added, 0.0)

    def simulate(
        self, sample: Sample, replicates: int, own: np.random.Generator, shared: np.random.Generator
    ) -> tuple[np.ndarray, Sample]:
        """Draw from the fitted model. Under Hirose–Lahiri each area has its own Â_i (their 2.7)."""
        fit = self.parameters
        if fit.by_area is None:
            A = fit.area_variance[0]
        else:
            typical = np.atleast_2d(sample.variance).mean(axis=0)
            A = self._own_fits(replace(sample, variance=typical))[0, 0]
        return draw(sample, fit.beta[0], A, replicates, own)


def _overstated(codes: np.ndarray) -> tuple[str, ...]:
    """For areas whose g3 is beyond what a likelihood method could give."""
    if not len(codes):
        return ()
    return (
        f"the MSEs of {counted(len(codes), 'area')} ({first_few(codes)}) are unreliable, and far "
        "above their direct variances: a moment estimate of the area variance is too rough for "
        'areas so precise. Use method = "reml" or "hirose-lahiri"',
    )


def _understated(codes: np.ndarray, fit: Parameters) -> tuple[str, ...]:
    """For areas with no sample under Hirose–Lahiri, whose common Â can be all but zero."""
    A, se = fit.area_variance[0], np.sqrt(fit.relative_variance[0]) * fit.unit
    if se <= A:
        return ()
    return (
        f"the MSEs of {counted(len(codes), 'area')} with no sample ({first_few(codes)}) may be far "
        f"too small: they rest on an area variance of {A:.3g}, which is below its standard error "
        f'of {se:.3g}. Use method = "bayes", or pool more areas with scope = "pooled"',
    )


def draw(
    sample: Sample, beta: np.ndarray, A: Any, replicates: int, rng: np.random.Generator
) -> tuple[np.ndarray, Sample]:
    """True values and direct estimates from the model with these parameters."""
    truth, y = rng.standard_normal((2, replicates, len(sample.X)))
    truth *= np.sqrt(A) * (1.0 if sample.effect_scale is None else sample.effect_scale)
    truth += sample.X @ beta
    y *= np.sqrt(sample.variance)
    y += truth
    y[:, ~sample.sampled] = np.nan
    return truth, replace(sample, y=y)

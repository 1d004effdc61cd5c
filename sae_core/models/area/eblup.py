"""The empirical best linear unbiased predictor and its second-order MSE (Wang 2000, 1.2.1)."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sae_core.covariance import ErrorCovariance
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
        return values if self.replicated or len(values) > 1 else values[0]

    def predict(self, sample: Sample) -> Prediction:
        """With B = 1 − γ the MSE is g1 + g2 + 2 g3 − B² z² × (bias of Â).

        The part that estimates g1, g1 + g3 − B² z² × bias, is kept from going below zero. With
        no sample B is 1 and g3 is 0.
        """
        fit, seen, X = self.parameters, sample.sampled, sample.X
        everywhere = seen.all()
        z2: Any = 1.0 if sample.effect_scale is None else sample.effect_scale**2
        D = sample.variance if everywhere else np.where(seen, sample.variance, 0.0)
        # L' X' rather than X L: the long axis comes last, where numpy is quick.
        loads = fit.root.swapaxes(1, 2) @ X.T
        common = np.einsum("rpn,rpn->rn", loads, loads)
        if fit.by_area is None:
            A, synthetic, leverage = fit.area_variance[:, None], fit.beta @ X.T, common
            spread, bias = fit.relative_variance[:, None], fit.bias[:, None]
        else:
            A, synthetic, leverage, spread = self._own_fits(sample)
            bias = fit.bias[:, None] + seen * spread * fit.unit * (fit.unit / (A + D / z2))
        G = A * z2
        V = G + D
        w = 1 / V if everywhere else np.divide(1, V, out=np.zeros(V.shape), where=seen)
        gamma, B = G * w, D * w if everywhere else np.where(seen, D * w, 1.0)
        residuals = sample.y - synthetic
        estimate = gamma * (residuals if everywhere else np.where(seen, residuals, 0.0))
        estimate += synthetic

        B2, error = B * B, np.sqrt(spread) * fit.unit * z2
        g1, g2 = G * B, B2 * leverage
        interval = None
        if self.mse.method == "wang-fuller":
            df = wang_fuller.degrees_of_freedom(sample)
            leading, g3 = self._wang_fuller(sample, G, D, df, error, z2)
        else:
            g3 = B2 * (w * error) * error
            leading = g1 + g3
        if bias.any():
            leading = np.maximum(leading - B2 * (z2 * bias), 0)
        mse = leading + g2
        mse += g3
        if not everywhere:
            # No sample, covariates of zero and Â = 0 leave no term at all, yet A is not known.
            mse = np.where(mse > 0, mse, error)
        if self.mse.method == "wang-fuller":
            lower, upper = wang_fuller.interval(
                estimate, mse, gamma * g1, df, B2 * error, self.mse.level
            )
            interval = self._shaped(lower), self._shaped(upper)

        diagonal = g1 if fit.by_area is None else g1 + B2 * np.maximum(leverage - common, 0)
        shared = np.multiply(loads, B[:, None], out=loads if len(loads) == len(B) else None)

        def shaped(values: np.ndarray) -> np.ndarray:
            if values.shape != estimate.shape:
                values = np.broadcast_to(values, estimate.shape)
            return self._shaped(values)

        return Prediction(
            estimate=shaped(estimate),
            mse=shaped(mse),
            covariance=ErrorCovariance(shaped(diagonal), self._shaped(shared.swapaxes(1, 2))),
            conditional_variance=shaped(g1),
            direct_variance=shaped(np.atleast_2d(D)),
            total_variance=shaped(V if everywhere else np.where(seen, V, mse)),
            gamma=shaped(gamma),
            synthetic=shaped(synthetic),
            interval=interval,
            warnings=() if self.replicated else wang_fuller.cautions(sample, self.mse),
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

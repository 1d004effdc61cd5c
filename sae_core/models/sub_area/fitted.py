"""A fitted sub-area model: its predictions, and samples drawn from it."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sae_core.models.sub_area.blup import Blup
from sae_core.models.sub_area.gls import Components, Rows
from sae_core.models.sub_area.parents import parents_of
from sae_core.prediction import Prediction, Sample

COMPONENTS = ("area_variance", "sub_area_variance")
_IF_ZERO = (
    "the variance between parents is estimated at zero, so sub-areas borrow nothing from their "
    "parent and the errors of parents may be understated",
    "the variance between sub-areas is estimated at zero, so a direct estimate counts only "
    "through its parent and the errors of sub-areas may be understated",
)


@dataclass(frozen=True)
class Parameters:
    """Estimates on the sample's scale, with or without a leading axis of replicates."""

    theta: np.ndarray
    theta_covariance: np.ndarray
    theta_bias: np.ndarray
    beta: np.ndarray
    root: np.ndarray
    """root · root' is the covariance of beta."""

    @staticmethod
    def of(rows: Rows, found: Components) -> "Parameters":
        unit = rows.scale**2
        beta, root = rows.coefficients(found.gls)
        return Parameters(
            found.theta * unit, found.covariance * unit**2, found.bias * unit, beta, root
        )

    def predict(self, sample: Sample) -> Prediction:
        """The EBLUP with its second-order MSE, g1 + g2 + 2 g3 − b'∇g1."""
        blup = Blup.at(sample, parents_of(sample), self.theta, self.beta, self.root)
        excess = blup.excess(self.theta, self.theta_covariance, self.theta_bias)
        mse = blup.covariance.variances() + excess.variances()
        return Prediction(
            estimate=blup.estimate,
            mse=mse,
            covariance=blup.covariance,
            excess=excess,
            conditional_variance=blup.g1,
            gamma=blup.gamma,
            synthetic=blup.synthetic,
            **direct_variances(sample, self.theta, mse),
        )


def direct_variances(sample: Sample, theta: np.ndarray, mse: np.ndarray) -> dict[str, Any]:
    """The fields of a prediction that describe the direct estimates."""
    sampled = sample.sampled
    direct = np.broadcast_to(np.where(sampled, sample.variance, 0), mse.shape)
    total = np.where(sampled, theta.sum(axis=-1, keepdims=True) + direct, mse)
    return {"direct_variance": direct, "total_variance": total}


@dataclass(frozen=True)
class SubAreaFit(Parameters):
    """One fit by REML, ML or moments."""

    log_likelihood: float

    @property
    def beta_covariance(self) -> np.ndarray:
        return self.root @ self.root.T

    @property
    def components(self) -> Mapping[str, float]:
        return dict(zip(COMPONENTS, self.theta.tolist(), strict=True))

    @property
    def warnings(self) -> tuple[str, ...]:
        return tuple(
            f'{text}. Consider [model] method = "bayes"'
            for text, value in zip(_IF_ZERO, self.theta, strict=True)
            if value == 0
        )

    def simulate(
        self, sample: Sample, replicates: int, own: np.random.Generator, shared: np.random.Generator
    ) -> tuple[np.ndarray, Sample]:
        """A parent lies within one unit, so no effect is drawn from `shared`."""
        return draw(sample, self.theta, self.beta, replicates, own)


def draw(
    sample: Sample, theta: np.ndarray, beta: np.ndarray, replicates: int, rng: np.random.Generator
) -> tuple[np.ndarray, Sample]:
    """True values of (replicates, n), and the sample that observes them."""
    parents, n = parents_of(sample), len(sample.X)
    effects = parents.spread(rng.normal(0, np.sqrt(theta[0]), (replicates, len(parents.counts))))
    truth = sample.X @ beta + effects + rng.normal(0, np.sqrt(theta[1]), (replicates, n))
    errors = np.sqrt(sample.variance) * rng.standard_normal((replicates, n))
    return truth, replace(sample, y=np.where(sample.sampled, truth + errors, np.nan))

"""What the frequentist and the Bayesian fits have in common."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from sae_core.covariance import ErrorCovariance
from sae_core.models.record.design import Coding, Frame
from sae_core.models.record.direct_error import DirectError, direct_error
from sae_core.models.record.simulation import simulate
from sae_core.models.record.terms import AREA_VARIANCE, ERROR_VARIANCE
from sae_core.prediction import Sample


@dataclass(frozen=True)
class Parameters:
    """Point estimates, or posterior means. Those of refits have a leading axis of replicates."""

    coding: Coding
    beta: np.ndarray
    beta_covariance: np.ndarray
    variances: np.ndarray
    """That of the errors, then that of each random term."""
    spread: float
    """The pooled variance of x'β within areas."""
    log_likelihood: float
    warnings: tuple[str, ...]

    @property
    def terms(self) -> tuple[str, ...]:
        return self.coding.names

    @property
    def components(self) -> Mapping[str, float]:
        error, *others = map(float, self.variances)
        named = {term.name: value for term, value in zip(self.coding.terms, others, strict=True)}
        return {AREA_VARIANCE: np.nan, **named, ERROR_VARIANCE: error}

    def simulate(
        self, sample: Sample, replicates: int, own: np.random.Generator, shared: np.random.Generator
    ) -> tuple[np.ndarray, Sample]:
        frame = Frame(sample.records, self.coding)
        return simulate(frame, sample, self.beta, self.variances, replicates, own, shared)

    def _direct_error(self, frame: Frame) -> DirectError:
        return direct_error(frame, self.beta.reshape(-1, len(self.terms)).mean(axis=0), self.spread)

    def _describe(
        self,
        frame: Frame,
        error: DirectError,
        covariance: ErrorCovariance,
        mse: np.ndarray,
        left: np.ndarray,
    ) -> dict[str, Any]:
        """The fields of a `Prediction` that concern the direct estimate.

        `left` is the share of an area's own variance that its sample does not remove.
        """
        records = frame.records
        sampled, unknown = records.by_area.sizes > 0, frame.areas.sum(records.rest[()]) > 0
        direct = np.maximum(
            self.variances @ error.of_truth + error.covariates, covariance.variances()
        )
        total = self.variances @ error.of_regression + error.covariates
        return {
            "direct_variance": direct * (sampled & unknown),
            "total_variance": np.where(sampled, total, mse),
            # For the nested-error model this is f + (1 − f) γ, f being the sampling fraction.
            "gamma": (1 - left).clip(0, 1) * sampled,
            "synthetic": self.beta @ error.regressors,
        }

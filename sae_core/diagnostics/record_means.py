"""The residual of an area's sample mean under the record model."""

from typing import Any

import numpy as np

from sae_core.models.record.design import Frame
from sae_core.models.record.direct_error import direct_error
from sae_core.prediction import Sample


def about_regression(sample: Sample, fit: Any) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """ȳ − x̄′β̂, the variance of ȳ − x̄′β, and that of x̄′β̂.

    x̄ is the mean over the sampled records. Against the population's mean, the residual would
    mostly show how the covariates happened to be sampled, which says nothing about the model.
    """
    records, coding = sample.records, fit.coding
    frame = Frame(records, coding)
    rotated = records.by_area.sum(records.shares * frame.columns[len(coding.terms) :])
    X = (np.linalg.solve(coding.rotation.T, rotated) * (records.sizes / records.divisor)).T
    total = fit.variances @ direct_error(frame, fit.beta, fit.spread).of_regression
    return sample.y - X @ fit.beta, total, np.einsum("ij,ij->i", X @ fit.beta_covariance, X)

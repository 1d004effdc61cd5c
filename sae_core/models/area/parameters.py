"""What a method of estimating the area variance hands to the predictor."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from sae_core.models.area.regressions import Design

if TYPE_CHECKING:
    from sae_core.models.area.hirose_lahiri import AreaVariances


@dataclass(frozen=True)
class Parameters:
    """Estimates with their own errors. Arrays have a leading axis of replicates.

    To first order every method has Â − A = Σ c_i (r_i² − V_i), for residuals r_i, with c_i in
    proportion to V_i^−`power`. That gives the variance of Â.
    """

    area_variance: np.ndarray
    unconstrained: np.ndarray
    """Â before any floor."""
    beta: np.ndarray
    root: np.ndarray
    """(R, p, p) L with L L' the covariance of β."""
    log_likelihood: np.ndarray
    power: int
    total: np.ndarray
    """The sum of the weights that c_i are shares of; V_i is in multiples of `unit`."""
    unit: float
    relative_variance: np.ndarray
    """Var(Â) / unit²."""
    bias: np.ndarray
    """Of Â, to order 1/m."""
    rival_at_zero: np.ndarray | None = None
    """Where the likelihood has a second peak at A = 0 that is nearly as high."""
    weighting_bias: np.ndarray | None = None
    """Of Â, from weights that depend on estimated sampling variances."""
    by_sample_size: bool = False
    """c_i is in proportion to the sample size instead, as in Wang's (2.12)."""
    pull: np.ndarray | None = None
    """(p, p) for fixed weights w: L⁻¹ β moves by this times x_i w_i for each unit of y_i."""
    by_area: "AreaVariances | None" = field(default=None, repr=False)


def generalised(design: Design, estimate: np.ndarray, floor: np.ndarray, power: int) -> Parameters:
    """The fit by generalised least squares at Â, which is taken to be unbiased."""
    A = np.maximum(estimate, floor)
    final = design.at(A[:, None], squares=True)
    beta, root = design.coefficients(final)
    if power == 0:
        V = (A[:, None] + design.d) / design.unit
        total, spread = np.full(len(A), float(design.m)), np.vecdot(V, V)
    elif power == 1:
        total, spread = final.precision[:, 0], design.m
    else:
        total = spread = final.precision_squares[:, 0]
    return Parameters(
        area_variance=A,
        unconstrained=estimate,
        beta=beta[:, 0],
        root=root[:, 0],
        log_likelihood=design.log_likelihood(final.likelihood()[:, 0]),
        power=power,
        total=total,
        unit=design.unit,
        relative_variance=2 * spread / total**2,
        bias=np.zeros(len(A)),
    )

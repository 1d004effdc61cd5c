"""Prasad and Rao's (1990) moment estimator."""

import numpy as np

from sae_core.models.area.parameters import Parameters, generalised
from sae_core.models.area.regressions import Design


def estimate(design: Design, floor: np.ndarray) -> Parameters:
    """Â = (Σ r_i² − Σ d_i (1 − h_i)) / (m − p), from ordinary least squares with leverages h_i.

    It is unbiased but for the cut at zero, with variance 2 Σ V_i² / m².
    """
    U = design.U
    residuals = design.y - (design.y @ U.T) @ U
    expected = design.d @ (1 - np.einsum("pm,pm->m", U, U))
    A = (design.unit * np.vecdot(residuals, residuals) - expected) / (design.m - design.p)
    return generalised(design, np.maximum(A, 0), floor, power=0)

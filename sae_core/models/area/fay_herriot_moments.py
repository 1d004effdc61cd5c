"""Fay and Herriot's (1979) moment estimator, with the MSE of Datta, Rao and Smith (2005)."""

from dataclasses import replace

import numpy as np

from sae_core.models.area.parameters import Parameters, generalised
from sae_core.models.area.regressions import Design
from sae_core.models.area.search import maximise


def estimate(design: Design, floor: np.ndarray) -> Parameters:
    """Â brings the weighted residual sum of squares, which falls with A, to m − p.

    With s_k = Σ V_i⁻ᵏ its variance is 2m / s_1², and its bias 2 (m s_2 − s_1²) / s_1³.
    """
    m, target = design.m, design.m - design.p
    # The logarithm keeps the peak sharp however far the grid's points are from it.
    A, _ = maximise(design, lambda at: -m * np.log((at.chi_square / target + 1) / 2) ** 2)
    fit = generalised(design, A, floor, power=1)
    w = design.unit / (fit.area_variance[:, None] + design.d)
    return replace(fit, bias=2 * design.unit * (m * np.vecdot(w, w) - fit.total**2) / fit.total**3)

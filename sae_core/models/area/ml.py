"""Maximum likelihood, with the MSE of Datta and Lahiri (2000)."""

from dataclasses import replace

import numpy as np

from sae_core.models.area.parameters import Parameters, generalised
from sae_core.models.area.regressions import Design, Regressions
from sae_core.models.area.search import maximise


def estimate(design: Design, floor: np.ndarray) -> Parameters:
    """Â has the variance of REML, and bias −tr[(X'V⁻¹X)⁻¹ X'V⁻²X] / Σ V_i⁻²."""
    A, rival = maximise(design, Regressions.likelihood)
    fit = generalised(design, A, floor, power=2)
    root = np.linalg.solve(design.axes, fit.root)
    loads = root.swapaxes(1, 2) @ design.U
    w = design.unit / (fit.area_variance[:, None] + design.d)
    trace = np.vecdot(np.einsum("rpm,rpm->rm", loads, loads), w * w)
    return replace(fit, bias=-design.unit * trace / fit.total, rival_at_zero=rival)

"""Restricted maximum likelihood, with the MSE of Datta and Lahiri (2000)."""

from dataclasses import replace

import numpy as np

from sae_core.models.area.parameters import Parameters, generalised
from sae_core.models.area.regressions import Design, Regressions
from sae_core.models.area.search import maximise


def estimate(design: Design, floor: np.ndarray) -> Parameters:
    """Â has variance 2 / Σ V_i⁻², and no bias of order 1/m."""
    A, rival = maximise(design, Regressions.restricted_likelihood)
    return replace(generalised(design, A, floor, power=2), rival_at_zero=rival)

"""Drawing populations and samples from a fitted model, for the parametric bootstrap."""

from dataclasses import replace

import numpy as np

from sae_core.models.record.design import Frame
from sae_core.models.record.equations import chunks
from sae_core.models.record.records import Outcomes
from sae_core.prediction import Sample


def simulate(
    frame: Frame,
    sample: Sample,
    beta: np.ndarray,
    variances: np.ndarray,
    replicates: int,
    own: np.random.Generator,
    shared: np.random.Generator,
) -> tuple[np.ndarray, Sample]:
    """True finite-population values, and new outcomes for the same records.

    Outcomes are kept as sums by cell, so memory does not grow with records × replicates.
    """
    records, coding, by_area = frame.records, frame.coding, frame.records.by_area
    t, deviations = len(coding.terms), np.sqrt(variances)
    effects = np.empty((replicates, t, len(frame.by_cell)))
    for k, group in enumerate(frame.groups):
        if k in coding.crossed:
            drawn = shared.standard_normal((replicates, len(coding.crossed[k])))[:, frame.levels[k]]
        else:
            drawn = group.expand(own.standard_normal((replicates, len(group))))
        effects[:, k] = deviations[1 + k] * drawn
    coefficients, noise = frame.unsampled
    rest = beta @ frame.rest + (effects * coefficients[:t]).sum(axis=1)
    rest += np.sqrt(variances @ noise) * own.standard_normal(rest.shape)

    fixed = np.linalg.solve(coding.rotation, beta - coding.offset) @ frame.columns[t:]
    places = np.argsort(records.value_order())
    outcomes, direct = [], []
    for part in chunks(replicates, len(fixed) + 1):
        errors = own.standard_normal((len(effects[part]), len(fixed)))[:, places]
        residuals = fixed + deviations[0] * np.sqrt(frame.psi) * errors
        for k in range(t):
            residuals += frame.by_cell.expand(effects[part, k]) * frame.columns[k]
        outcomes.append(frame.summarise(residuals))
        direct.append(by_area.sum((residuals + frame.offsets) * records.shares))
    simulated = Outcomes.join(outcomes, axis=0)
    scale = np.where(by_area.sizes > 0, records.sizes / records.divisor, np.nan)
    observed = replace(
        sample, y=np.concatenate(direct) * scale, records=replace(records, simulated=simulated)
    )
    return frame.areas.sum(simulated.totals + rest) / records.divisor, observed

"""Drawing a unit's bootstrap replicates, a bounded number at a time."""

import hashlib
from dataclasses import replace

import numpy as np

from sae_core.chain.smoothing import Smoothed
from sae_core.codes import canonical
from sae_core.prediction import Fit, Sample

_CELLS = 2**17
"""Areas (or records) times replicates that are held at once."""


def batches(sample: Sample, replicates: int) -> tuple[int, ...]:
    """How many replicates of `sample` each batch holds."""
    rows = len(sample.codes)
    if sample.records is not None and sample.sample_size is not None:
        rows += int(np.nansum(sample.sample_size))
    size = max(1, _CELLS // rows)
    return tuple(min(size, replicates - start) for start in range(0, replicates, size))


def unit_generator(smoothed: Smoothed, batch: int) -> np.random.Generator:
    """Seeded by the unit, so that its draws do not depend on which other units are run."""
    (name,) = canonical([smoothed.unit.name])
    key = int.from_bytes(hashlib.sha256(name.encode()).digest()[:8], "little")
    return np.random.default_rng([smoothed.settings.mse.seed, batch, key])


def draw(
    smoothed: Smoothed, sample: Sample, fit: Fit, batch: int, count: int
) -> tuple[np.ndarray, Sample, np.random.Generator]:
    """True values, the sample with the variances that the chain would use, and the generator."""
    own = unit_generator(smoothed, batch)
    shared = np.random.default_rng([smoothed.settings.mse.seed, batch])
    if smoothed.variances is None:
        return *fit.simulate(sample, count, own, shared), own
    variances = smoothed.variances.take(smoothed.modelled)
    actual = variances.draw_true(count, own)
    truth, replica = fit.simulate(replace(sample, variance=actual), count, own, shared)
    return truth, replace(replica, variance=variances.reestimate(replica.y, actual, own)), own

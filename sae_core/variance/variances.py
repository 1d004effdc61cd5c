"""The sampling variances that a unit is fitted with, and what is known of their error."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sae_core.variance.groups import Groups
from sae_core.variance.model import Coefficients
from sae_core.variance.refitting import Refitter


@dataclass(frozen=True)
class ModelError:
    """How far modelled variances may be from the true ones. Arrays have a row for each area.

    True variances scatter about the model by an inverse gamma law of relative variance
    `lack_of_fit`, and an area's direct variance is a χ² observation of its own.
    """

    modelled: np.ndarray
    """The mask of areas that use the model. The other arrays are neutral elsewhere."""
    loadings: np.ndarray
    """(n, k) of the log variance on the independent unit errors of the parameters."""
    excess: np.ndarray
    """The mean of the true variance given the direct one, over the modelled variance, less 1."""
    spread: np.ndarray
    """The relative variance of the true variance, given the direct one."""
    effect_scale: np.ndarray
    position: np.ndarray
    """Each area's row among those of `refitter`."""
    lack_of_fit: float
    refitter: Refitter | None
    """None for a pooled model."""


@dataclass(frozen=True)
class Variances:
    """Arrays are (n,), with NaN for an area with no sample."""

    y: np.ndarray
    """The direct estimates on the model's scale."""
    variance: np.ndarray
    """On the model's scale. Positive, unless `exact`."""
    published: np.ndarray
    """The same on the published scale."""
    df: np.ndarray
    """Infinite for a modelled variance; NaN where unknown."""
    exact: np.ndarray
    reference: np.ndarray
    """The published value at which the delta method links the two scales."""
    fell_back: bool = False
    """The variance model failed its check, and fills in only what the direct variances lack."""
    warnings: tuple[str, ...] = ()
    coefficients: Coefficients = ()
    check: Groups | None = None
    error: ModelError | None = None

    def take(self, rows: np.ndarray) -> "Variances":
        """Some of the areas, by a mask."""
        error = self.error and replace(self.error, **_cut(self.error, rows))
        return replace(self, **_cut(self, rows), error=error)

    def draw_true(self, replicates: int, rng: np.random.Generator) -> np.ndarray:
        """True sampling variances (replicates, n) for the bootstrap, on the model's scale."""
        error = self.error
        if error is None or error.lack_of_fit == 0:
            return np.tile(self.variance, (replicates, 1))
        shape = 2 + 1 / np.maximum(error.spread, 1e-12)
        draws = (shape - 1) / rng.gamma(shape, size=(replicates, len(shape)))
        return self.variance * np.where(error.modelled, (1 + error.excess) * draws, 1)

    def reestimate(
        self, y: np.ndarray, true_variance: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        """The variances (replicates, n) that this stage would use, given each replicate's data.

        A unit's own model is fitted again. A pooled one depends on other units, so its parameters
        are drawn from their sampling distribution. The outcome of the check is kept.
        """
        error = self.error
        if error is not None and error.refitter is not None:
            direct, modelled = error.refitter.variances(error.position, y, true_variance, rng)
            return np.where(error.modelled, modelled, direct)
        noisy, direct = np.isfinite(self.df), true_variance
        if noisy.any():
            df = np.where(noisy, self.df, 1)
            noise = np.maximum(rng.chisquare(df, y.shape) / df, 1e-12)
            direct = true_variance * np.where(noisy, noise, 1)
        if error is None:
            return direct
        shifts = rng.standard_normal((len(y), error.loadings.shape[1])) @ error.loadings.T
        return np.where(error.modelled, self.variance * np.exp(shifts), direct)


def _cut(holder: object, rows: np.ndarray) -> dict[str, Any]:
    return {name: v[rows] for name, v in vars(holder).items() if isinstance(v, np.ndarray)}

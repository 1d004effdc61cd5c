"""The regression behind both variance models. Arrays marked (...) may have a replicate axis."""

from dataclasses import dataclass

import numpy as np
from scipy.special import digamma, zeta

FIRST_GUESS = 0.1
"""The lack of fit, as a variance of logarithms, from which its estimation starts."""
LEAST_INFORMATION = 9.0
"""A slope known less well than ±1/3 for each standard deviation of its regressor is shrunk toward
zero. Slopes from a handful of erratic variances would spread the fitted values over many orders of
magnitude, and the smallest would take all the weight."""


@dataclass(frozen=True)
class Regression:
    """E[v] = exp(level + z'slopes), for direct variances v."""

    level: np.ndarray
    """(...)"""
    slopes: np.ndarray
    """(..., k)"""
    slope_covariance: np.ndarray
    """(..., k, k)"""
    scatter: np.ndarray
    """(...) the variance of log v that the degrees of freedom do not explain."""
    level_weights: np.ndarray
    """(..., m), summing to 1."""
    retained: np.ndarray
    """(...) the share that is left of the most shrunken slope."""

    def predict(self, Z: np.ndarray) -> np.ndarray:
        return np.exp(self.level[..., None] + (Z @ self.slopes[..., None])[..., 0])


def regress(
    v: np.ndarray, df: np.ndarray, Z: np.ndarray, positive: np.ndarray, plain_level: bool
) -> Regression:
    """Fit to v (..., m) on `df` (m,) degrees of freedom, with Z (..., m, k) from a `Basis`.

    The slopes come from the `positive` variances. Their logarithms are corrected by
    ψ(d/2) − log(d/2) and weighted by 1/(ψ′(d/2) + scatter). That correction holds for normal
    data only: skewed data leave the fitted values far too low, and dropping true zeros leaves them
    too high. So the level is set last, on the variances themselves and with their zeros, to make
    the mean of v / fitted one. With `plain_level` that mean is unweighted, as in Wang (2.11).
    """
    half = df[positive] / 2
    logs = np.log(v[..., positive]) - digamma(half) + np.log(half)
    noise = zeta(2, half)
    rows = Z[..., positive, :]
    scatter = np.full(v.shape[:-1], FIRST_GUESS)
    for last in (False, False, True):
        weights = 1 / (noise + scatter[..., None])
        share = weights / weights.sum(-1, keepdims=True)
        centred = rows - share[..., None, :] @ rows
        response = logs - (share * logs).sum(-1, keepdims=True)
        weighted = (centred * weights[..., None]).swapaxes(-1, -2)
        information, axes = np.linalg.eigh(weighted @ centred)
        raised = np.maximum(information, LEAST_INFORMATION if last else 1e-8)
        covariance = (axes / raised[..., None, :]) @ axes.swapaxes(-1, -2)
        solver = covariance @ weighted
        slopes = solver @ response[..., None]
        if not last:
            squares = (response - (centred @ slopes)[..., 0]) ** 2
            free = weights * (1 - share - np.einsum("...mk,...km->...m", centred, solver))
            scatter = np.maximum((weights * squares - free * noise).sum(-1) / free.sum(-1), 0)
    share = np.ones(v.shape) if plain_level else 1 / (2 / df + scatter[..., None])
    share /= share.sum(-1, keepdims=True)
    level = np.log((share * v * np.exp(-(Z @ slopes)[..., 0])).sum(-1))
    retained = (information / raised).min(-1, initial=1)
    return Regression(level, slopes[..., 0], covariance, scatter, share, retained)


def lack_of_fit(ratio: np.ndarray, df: np.ndarray, weights: np.ndarray, parameters: int) -> float:
    """The relative variance c of true variances about the model, from the ratios v / fitted.

    A ratio has variance c + (1 + c) 2/d.
    """
    squares = (ratio - 1) ** 2 * len(ratio) / (len(ratio) - parameters)
    return max(float(weights @ (squares - 2 / df) / (weights @ (1 + 2 / df))), 0.0)


@dataclass(frozen=True)
class Basis:
    """Centred, orthonormal coordinates for the regressors, without their redundant directions."""

    centre: np.ndarray
    lengths: np.ndarray
    rotation: np.ndarray
    """(k, rank)"""

    @staticmethod
    def of(Z: np.ndarray) -> "Basis":
        centre = Z.mean(axis=0)
        lengths = Z.std(axis=0)
        constant = lengths <= 1e-9 * np.abs(centre)
        lengths[constant] = np.maximum(np.abs(centre[constant]), 1)
        scaled = (Z - centre) / lengths * ~constant
        values, vectors = np.linalg.eigh(scaled.T @ scaled / len(Z))
        kept = values > 1e-10
        return Basis(centre, lengths, vectors[:, kept] / np.sqrt(values[kept]))

    def apply(self, Z: np.ndarray) -> np.ndarray:
        return (Z - self.centre) / self.lengths @ self.rotation

"""A unit's own variance model, fitted again in each bootstrap replicate."""

from dataclasses import dataclass

import numpy as np

from sae_core.variance.model import VarianceFit, defined
from sae_core.variance.regression import regress
from sae_core.variance.regressors import SYNTHETIC

BLOCK = 1_000_000
"""The most numbers in one array of regressors."""


@dataclass(frozen=True)
class Refitter:
    """What the model was fitted to. Arrays cover all n areas of the unit, predicted or not."""

    model: VarianceFit
    data: dict[str, np.ndarray]
    X: np.ndarray
    trend_weights: np.ndarray
    y: np.ndarray
    variance: np.ndarray
    """The variances in use."""
    df: np.ndarray
    rows: np.ndarray
    """The mask of areas that the model learns from."""
    plain_level: bool

    def variances(
        self, at: np.ndarray, y: np.ndarray, true_variance: np.ndarray, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        """Direct and modelled variances (replicates, len(at)), from draws for the areas `at`."""
        count = len(y)
        all_y, direct = np.tile(self.y, (count, 1)), np.tile(self.variance, (count, 1))
        all_y[:, at], direct[:, at] = y, true_variance
        df = np.where(self.df > 0, self.df, 1)
        direct *= np.maximum(rng.chisquare(df, direct.shape) / df, 1e-12)
        step = max(BLOCK // (len(df) * (1 + len(self.model.basis.centre))), 1)
        blocks = (slice(start, start + step) for start in range(0, count, step))
        modelled = np.concatenate([self._refit(all_y[b], direct[b]) for b in blocks])
        return direct[:, at], modelled[:, at]

    def _refit(self, y: np.ndarray, direct: np.ndarray) -> np.ndarray:
        offset, Z = self._regressors(y)
        Z, rows = self.model.basis.apply(Z), self.rows
        v = direct[:, rows] * np.exp(-offset[..., rows])
        every = np.ones(v.shape[1], dtype=bool)
        fit = regress(v, self.df[rows], Z[..., rows, :], every, self.plain_level)
        return fit.predict(Z) * np.exp(offset)

    def _regressors(self, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        regressors = self.model.regressors
        offset, Z, _ = regressors.evaluate(self.data)
        if SYNTHETIC not in regressors.columns:
            return offset, Z
        trend = self.model.trend.refitted(y, self.X, self.trend_weights)
        data = {name: np.tile(self.data[name], len(y)) for name in regressors.columns}
        data[SYNTHETIC] = trend.expected(self.X, self.data[SYNTHETIC]).ravel()
        new_offset, new_Z, _ = regressors.evaluate(data)
        new_offset, new_Z = new_offset.reshape(y.shape), new_Z.reshape(*y.shape, Z.shape[1])
        # A synthetic estimate of a signed outcome can stray to where its logarithm is undefined.
        good = defined(new_offset, new_Z)
        return np.where(good, new_offset, offset), np.where(good[..., None], new_Z, Z)

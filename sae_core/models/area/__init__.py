"""The area-level (Fay–Herriot) model."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sae_core.covariance import ErrorCovariance
from sae_core.errors import FitError
from sae_core.prediction import Prediction, Sample


@dataclass(frozen=True)
class AreaFit:
    area_variance: Any
    beta: np.ndarray
    beta_covariance: np.ndarray
    spread: Any
    log_likelihood: Any

    @property
    def components(self) -> dict[str, float]:
        return {"area_variance": float(self.area_variance)}

    @property
    def warnings(self) -> tuple[str, ...]:
        return ("the area variance is estimated as zero",) if self.area_variance == 0 else ()

    def predict(self, sample: Sample) -> Prediction:
        seen = sample.sampled
        z2 = np.ones(len(seen)) if sample.effect_scale is None else sample.effect_scale**2
        G, D = self.area_variance[..., None] * z2, np.where(seen, sample.variance, 1.0)
        gamma = np.where(seen, G / (G + D), 0.0)
        synthetic = self.beta @ sample.X.T
        g1 = (1 - gamma) * G
        shared = (1 - gamma)[..., None] * (sample.X @ np.linalg.cholesky(self.beta_covariance))
        M = ErrorCovariance(g1, shared)
        mse = M.variances() + 2 * seen * z2**2 * D**2 / (G + D) ** 3 * self.spread[..., None]
        estimate = synthetic + gamma * np.where(seen, sample.y - synthetic, 0.0)
        D = np.broadcast_to(seen * D, G.shape)
        return Prediction(estimate, mse, M, g1, D, np.where(seen, G + D, mse), gamma, synthetic)

    def simulate(
        self, sample: Sample, replicates: int, own: np.random.Generator, shared: np.random.Generator
    ) -> tuple[np.ndarray, Sample]:
        shape = (replicates, len(sample.X))
        z = 1.0 if sample.effect_scale is None else sample.effect_scale
        truth = sample.X @ self.beta + z * np.sqrt(self.area_variance) * own.standard_normal(shape)
        y = truth + np.sqrt(sample.variance) * own.standard_normal(shape)
        return truth, replace(sample, y=y)


def check(settings: Any, source: Any) -> None:
    """REML works with every source."""


def fit(sample: Sample, settings: Any) -> AreaFit:
    """Fit by REML."""
    seen = sample.sampled
    z = np.ones(seen.sum()) if sample.effect_scale is None else sample.effect_scale[seen]
    y, X = sample.y[..., seen] / z, sample.X[seen] / z[:, None]
    D = np.broadcast_to(sample.variance[..., seen] / z**2, y.shape)
    if len(X) <= X.shape[1]:
        raise FitError("the model needs more sampled areas than coefficients")

    def regress(A: np.ndarray) -> tuple[np.ndarray, ...]:
        w = 1 / (A[..., None] + D)
        XW = X.T * w[..., None, :]
        Q = np.linalg.inv(XW @ X)
        beta = (Q @ (XW @ y[..., None]))[..., 0]
        r = y - beta @ X.T
        trace = w.sum(-1) - (Q * (XW @ XW.swapaxes(-1, -2))).sum((-1, -2))
        return ((w * r) ** 2).sum(-1) - trace, w, Q, beta, r

    low = np.zeros(y.shape[:-1])
    high = (regress(low)[4] ** 2).sum(-1) + D.max(-1)
    for _ in range(64):
        middle = (low + high) / 2
        up = regress(middle)[0] > 0
        low, high = np.where(up, middle, low), np.where(up, high, middle)
    _, w, Q, beta, r = regress(low)
    likelihood = (np.log(w / (2 * np.pi * z**2)) - w * r**2).sum(-1) / 2
    return AreaFit(low, beta, Q, np.asarray(2 / (w**2).sum(-1)), likelihood)


refit = fit


@dataclass(frozen=True)
class FayHerriot:
    estimate: np.ndarray
    mse: np.ndarray
    gamma: np.ndarray
    beta: np.ndarray
    area_variance: float


def fay_herriot(
    y: Any, variance: Any, X: Any, method: str = "reml", *, effect_scale: Any = None
) -> FayHerriot:
    """Fit the area-level model to arrays."""
    y, variance, X = (np.asarray(a, dtype=float) for a in (y, variance, X))
    sample = Sample(np.arange(len(y)), y, variance, X, (), effect_scale)
    fitted = fit(sample, None)
    p = fitted.predict(sample)
    return FayHerriot(p.estimate, p.mse, p.gamma, fitted.beta, float(fitted.area_variance))

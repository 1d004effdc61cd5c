"""From a model's prediction to estimates and errors on the published scale."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from sae_core.covariance import ErrorCovariance
from sae_core.prediction import Prediction
from sae_core.settings import Model
from sae_core.transforms import Identity, Log, Transform, transform_for

_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(24)
_WEIGHTS = _WEIGHTS / _WEIGHTS.sum()


@dataclass(frozen=True)
class Layout:
    """What is the same for a unit's areas in every bootstrap replicate. Arrays are (n,)."""

    modelled: np.ndarray
    kept: np.ndarray
    """Published as their direct estimates."""
    sampled: np.ndarray
    variance: np.ndarray
    """The sampling variance used, on the published scale; 0 with no sample."""
    direct_slope: np.ndarray
    """The published sampling error for each unit of it on the model's scale."""
    reach: np.ndarray | None
    """How far limited translation lets an estimate move from the direct one."""

    @property
    def available(self) -> np.ndarray:
        return self.modelled | self.kept

    def place(self, of_modelled: np.ndarray, of_others: np.ndarray | float) -> np.ndarray:
        """Values for all areas, from those of the modelled ones."""
        if self.modelled.all():
            return of_modelled
        shape = (*of_modelled.shape[:-1], len(self.modelled))
        values = np.broadcast_to(of_others, shape).astype(float)
        values[..., self.modelled] = of_modelled
        return values


@dataclass(frozen=True)
class Estimates:
    """All areas of a unit before benchmarking. Arrays are (..., n), and 0 if unavailable.

    The errors are ε = slope · (the model's errors) + uncorrelated terms, and the direct
    estimates' are e = direct_slope · (the model's sampling errors). Since a best predictor's
    error is orthogonal to the residuals, Cov(ε, e) comes from `covariance` too.
    """

    value: np.ndarray
    mse: np.ndarray
    direct: np.ndarray
    total_variance: np.ndarray
    unlimited: np.ndarray
    """`value` before limited translation."""
    unlimited_mse: np.ndarray
    slope: np.ndarray
    direct_slope: np.ndarray
    direct_variance: np.ndarray
    covariance: ErrorCovariance
    excess: ErrorCovariance | None
    direct_shared: np.ndarray
    """`covariance.shared`, unless the predictor is not the best."""

    @property
    def _parts(self) -> list[ErrorCovariance]:
        return [self.covariance, self.excess] if self.excess else [self.covariance]

    @property
    def _rest(self) -> np.ndarray:
        return self.mse - self.slope**2 * sum(part.variances() for part in self._parts)

    def dot(self, w: np.ndarray) -> np.ndarray:
        """Cov(ε, w'ε)."""
        return self._rest * w + self.slope * sum(part.dot(self.slope * w) for part in self._parts)

    def dot_direct(self, w: np.ndarray) -> np.ndarray:
        """Cov(ε, w'e)."""
        w, shared = self.direct_slope * w, self.covariance.shared
        return self.slope * (self.covariance.dot(w) + shared @ (w @ (self.direct_shared - shared)))

    def variances_of(self, W: sparse.csr_array) -> np.ndarray:
        """Var(W ε)."""
        scaled = sparse.csr_array(W * self.slope)
        return W.power(2) @ self._rest + sum(part.variances_of(scaled) for part in self._parts)


def to_published(
    prediction: Prediction, direct: np.ndarray, layout: Layout, model: Model
) -> Estimates:
    """Transform back, add the areas that keep their direct estimates, and limit the translation."""
    value, mse, slope = _back(prediction, transform_for(model.transform), model.bias_correction)
    if prediction.excess is None:
        # Where a bias term takes the MSE below g1 + g2, scale the covariances down with it.
        with np.errstate(all="ignore"):
            slope = np.fmin(slope, np.sqrt(mse / prediction.covariance.variances()))
    own = np.where(layout.kept, layout.variance, 0)
    total_variance = np.where(
        layout.sampled[layout.modelled], slope**2 * prediction.total_variance, mse
    )
    value, mse = layout.place(value, direct * layout.kept), layout.place(mse, own)
    limited = value
    if layout.reach is not None:
        limited = np.clip(value, direct - layout.reach, direct + layout.reach)  # Wang (2.19)
    excess, covariance = prediction.excess, prediction.covariance.embedded(layout.modelled, own)
    direct_shared = covariance.shared
    if prediction.direct_shared is not None:
        direct_shared = layout.place(prediction.direct_shared.T, 0).T
    return Estimates(
        value=limited,
        # Given the data, the predictor's error has mean zero, so a move adds its square.
        mse=mse + (limited - value) ** 2,
        direct=direct,
        total_variance=layout.place(total_variance, own),
        unlimited=value,
        unlimited_mse=mse,
        slope=layout.place(slope, 1),
        direct_slope=layout.direct_slope,
        direct_variance=layout.place(prediction.direct_variance, own) * layout.direct_slope**2,
        covariance=covariance,
        direct_shared=direct_shared,
        excess=excess and excess.embedded(layout.modelled, np.zeros_like(own)),
    )


def within_range(transform: Transform, y: np.ndarray) -> np.ndarray:
    """`y`, moved to the nearest value that the transform can give."""
    with np.errstate(divide="ignore"):
        low, high = transform.forward(np.array([transform.lower, transform.upper]))
    return np.clip(y, low, high)


def _back(
    prediction: Prediction, transform: Transform, bias_correction: bool
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The estimate, its MSE, and the published error for each unit of the model's.

    The estimate is the mean of g⁻¹ given the data, with variance g1 (Slud and Maiti, for the
    log). Its MSE is its mean squared distance from g⁻¹ when the model's error has its full MSE.
    """
    centre, mse = within_range(transform, prediction.estimate), prediction.mse
    if isinstance(transform, Identity):
        return centre, mse, np.ones_like(centre)
    if isinstance(transform, Log):
        mean = slope = np.exp(centre + prediction.conditional_variance / 2)
        variance = mean**2 * np.expm1(mse)
    else:
        narrow, wide = np.sqrt(prediction.conditional_variance), np.sqrt(mse)
        plain = transform.inverse(centre)
        mean, first, second, slope = (np.zeros_like(centre) for _ in range(4))
        for node, weight in zip(_NODES, _WEIGHTS, strict=True):
            mean += weight * transform.inverse(centre + node * narrow)
            step = transform.inverse(centre + node * wide) - plain
            first += weight * step
            second += weight * step**2
            slope += weight * step * node / wide
        variance = second - first**2 + (plain + first - mean) ** 2
    value = mean if bias_correction else transform.inverse(centre)
    return value, variance + (mean - value) ** 2, slope

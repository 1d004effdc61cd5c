"""The MSE when each sampling variance is itself an estimate (Wang 2000, chapter 3).

The model is that d D̂ / D is chi-square on d degrees of freedom, independent of the direct
estimate. G is z² Â, and `error` is its standard error.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from sae_core.errors import counted, first_few
from sae_core.models.area.parameters import Parameters
from sae_core.models.area.regressions import Design
from sae_core.prediction import Sample
from sae_core.settings import Mse

# The MSE at known variances falls short by up to about 1/d of itself.
FEW = 10

# Dodd's nine points for the standard normal distribution.
_POINTS = np.array([-2.1, -1.3, -0.8, -0.5, 0, 0.5, 0.8, 1.3, 2.1])
_WEIGHTS = np.array([0.063345, 0.080255, 0.070458, 0.159698, 0.252489])[[0, 1, 2, 3, 4, 3, 2, 1, 0]]
_LAGUERRE = np.polynomial.laguerre.laggauss(12)


def degrees_of_freedom(sample: Sample) -> np.ndarray:
    """(n,) at least 1; infinite where the variance counts as known, or nothing is said of it."""
    if sample.df is None:
        return np.full(len(sample.X), np.inf)
    return np.where(np.isnan(sample.df) | ~sample.sampled, np.inf, np.maximum(sample.df, 1))


def cautions(sample: Sample, mse: Mse, *, available: bool = True) -> tuple[str, ...]:
    """What the chosen MSE leaves out of the error of the sampling variances."""
    if mse.method == "wang-fuller":
        unknown = sample.sampled & (True if sample.df is None else np.isnan(sample.df))
        if unknown.any():
            return (
                f"the variances of {counted(int(unknown.sum()), 'area')} "
                f"({first_few(sample.codes[unknown])}) have no degrees of freedom, and count as "
                "known in the Wang–Fuller MSE",
            )
    elif mse.method == "analytic" and sample.df is not None:
        few = sample.sampled & (sample.df < FEW)
        if few.any():
            return (
                f"the direct variances of {counted(int(few.sum()), 'area')} "
                f"({first_few(sample.codes[few])}) have fewer than {FEW} degrees of freedom, which "
                "the analytic MSE ignores. Use a [variance] model"
                + (', or [mse] method = "wang-fuller"' if available else ""),
            )
    return ()


def with_weighting_bias(fit: Parameters, design: Design) -> Parameters:
    """Find the bias that Â gets from weighting areas by their estimated variances.

    Wang's weights are fixed. Weights f(d̂) = (Â + d̂)^−power favour the areas whose variance came
    out too small, which inflates Â by Σ (d − d̂) f(d̂) / Σ f(d̂) however many areas there are.
    """
    if fit.power == 0:
        return fit
    df = degrees_of_freedom(design.sample)[design.rows]
    A = fit.area_variance[:, None]
    excess = _shortfall(lambda d: (fit.unit / (A + d)) ** fit.power, design.d, df).sum(axis=1)
    return replace(fit, weighting_bias=np.minimum(excess / fit.total, fit.area_variance))


def _shortfall(f: Callable[[np.ndarray], np.ndarray], D: np.ndarray, df: np.ndarray) -> np.ndarray:
    """An unbiased estimate of (true D − D̂) f(D̂), for any degrees of freedom.

    For a chi-square D̂, D f(D̂) has the same mean as D̂ f(D̂ b), where −log b is exponential with
    mean 2 / df. Integration by parts shows it.
    """
    own = f(D)
    return D * sum(w * (f(D * np.exp(-2 * x / df)) - own) for x, w in zip(*_LAGUERRE, strict=True))


@dataclass(frozen=True)
class Shares:
    """Each area's variances as shares of V = G + D̂, in which no power can overflow."""

    gamma: np.ndarray
    B: np.ndarray
    """1 − γ, which is D̂ / V."""
    df: np.ndarray
    error: np.ndarray
    influence: np.ndarray
    """c_i: the area's share in Â, which is 1/m in the printed formulas."""

    def terms(self, variant: str | None) -> tuple[np.ndarray, np.ndarray]:
        """The estimates of γ D, and of what the error of γ̂ adds, as shares of V."""
        if variant == "mse1":
            added = self.B**2 * (2 * self.gamma**2 / self.df + self.error**2)  # (3.63)
            return self.gamma * self.B + added, added  # (3.61)
        return self._improved_leading_term(), self._nine_points()

    def _improved_leading_term(self) -> np.ndarray:
        """(3.73) and (3.74)."""
        gamma, B = self.gamma, self.B
        of_area = self.error * np.minimum(self.error, 0.6 * gamma)
        of_sampling = 2 * B**2 / self.df
        return (gamma * B + B * of_area + gamma * of_sampling) / (
            1 + of_area + np.maximum(1 - 2 * self.influence, 0) * of_sampling
        )

    def _nine_points(self) -> np.ndarray:
        """(3.72), with Wilson and Hilferty's constants in (3.70) so that any d will do.

        The points are centred on the truncated Â and the deviations on γ̂, which reproduces Tables
        3.1 to 3.5.
        """
        spread = 2 / (9 * self.df)
        cubes = np.maximum(1 - spread + _POINTS[:, None] * np.sqrt(spread), 1e-3) ** 3
        sampling = cubes[:, None] * self.B

        def mean_square(area: np.ndarray) -> np.ndarray:
            return np.einsum("k,k...->...", _WEIGHTS, (area / (area + sampling) - self.gamma) ** 2)

        if not self.error.any():
            return mean_square(self.gamma)
        slope = 2 * self.influence / self.error**2  # α of (3.71)
        total = np.zeros(self.gamma.shape)
        for point, weight in zip(_POINTS, _WEIGHTS, strict=True):
            area = np.maximum(self.gamma + point * self.error, 0)
            total += weight * mean_square(area) * np.maximum(1 + slope * (area - self.gamma), 0)
        return total

    def weighting_term(self, variant: str | None, bias: np.ndarray, power: int) -> np.ndarray:
        """What to add to Wang's formula when Â weights areas by their estimated variances.

        As m grows the MSE tends to G E(1 − γ̂)² + D E γ̂². With the bias taken off G that has an
        unbiased estimate, which replaces the limit of the formula. An area whose γ̂ is too high
        also has a greater say in Â, which adds a term of order 1/(m d).
        """
        gamma, B, none = self.gamma, self.B, np.zeros(())
        limit = (
            gamma * B - bias * B**2 + _shortfall(lambda D: (gamma / (gamma + D)) ** 2, B, self.df)
        )
        leading, added = replace(self, error=none, influence=none).terms(variant)
        own = 4 * self.influence * B**2 * (bias + 2 * power * gamma * B / self.df)
        return limit - leading - added + own


def half_width(
    mse: np.ndarray, sampling: np.ndarray, df: np.ndarray, area: np.ndarray, level: float
) -> np.ndarray:
    """Of an interval by Student's t, on Satterthwaite's degrees of freedom for the estimated MSE.

    `sampling` is its part γ̂² D̂, and `area` the standard error of its part (1 − γ̂)² G. Near Â = 0
    the truncation makes that error too large, so it counts for no less than 4 degrees of freedom.
    """
    inverse = np.minimum(sampling / mse, 1) ** 2 / df + np.minimum((area / mse) ** 2 / 2, 1 / 4)
    return special.stdtrit(1 / np.clip(inverse, 1e-9, 1), (1 + level) / 2) * np.sqrt(mse)

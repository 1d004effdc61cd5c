"""The MSE when each sampling variance is itself an estimate (Wang 2000, chapter 3).

The model is that d D̂ / D is chi-square on d degrees of freedom, independent of the direct
estimate. G is z² Â, and `error` is its standard error.
"""

from dataclasses import replace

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


def cautions(sample: Sample, mse: Mse) -> tuple[str, ...]:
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
                'the analytic MSE ignores. Use a [variance] model, or [mse] method = "wang-fuller"',
            )
    return ()


def with_weighting_bias(fit: Parameters, design: Design) -> Parameters:
    """Add the bias that Â gets from weighting areas by their estimated variances.

    Wang's weights are fixed. Weights f(d̂) = (Â + d̂)^−power favour the areas whose variance came
    out too small, which inflates Â by Σ (d − d̂) f(d̂) / Σ f(d̂) however many areas there are.
    For a chi-square d̂, d f(d̂) has the same mean as d̂ f(d̂ b), where log b is minus an exponential
    variable with mean 2 / df, and that can be computed.
    """
    if fit.power == 0:
        return fit
    df = degrees_of_freedom(design.sample)[design.rows]
    A = fit.area_variance[:, None]
    f = (fit.unit / (A + design.d)) ** fit.power
    excess = np.zeros(len(A))
    for node, weight in zip(*_LAGUERRE, strict=True):
        lower = (fit.unit / (A + design.d * np.exp(-2 * node / df))) ** fit.power
        excess += weight * np.vecdot(design.d, lower - f)
    return replace(fit, bias=fit.bias + np.minimum(excess / fit.total, fit.area_variance))


def terms(
    G: np.ndarray,
    D: np.ndarray,
    df: np.ndarray,
    seen: np.ndarray,
    error: np.ndarray,
    influence: np.ndarray,
    variant: str | None,
) -> tuple[np.ndarray, np.ndarray]:
    """The estimates of γ D, and of what the error of γ̂ adds. With no sample they are G and 0."""
    V = np.where(seen, G + D, 1.0)
    # As shares of V, so that no power of a variance can overflow.
    gamma, B, s = G / V, np.where(seen, D / V, 1.0), error / V
    if variant == "mse1":
        added = B**2 * (2 * gamma**2 / df + s**2)  # (3.63)
        leading = gamma * B + added  # (3.61)
    else:
        leading = _improved_leading_term(gamma, B, df, s, influence)
        added = _nine_points(gamma, B, df, s, influence)
    return np.where(seen, V * leading, G), np.where(seen, V * added, 0.0)


def _improved_leading_term(
    gamma: np.ndarray, B: np.ndarray, df: np.ndarray, s: np.ndarray, c: np.ndarray
) -> np.ndarray:
    """(3.73) and (3.74), with the area's share c of Â for the printed 1/m."""
    of_area = s * np.minimum(s, 0.6 * gamma)
    of_sampling = 2 * B**2 / df
    return (gamma * B + B * of_area + gamma * of_sampling) / (
        1 + of_area + np.maximum(1 - 2 * c, 0) * of_sampling
    )


def _nine_points(
    gamma: np.ndarray, B: np.ndarray, df: np.ndarray, s: np.ndarray, c: np.ndarray
) -> np.ndarray:
    """(3.72), with Wilson and Hilferty's constants in (3.70) so that any d will do.

    The points are centred on the truncated Â and the deviations on γ̂. That reproduces Tables 3.1
    to 3.5, and the centres as printed do not.
    """
    spread = 2 / (9 * df)
    cubes = np.maximum(1 - spread + _POINTS[:, None] * np.sqrt(spread), 1e-3) ** 3
    sampling = cubes[:, None] * B
    slope = 2 * c / s**2  # α of (3.71)
    total = np.zeros(gamma.shape)
    for point, weight in zip(_POINTS, _WEIGHTS, strict=True):
        area = np.maximum(gamma + point * s, 0)
        squares = np.einsum("k,k...->...", _WEIGHTS, (area / (area + sampling) - gamma) ** 2)
        total += weight * squares * np.maximum(1 + slope * (area - gamma), 0)
    return total


def interval(
    estimate: np.ndarray, mse: np.ndarray, own: np.ndarray, df: np.ndarray, level: float
) -> tuple[np.ndarray, np.ndarray]:
    """Student's t, on Satterthwaite's degrees of freedom for an MSE of which `own` is γ̂² D̂."""
    with np.errstate(divide="ignore", over="ignore"):
        effective = np.minimum(df * np.maximum(mse / own, 1) ** 2, 1e9)
    half = special.stdtrit(effective, (1 + level) / 2) * np.sqrt(mse)
    return estimate - half, estimate + half

"""What the model says about the direct estimate: its error, and its weight in the predictor."""

from dataclasses import dataclass

import numpy as np

from sae_core.models.record.design import Frame

_PRIOR_DF = 4
"""How many records the pooled spread of x'β counts for, beside an area's own."""


@dataclass(frozen=True)
class DirectError:
    """Variances on the scale of the target. Coefficients are (1 + terms, areas), error first."""

    of_truth: np.ndarray
    """Coefficients of the variances in that of direct − true value."""
    of_regression: np.ndarray
    """The same for direct − synthetic."""
    of_area: np.ndarray
    """The same for the true value, from its own errors and the effects within the area."""
    covariates: np.ndarray
    """The sampling variance of the direct estimate of the mean of x'β."""
    regressors: np.ndarray
    """(p, areas) population means or totals."""


def pooled_spread(frame: Frame, beta: np.ndarray) -> float:
    """The variance of x'β within areas that reproduces the sampling variance of its means.

    The records' own spread does, unless they come in clusters; then the errors of the sample's
    means against the population's are all that there is to go by.
    """
    squares, df, factor, error = _spread(frame, beta)
    if df.sum() and not frame.coding.clusters:
        return float(squares.sum() / df.sum())
    drawn = factor > 0
    return float(np.sum(error[drawn] ** 2 / factor[drawn]) / max(drawn.sum(), 1))


def _spread(frame: Frame, beta: np.ndarray) -> tuple[np.ndarray, ...]:
    """By area: squares and df of x'β, its multiplier in the sampling variance, and the error."""
    records, coding = frame.records, frame.coding
    by_area, t = records.by_area, len(coding.terms)
    fitted = np.linalg.solve(coding.rotation, beta) @ frame.columns[t:]
    n = by_area.sizes
    factor = np.where(n < records.sizes, by_area.sum(records.shares**2) - 1 / records.sizes, 0)
    mean = (by_area.sum(fitted) + frame.areas.sum(beta @ frame.rest)) / records.sizes
    error = by_area.sum(records.shares * fitted) - mean
    return by_area.sum(by_area.centre(fitted) ** 2), np.maximum(n - 1, 0), factor.clip(0), error


def direct_error(frame: Frame, beta: np.ndarray, spread: float) -> DirectError:
    records, coding, areas, total = frame.records, frame.coding, frame.areas, frame.by_cell.sum
    t = len(coding.terms)
    coefficients, noise = frame.unsampled
    sizes = areas.expand(records.sizes)
    sampled = total(frame.columns)
    slopes, estimated = (
        (sampled[:t] + coefficients[:t]) / sizes,
        total(frame.columns[:t] * records.shares),
    )
    weighted = records.shares * frame.psi
    squares, psi = (
        total(weighted * records.shares),
        total(np.broadcast_to(frame.psi, weighted.shape)),
    )
    unknown = areas.sum(noise / sizes**2)
    of_truth, of_area, of_regression = unknown.copy(), unknown.copy(), np.zeros_like(unknown)
    of_truth[0] += areas.sum(squares - 2 * total(weighted) / sizes + psi / sizes**2)
    of_area[0] += areas.sum(psi / sizes**2)
    of_regression[0] = areas.sum(squares)
    for k, group in enumerate(frame.groups):
        parts = areas.crossed(group)
        in_areas = parts.parents(areas)
        of_truth[1 + k] += in_areas.sum(parts.sum(estimated[k] - slopes[k]) ** 2)
        of_regression[1 + k] = in_areas.sum(parts.sum(estimated[k]) ** 2)
        if k in coding.nested[: frame.inner]:
            of_area[1 + k] += in_areas.sum(parts.sum(slopes[k]) ** 2)
    own, df, factor, _ = _spread(frame, beta)
    variance = spread if coding.clusters else (own + _PRIOR_DF * spread) / (df + _PRIOR_DF)
    scale = (records.sizes / records.divisor) ** 2
    regressors = areas.sum(np.linalg.solve(coding.rotation.T, sampled[t:]) + frame.rest)
    return DirectError(
        of_truth * scale,
        of_regression * scale,
        of_area * scale,
        variance * factor * scale,
        regressors / records.divisor,
    )

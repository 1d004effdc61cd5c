"""Observed against expected values, in groups of areas ordered by their synthetic estimates."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import fdtrc, poch

GROUPS = 10
SMALLEST_GROUP = 4
LEVEL = 0.01
MATERIAL_RESIDUAL = 0.5
"""In standard deviations. With thousands of areas, a far smaller departure is significant."""
MATERIAL_RATIO = 1.25
"""The same for the ratio of direct to modelled standard errors."""


@dataclass(frozen=True)
class Groups:
    """Wang's Table 2.1 or 2.2. Arrays have one entry for each group."""

    areas: np.ndarray
    sample_size: np.ndarray
    observed: np.ndarray
    expected: np.ndarray
    t: np.ndarray
    statistic: float
    """The sum of the squares of `t`."""
    df: int
    p_value: float
    fails: bool

    def failure(self, model: str) -> str:
        return (
            f"The {model} model fails the ten-group check "
            f"({self.statistic:.1f} on {self.df} degrees of freedom, p = {self.p_value:.1g})"
        )

    def rows(self, model: str) -> list[dict[str, Any]]:
        names = ("areas", "sample_size", "observed", "expected", "t")
        columns = zip(*(getattr(self, name).tolist() for name in names), strict=True)
        return [
            {"model": model, "group_number": number, **dict(zip(names, values, strict=True))}
            for number, values in enumerate(columns, 1)
        ]


def check_means(
    y: np.ndarray, synthetic: np.ndarray, total_variance: np.ndarray, sample_size: np.ndarray
) -> Groups | None:
    """Direct against synthetic estimates on the model's scale; None with too few areas."""
    group = assign_groups(synthetic, sample_size)
    if group is None:
        return None
    residual = (y - synthetic) / np.sqrt(total_variance)
    material = np.abs(_means(group, residual)).max() > MATERIAL_RESIDUAL
    return _compare(group, sample_size, y, synthetic, residual, 0, material)


def check_variances(
    ratio: np.ndarray,
    modelled: np.ndarray,
    df: np.ndarray,
    synthetic: np.ndarray,
    sample_size: np.ndarray,
    scatter: float,
    root_ratio: float | None,
) -> Groups | None:
    """Direct against modelled standard errors, from the positive ratios of their squares.

    The mean of a root is below the root of the mean, so Wang scales the modelled column to the
    direct one. A pooled model gives that factor as `root_ratio`, which leaves the level of the
    unit to be checked too.
    """
    group = assign_groups(synthetic, sample_size)
    if group is None:
        return None
    bias = root_bias(df)
    roots = np.sqrt(ratio) / bias
    spread = np.sqrt(np.maximum(1 / bias**2 - 1 + scatter / 4, 1e-8))
    factor = root_ratio or np.average(roots, weights=1 / spread)
    residual = (roots / factor - 1) / spread
    material = np.abs(np.log(_means(group, roots) / factor)).max() > np.log(MATERIAL_RATIO)
    se = np.sqrt(modelled) * bias
    return _compare(group, sample_size, se * roots, se * factor, residual, not root_ratio, material)


def root_bias(df: np.ndarray) -> np.ndarray:
    """The mean of √(χ²/d)."""
    return poch(df / 2, 0.5) / np.sqrt(df / 2)


def assign_groups(synthetic: np.ndarray, sample_size: np.ndarray) -> np.ndarray | None:
    """Group numbers from 0, in order of the synthetic estimate and then of the sample size."""
    m = len(synthetic)
    count = min(GROUPS, m // SMALLEST_GROUP)
    if count < 2:
        return None
    # Rounding error must not decide between equal estimates.
    key = np.round(synthetic / (np.abs(synthetic).max() or 1), 10)
    group = np.empty(m, dtype=int)
    group[np.lexsort((sample_size, key))] = np.arange(m) * count // m
    return group


def _means(group: np.ndarray, values: np.ndarray) -> np.ndarray:
    return np.bincount(group, values) / np.bincount(group)


def _compare(
    group: np.ndarray,
    sample_size: np.ndarray,
    observed: np.ndarray,
    expected: np.ndarray,
    residual: np.ndarray,
    fitted: int,
    material: bool,
) -> Groups:
    """Wang divides by each group's own standard error and refers Σt² to χ², which rejects far too
    many true models in small units. Here the groups share one standard deviation, and the
    reference is F."""
    areas, mean = np.bincount(group), _means(group, residual)
    spare, df = len(group) - len(areas), len(areas) - fitted
    within = max(((residual - mean[group]) ** 2).sum() / spare, 1e-12)
    t = mean * np.sqrt(areas / within)
    statistic = float(t @ t)
    p_value = float(fdtrc(df, spare, statistic / df))
    size, seen, due = (_means(group, values) for values in (sample_size, observed, expected))
    fails = bool(material and p_value < LEVEL)
    return Groups(areas, size, seen, due, t, statistic, df, p_value, fails)

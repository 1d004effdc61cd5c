"""Observed against expected values, in groups of areas ordered by their synthetic estimates."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import fdtrc

GROUPS = 10
SMALLEST_GROUP = 4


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

    def rows(self, model: str) -> list[dict[str, Any]]:
        names = ("areas", "sample_size", "observed", "expected", "t")
        columns = zip(*(getattr(self, name).tolist() for name in names), strict=True)
        return [
            {"model": model, "group_number": number, **dict(zip(names, values, strict=True))}
            for number, values in enumerate(columns, 1)
        ]


def compare_groups(
    synthetic: np.ndarray,
    sample_size: np.ndarray,
    observed: np.ndarray,
    expected: np.ndarray,
    residual: np.ndarray,
) -> Groups | None:
    m = len(residual)
    count = min(GROUPS, m // SMALLEST_GROUP)
    if count < 2:
        return None
    key = np.round(synthetic / (np.abs(synthetic).max() or 1), 10)
    group = np.empty(m, dtype=int)
    group[np.lexsort((sample_size, key))] = np.arange(m) * count // m
    areas = np.bincount(group)
    size, seen, due, mean = (
        np.bincount(group, values) / areas for values in (sample_size, observed, expected, residual)
    )
    within = max(((residual - mean[group]) ** 2).sum() / (m - count), 1e-12)
    t = mean * np.sqrt(areas / within)
    statistic = float(t @ t)
    p_value = float(fdtrc(count, m - count, statistic / count))
    return Groups(areas, size, seen, due, t, statistic, count, p_value)

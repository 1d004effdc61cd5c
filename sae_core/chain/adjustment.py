"""Sharing a discrepancy among areas: Wang's chapter 4, and the same within bounds.

The benchmarked estimate is ŷ_i + a_i (T − Σ ω_j ŷ_j), with Σ ω_i a_i = 1. Arrays are (..., n).
"""

import numpy as np

from sae_core.chain.back_transform import Estimates


def shares(method: str, estimates: Estimates, omega: np.ndarray, free: np.ndarray) -> np.ndarray:
    """a_i, zero off the mask `free`. Equal shares serve where the method's are all zero."""
    match method:
        case "ratio":  # (4.10)
            raw = estimates.value
        case "variance":  # Isaki, Tsay and Fuller (4.15)
            raw = omega * estimates.total_variance
        case "mse":  # Battese, Harter and Fuller (4.11)
            raw = omega * estimates.mse
        case "covariance":  # Pfeffermann and Barnard (4.8)
            raw = estimates.dot(omega * free)
        case _:
            raw = np.ones_like(estimates.value)
    raw = raw * free
    raw = np.where((raw @ omega)[..., None] > 0, raw, free)
    total = (raw @ omega)[..., None]
    return raw / np.where(total > 0, total, 1)


def adjust(
    value: np.ndarray,
    a: np.ndarray,
    omega: np.ndarray,
    target: np.ndarray | float,
    bounds: tuple[np.ndarray, np.ndarray],
) -> np.ndarray:
    """clip(value + λ a), with the λ that meets `target`, or comes nearest if none does.

    Bitran and Hax's variable fixing: solve without bounds, fix the areas on the side with the
    larger violation, and repeat.
    """
    low, high = bounds
    target = np.asarray(target)[..., None]
    moved = value + a * (target - (value @ omega)[..., None])
    breaks = ((moved < low) | (moved > high)).any(axis=-1, keepdims=True)
    if not breaks.any():
        return moved
    # The search needs every area to move the same way, and a share of zero could trap the total.
    a = np.where(a == 0, 0, np.maximum(a, 1e-6 * a.max(axis=-1, keepdims=True)))
    value = np.where(a == 0, np.clip(value, low, high), value)
    while True:
        pull = (a @ omega)[..., None]
        gap = target - (value @ omega)[..., None]
        trial = value + a * gap / np.where(pull > 0, pull, np.inf)
        clipped = np.clip(trial, low, high)
        net = ((clipped - trial) @ omega)[..., None]
        fixed = np.where(net >= 0, trial < low, trial > high) & (a > 0)
        if not fixed.any():
            return np.where(breaks, clipped, moved)
        value, a = np.where(fixed, clipped, value), np.where(fixed, 0, a)

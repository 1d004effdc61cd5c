"""The best linear unbiased predictor of finite-population totals, at given variance ratios.

It is Datta's (1990) 2.3.5 and 2.3.6, in factored form: the error of any total is a sum of
independent sources, one for each nested group, each dense effect and each cell.
"""

from dataclasses import dataclass

import numpy as np

from sae_core.covariance import ErrorCovariance
from sae_core.models.record.design import Frame
from sae_core.models.record.equations import Equations, Solution


@dataclass(frozen=True)
class Rows:
    """Linear functions of the effects, one for each cell, with the nested effects eliminated."""

    local: np.ndarray
    """(k, ..., cells) what the nested effects add when the dense ones are zero."""
    nested: list[np.ndarray]
    """For each nested term, the load on the source of the cell's group."""
    dense: np.ndarray
    """(k, dense, ..., cells) the coefficients of the dense effects."""


def reduce_rows(frame: Frame, equations: Equations, ratios: np.ndarray, rows: np.ndarray) -> Rows:
    """Eliminate the nested effects from `rows` of (terms + p, slots, cells)."""
    wide = frame.widen(rows.swapaxes(0, 1)).swapaxes(0, 1)
    left = np.concatenate([wide, np.zeros_like(wide[:1])])[None]
    loads = []
    for k, (row, gain) in zip(equations.nested, equations.eliminate(ratios), strict=True):
        group = frame.groups[k]
        gain = group.expand(gain)[:, None]
        loads.append(left[:, 0] * np.sqrt(gain))
        left = left[:, 1:] - (left[:, 0] * gain)[:, None] * group.expand(row[:, 1:, None])
    left = np.broadcast_to(left, (len(ratios), *left.shape[1:]))
    return Rows(-left[:, -1], loads, left[:, :-1])


def noise_variance(frame: Frame, ratios: np.ndarray) -> np.ndarray:
    """(k, cells) what no data can tell of the unsampled total, over σ²."""
    noise = frame.unsampled[1]
    return noise[0] + ratios @ noise[1:]


def predict_areas(
    frame: Frame, equations: Equations, totals: np.ndarray, solution: Solution
) -> tuple[np.ndarray, ErrorCovariance]:
    """The targets (k, areas), and their errors' covariance over σ². `totals` are the sample's."""
    areas, coding, divisor = frame.areas, frame.coding, frame.records.divisor
    rows = reduce_rows(frame, equations, solution.ratios, frame.unsampled[0][:, None])
    dense = areas.sum(rows.dense[:, :, 0]).swapaxes(1, 2)
    known = areas.sum(totals + coding.offset @ frame.rest + rows.local[:, 0])
    estimate = (known + (dense @ solution.effects[..., None])[..., 0]) / divisor
    diagonal = areas.sum(noise_variance(frame, solution.ratios))
    for k, load in zip(coding.nested[: frame.inner], rows.nested, strict=False):
        group = frame.groups[k]
        diagonal = diagonal + group.parents(areas).sum(group.sum(load[:, 0]) ** 2)
    block = within = None
    if outer := rows.nested[frame.inner :]:
        block = areas.first(frame.groups[coding.nested[-1]].index)
        within = np.stack([areas.sum(load[:, 0]) / divisor for load in outer], axis=-1)
    shared = dense @ solution.factor / divisor[:, None]
    return estimate, ErrorCovariance(diagonal / divisor**2, shared, block, within)


def scaled(covariance: ErrorCovariance, variance: np.ndarray) -> ErrorCovariance:
    """Multiply each covariance of a stack by its error variance."""
    root = np.sqrt(variance)[:, None, None]
    within = None if covariance.within is None else covariance.within * root
    diagonal = covariance.diagonal * variance[:, None]
    return ErrorCovariance(diagonal, covariance.shared * root, covariance.block, within)


def one_of(stack: ErrorCovariance, k: int) -> ErrorCovariance:
    within = None if stack.within is None else stack.within[k]
    return ErrorCovariance(stack.diagonal[k], stack.shared[k], stack.block, within)

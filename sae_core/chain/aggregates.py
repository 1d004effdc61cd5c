"""Estimates for groupings of areas, with MSEs from the covariance of the areas' errors."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from sae_core.chain.errors_after import summing
from sae_core.chain.national import Final, with_national
from sae_core.codes import code_order
from sae_core.normal import normal_quantile
from sae_core.product import Product
from sae_core.transforms import transform_for


def aggregate(
    name: str, finals: Mapping[str, Final], values: Mapping[str, np.ndarray], product: Product
) -> pd.DataFrame:
    """One row for each member of the grouping `name`. `values` are the areas' estimates by unit."""
    groupings = [final.measured.unit.groupings[name] for final in finals.values()]
    members = pd.unique(np.concatenate([grouping.members for grouping in groupings]))
    index = pd.Index(members[code_order(members)], dtype=object)
    areas, size, total, variance, share, forced, covariance = np.zeros((7, len(index)))
    loadings: dict[str | None, np.ndarray] = {}
    for (unit, final), grouping in zip(finals.items(), groupings, strict=True):
        measured, rows = final.measured, index.get_indexer(grouping.members)
        errors, signs = measured.errors.groups[name], measured.errors.signs
        available = measured.benchmarked.fitted.layout.available
        W = summing(grouping, measured.unit.weights * available)
        areas[rows] += summing(grouping, np.ones(len(available))).sum(axis=1)
        size[rows] += W.sum(axis=1)
        total[rows] += W @ np.nan_to_num(values[unit])
        variance[rows] += errors.variance
        share[rows] += W @ final.shares
        forced[rows] += W @ final.forced
        covariance[rows] += final.with_discrepancy(errors)
        if errors.shared.size and grouping.crosses_units:
            if measured.errors.source not in loadings:
                loadings[measured.errors.source] = np.zeros((len(index), len(signs)))
            earlier = loadings[measured.errors.source]
            variance[rows] += 2 * (earlier[rows] * errors.shared) @ signs
            earlier[rows] += errors.shared
    of_discrepancy = max(final.discrepancy_variance for final in finals.values())
    variance = with_national(variance, share, covariance, of_discrepancy) + forced**2

    means = next(iter(finals.values())).measured.unit.means
    divisor = np.where(size > 0, size if means else 1, np.nan)
    estimate, mse = total / divisor, variance / divisor**2
    half = normal_quantile(product.mse.level) * np.sqrt(mse)
    transform = transform_for(product.model.transform)
    return pd.DataFrame(
        {
            "grouping": name,
            "member": index,
            **figures(estimate, mse),
            "lower": np.minimum(np.maximum(estimate - half, transform.lower), estimate),
            "upper": np.maximum(
                np.minimum(estimate + half, transform.upper if means else np.inf), estimate
            ),
            "areas": areas,
        }
    )


def figures(estimate: np.ndarray, mse: np.ndarray) -> dict[str, np.ndarray]:
    """The columns that follow from an estimate and its MSE. Zero has no CV."""
    se = np.sqrt(mse)
    cv = se / np.where(estimate == 0, np.nan, np.abs(estimate))
    return {"estimate": estimate, "mse": mse, "se": se, "cv": cv}

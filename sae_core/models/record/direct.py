"""The direct estimate of each area, from its own records alone."""

import numpy as np

from sae_core.models.record.groups import cluster_terms, grouping
from sae_core.models.record.records import Records
from sae_core.models.record.terms import random_terms
from sae_core.settings import Model


def direct_estimates(records: Records, model: Model) -> tuple[np.ndarray, np.ndarray]:
    """Hájek's weighted mean, or the size times it, and its linearised variance.

    Where the model has clusters within areas, the variance is that between the clusters if it is
    larger. It is NaN for one record or one cluster, unless that is the whole area.
    """
    by_area, areas = records.by_area, records.cells_by_area
    n = by_area.sizes
    mean = by_area.sum(records.shares * records.y)
    parts = records.shares * (records.y - by_area.expand(mean))
    with np.errstate(all="ignore"):
        variance = by_area.sum(parts**2) * np.where(n > 1, n / (n - 1), np.nan)
        terms = random_terms(model.random, records.area_column)
        groups = [grouping(records, term) for term in terms]
        for k in cluster_terms(records, terms, groups, model.formula):
            clusters = areas.crossed(groups[k])
            in_areas = clusters.parents(areas)
            drawn = in_areas.sum((clusters.sum(records.counts) > 0).astype(int))
            between = in_areas.sum(clusters.sum(records.by_cell.sum(parts)) ** 2)
            variance = np.maximum(
                variance, between * np.where(drawn > 1, drawn / (drawn - 1), np.nan)
            )
        variance = np.where(n >= records.sizes, 0, variance * (1 - n / records.sizes))
        scale = np.where(n > 0, records.sizes if records.totals else 1, np.nan)
        return mean * scale, variance * scale**2

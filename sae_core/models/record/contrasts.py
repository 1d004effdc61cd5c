"""Linear combinations of area means or totals under the record model, with their intervals."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from sae_core import stages
from sae_core.chain.samples import join_samples
from sae_core.codes import as_text, match_codes
from sae_core.errors import InputError, first_few
from sae_core.ingest import ingest
from sae_core.inputs import select
from sae_core.normal import normal_quantile
from sae_core.product import Checks, Product
from sae_core.rules import enforce


def contrasts(
    frame: pd.DataFrame,
    product: Product,
    weights: Mapping[str, Mapping[Any, float]],
    *,
    population: pd.DataFrame,
    period: object = None,
) -> pd.DataFrame:
    """Estimate named sums of weight × area, such as {"gap": {"Hardin": 1, "Worth": -1}}.

    Returns `contrast`, `estimate`, `se`, `lower` and `upper`, before any benchmarking. With
    `method = "bayes"` these are the posterior mean, standard deviation and credible limits. A sum
    over areas of separate fits gets normal limits. `frame` must hold any joined columns.
    """
    if product.population is None:
        raise InputError('contrasts need a product with [model] type = "record"')
    tables = {product.source.table: frame, product.population.table: population}
    ingested = ingest(select(tables, _model_only(product), period), _model_only(product))
    enforce(ingested.rule_sets)
    plan = stages.plan(ingested)
    codes = np.concatenate([unit.observed.codes for unit in plan.units.values()])
    W = _matrix(weights, codes)

    pools, start = stages.fit_pools(plan), 0
    by_fit: dict[tuple[str | None, str], list[tuple[Any, np.ndarray]]] = {}
    for unit in plan.units.values():
        rows = start + np.arange(len(unit.observed))
        start += len(rows)
        if W[:, rows].nnz:
            fitted = stages.fit(stages.model_variances(unit, pools), pools)
            key = (fitted.pool, "" if fitted.pool else unit.name)
            by_fit.setdefault(key, []).append((fitted, rows))
    parts, used = [], []
    for members in by_fit.values():
        own = W[:, np.concatenate([rows for _, rows in members])]
        sample = join_samples([fitted.sample for fitted, _ in members])
        parts.append(members[0][0].fit.combine(sample, own, product.mse.level))
        used.append(np.diff(own.indptr) > 0)
    estimate, variance, lower, upper = np.sum(parts, axis=0)
    half, single = normal_quantile(product.mse.level) * np.sqrt(variance), sum(used) == 1
    return pd.DataFrame(
        {
            "contrast": list(weights),
            "estimate": estimate,
            "se": np.sqrt(variance),
            "lower": np.where(single, lower, estimate - half),
            "upper": np.where(single, upper, estimate + half),
        }
    )


def _model_only(product: Product) -> Product:
    return product.model_copy(
        update={
            "source": product.source.model_copy(update={"join": ()}),
            "mse": product.mse.model_copy(update={"method": "analytic", "variant": None}),
            "benchmark": None,
            "checks": Checks(),
            "overrides": {u: {"model": s.get("model", {})} for u, s in product.overrides.items()},
        }
    )


def _matrix(weights: Mapping[str, Mapping[Any, float]], codes: np.ndarray) -> sparse.csr_array:
    example = 'such as {"gap": {"Hardin": 1, "Worth": -1}}'
    try:
        entries = [(i, a, float(w)) for i, n in enumerate(weights) for a, w in weights[n].items()]
    except (AttributeError, TypeError, ValueError):
        raise InputError(f"weights must give each contrast its areas' weights, {example}") from None
    entries = [entry for entry in entries if entry[2] != 0]
    if not entries or not np.isfinite([entry[2] for entry in entries]).all():
        raise InputError(f"weights must be finite and not all zero, {example}")
    rows, areas, values = zip(*entries, strict=True)
    wanted = as_text(pd.Series(areas, dtype=object))
    found = match_codes(wanted, codes)
    if (found < 0).any():
        raise InputError(f"the population has no area {first_few(pd.unique(wanted[found < 0]))}")
    return sparse.csr_array((values, (rows, found)), shape=(len(weights), len(codes)))

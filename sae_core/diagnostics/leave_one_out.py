"""Each area's prediction from the other areas alone, on the published scale."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from sae_core import stages
from sae_core.chain.back_transform import to_published
from sae_core.codes import as_text, match_codes
from sae_core.columns import find_column, get_column
from sae_core.diagnostics.residuals import deletion
from sae_core.errors import SaeError
from sae_core.ingest import ingest
from sae_core.inputs import Selection
from sae_core.settings import Model

FOLDS = 20
"""Where there is no closed form, more areas than this are left out in so many groups."""


def leave_one_out(plan: stages.Plan, units: Sequence[stages.Fitted]) -> tuple[np.ndarray, str]:
    """The prediction of every area in the plan's order, and how it was found.

    It is what the model would give the area if it had no sample, before benchmarking. It is NaN
    for an area that has none, that is not modelled, or that the others cannot predict.
    """
    if all(_has_closed_form(unit.smoothed.settings.model) for unit in units):
        return np.concatenate([_closed_form(unit) for unit in units]), "closed form"
    wanted = np.concatenate([unit.layout.modelled & unit.layout.sampled for unit in units])
    rows, predicted = np.flatnonzero(wanted), np.full(len(wanted), np.nan)
    for fold in range(min(FOLDS, len(rows))):
        left_out = rows[fold::FOLDS]
        predicted[left_out] = _refitted(plan, left_out)
    return predicted, "refitted" if len(rows) <= FOLDS else f"{FOLDS} folds"


def _has_closed_form(model: Model) -> bool:
    """It needs generalised least squares on the direct estimates."""
    return model.type != "record" and model.method != "wang" and not model.finite_population


def _closed_form(unit: stages.Fitted) -> np.ndarray:
    """The coefficients are estimated again without the area; the variances are held as fitted."""
    layout, prediction = replace(unit.layout, reach=None), unit.prediction
    if unit.sample is None or unit.fit is None:
        return np.full(len(layout.modelled), np.nan)
    left_out = deletion(unit.sample, unit.fit, prediction)
    known = np.isfinite(left_out.error)
    unexplained = left_out.variance * (1 - left_out.leverage) - prediction.direct_variance
    unsampled = replace(
        prediction,
        estimate=np.where(known, unit.sample.y - left_out.error, prediction.estimate),
        conditional_variance=np.where(known, unexplained, 0).clip(min=0),
    )
    back = to_published(unsampled, unit.estimates.direct, layout, unit.smoothed.settings.model)
    return np.where(layout.place(known, 0), back.value, np.nan)


def _refitted(plan: stages.Plan, left_out: np.ndarray) -> np.ndarray:
    """Take away the samples of the areas at these positions, and fit everything again."""
    areas = plan.ingested.table.areas
    codes = areas["area"].to_numpy(object)[left_out]
    predicted = pd.Series(np.nan, index=codes)
    try:
        reduced = stages.plan(ingest(_without(plan, codes), plan.product))
        pools = stages.fit_pools(reduced)
    except SaeError:
        return predicted.to_numpy()
    for name in areas["unit"].iloc[left_out].unique():
        try:
            unit = stages.fit(stages.model_variances(reduced.units[name], pools), pools)
        except SaeError:
            continue
        places = match_codes(codes, unit.smoothed.unit.observed.codes)
        found = (places >= 0) & unit.layout.modelled[places]
        predicted[found] = unit.estimates.unlimited[places[found]]
    return predicted.to_numpy()


def _without(plan: stages.Plan, codes: np.ndarray) -> Selection:
    product, selection = plan.product, plan.ingested.selection
    source, tables = product.source, dict(selection.tables)
    rows = tables[source.table]
    gone = match_codes(as_text(get_column(rows, source.area, source.table)), codes) >= 0
    if population := product.population:
        tables[source.table] = rows[~gone]
        others = tables[population.table]
        # An area with no records can learn its unit only from the population table.
        if source.unit and not find_column(others, source.unit):
            areas = plan.ingested.table.areas
            own = as_text(get_column(others, population.area or source.area, population.table))
            units = areas["unit"].to_numpy(object)[match_codes(own, areas["area"])]
            tables[population.table] = others.assign(**{source.unit: units})
    else:
        column = str(find_column(rows, source.estimate or ""))
        tables[source.table] = rows.assign(**{column: rows[column].where(~gone)})
    return Selection(selection.period, tables)

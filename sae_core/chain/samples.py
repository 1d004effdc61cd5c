"""Building what a model sees from smoothed units."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sae_core.chain.smoothing import Smoothed
from sae_core.collinearity import require_full_rank
from sae_core.expression import Columns, parse_expression
from sae_core.formula import Design, parse_formula
from sae_core.models import model_for
from sae_core.observed import Observed
from sae_core.prediction import Fit, Sample
from sae_core.settings import Settings


@dataclass(frozen=True)
class Coding:
    """What turns the columns of any unit into the regressors and scales of one fit."""

    design: Design | None
    typical_scale: float = 1.0
    """Stands in for the effect scale of an area with no sample, where it is zero or missing."""


def coding_for(units: Sequence[Smoothed], settings: Settings) -> Coding:
    observed = Observed.join([s.unit.observed.take(s.modelled) for s in units])
    if observed.records is not None:
        return Coding(None)
    scales = _evaluate(settings.model.effect_scale, observed.data)
    design = parse_formula(settings.model.formula).design(observed.data)
    if scales is None or not observed.sampled.any():
        return Coding(design)
    return Coding(design, float(np.median(scales[observed.sampled])))


def sample_of(smoothed: Smoothed, coding: Coding) -> Sample:
    """The modelled areas of one unit."""
    observed, model = smoothed.unit.observed.take(smoothed.modelled), smoothed.settings.model
    sample = Sample(
        observed.codes,
        observed.direct,
        observed.variance,
        np.empty((len(observed), 0)),
        (),
        sample_size=observed.sample_size,
        size=observed.size,
        parent=observed.parents if model.parent else None,
        records=observed.records,
    )
    if smoothed.variances is None or coding.design is None:
        return sample
    variances = smoothed.variances.take(smoothed.modelled)
    X, terms = coding.design.matrix(observed.data)
    scales = _evaluate(model.effect_scale, observed.data)
    if scales is not None:
        scales = np.where(np.isfinite(scales) & (scales > 0), scales, coding.typical_scale)
    return replace(
        sample,
        y=variances.y,
        variance=variances.variance,
        df=variances.df,
        X=X,
        terms=terms,
        effect_scale=scales,
        weights=_evaluate(model.weights, observed.data),
    )


def join_samples(parts: Sequence[Sample]) -> Sample:
    """Several units as one sample, with or without replicates."""
    first = parts[0]
    arrays: dict[str, Any] = {
        name: np.concatenate([getattr(p, name) for p in parts], axis=0 if name == "X" else -1)
        for name, value in vars(first).items()
        if isinstance(value, np.ndarray)
    }
    records = None if first.records is None else first.records.join([p.records for p in parts])
    return replace(first, **arrays, records=records)


def fit_sample(sample: Sample, settings: Settings) -> Fit:
    if sample.terms:
        require_full_rank(sample.X[sample.sampled], sample.terms)
    return model_for(settings.model.type).fit(sample, settings)


def _evaluate(text: str | None, data: Columns) -> np.ndarray | None:
    return parse_expression(text).evaluate(data).astype(float) if text else None

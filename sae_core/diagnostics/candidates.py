"""Candidate models side by side: how well each predicts, fits and improves on the survey."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np
import pandas as pd

from sae_core import stages
from sae_core.diagnostics.checks import parameter_count
from sae_core.diagnostics.leave_one_out import leave_one_out
from sae_core.diagnostics.precision import Precision, graded, precision
from sae_core.errors import counted, first_few
from sae_core.ingest import ingest
from sae_core.inputs import Inputs, select
from sae_core.product import Product
from sae_core.rules import enforce


@dataclass(frozen=True, eq=False)
class Candidate:
    """What comparing needs of one estimated product."""

    product: Product
    areas: pd.DataFrame
    """By the code of each sampled, modelled area: `direct` and `predicted` on the published scale,
    and `y`, `variance`, `observations` and the log `density` on the model's."""
    how: str
    """How areas were left out."""
    joint: float
    """What the log-likelihood has beyond the areas' own densities; NaN if there is none."""
    parameters: int
    precision: Precision
    warned: int


def evaluate(tables: Inputs, product: Product, period: object = None) -> Candidate:
    """Validate and estimate a product, and leave out each of its areas."""
    ingested = ingest(select(tables, product, period), product)
    enforce(ingested.rule_sets)
    plan = stages.plan(ingested)
    measured = stages.measure_all(plan)
    result = stages.assemble(plan, measured)
    units = [each.benchmarked.fitted for each in measured]
    predicted, how = leave_one_out(plan, units)
    columns = [_likelihood_terms(unit) for unit in units]
    areas = pd.DataFrame(
        np.concatenate(columns), columns=["y", "variance", "observations", "density"]
    ).assign(predicted=predicted, **ingested.table.areas[["area", "direct"]])
    fits = defaultdict(list)
    for unit, terms in zip(units, columns, strict=True):
        if unit.fit:
            fits[unit.pool or id(unit)].append((unit.fit, np.nansum(terms[:, 3])))
    joint = 0.0
    for key, members in fits.items():
        if isinstance(key, int) or len(fits) == 1:
            joint += members[0][0].log_likelihood - sum(density for _, density in members)
        elif product.model.type != "area":
            # A pooled fit's likelihood also counts the units that have their own.
            joint = np.nan
    return Candidate(
        product,
        areas[areas["y"].notna()].set_index("area"),
        how,
        joint,
        sum(parameter_count(members[0][0]) for members in fits.values()),
        precision(graded(result.review, product.publish)),
        int((result.units["warnings"] != "").sum()),
    )


def _likelihood_terms(unit: stages.Fitted) -> np.ndarray:
    terms = np.full((len(unit.layout.modelled), 4), np.nan)
    if sample := unit.sample:
        spread, gap = unit.prediction.total_variance, sample.y - unit.prediction.synthetic
        with np.errstate(all="ignore"):
            density = -(np.log(2 * np.pi * spread) + gap**2 / spread) / 2
        by_record = sample.records is not None
        terms[unit.layout.modelled] = np.c_[
            sample.y,
            np.zeros(len(gap)) if by_record else sample.variance,
            sample.sample_size if by_record else np.ones(len(gap)),
            np.where(np.isfinite(density), density, 0),
        ]
    return terms


def side_by_side(candidates: Mapping[str, Candidate]) -> tuple[pd.DataFrame, list[str]]:
    """One row for each candidate, and notices of what could not be compared."""
    everyone, notices = list(candidates.values()), []
    shared = _in_all([each.areas.index for each in everyone])
    same = len(shared) and all(_agree(each, everyone[0], shared, "direct") for each in everyone)
    predicted = [each.areas.index[each.areas["predicted"].notna()] for each in everyone]
    if same:
        common = _in_all(predicted)
        everywhere = reduce(pd.Index.union, [each.areas.index for each in everyone])
        if len(left := everywhere.difference(common)):
            notices.append(
                f"The leave-one-out errors leave out {counted(len(left), 'area')} that some "
                f"candidate cannot predict from the others: {first_few(left)}."
            )
        predicted = [common] * len(everyone)
    elif len(everyone) > 1:
        notices.append(
            "The candidates do not have the same direct estimates, so their errors cannot be "
            "compared: each is over its own areas."
        )
    peers = max(([b for b in everyone if _comparable(a, b, shared)] for a in everyone), key=len)
    if len(peers) < min(2, len(everyone)):
        peers = []
    if others := [name for name, each in candidates.items() if each not in peers]:
        notices.append(
            f"AIC and BIC are left empty for {first_few(others)}: they compare only likelihoods "
            "of the same observations, with the same transform and sampling variances, and a "
            "Bayesian fit may have none."
        )
    rows = [
        {
            "candidate": name,
            **_errors(each.areas.loc[areas]),
            "loo_method": each.how,
            **_criteria(each, shared, each in peers),
            "direct_cv": each.precision.cv_before,
            "cv": each.precision.cv_after,
            "publishable": each.precision.after[0] / each.precision.areas,
            "units_warned": each.warned,
        }
        for (name, each), areas in zip(candidates.items(), predicted, strict=True)
    ]
    return pd.DataFrame(rows), notices


def _in_all(indexes: Sequence[pd.Index]) -> pd.Index:
    return reduce(pd.Index.intersection, indexes)


def _agree(a: Candidate, b: Candidate, areas: pd.Index, column: str) -> bool:
    return np.allclose(a.areas.loc[areas, column], b.areas.loc[areas, column], rtol=1e-6, atol=0)


def _comparable(a: Candidate, b: Candidate, shared: pd.Index) -> bool:
    """Only independent areas can be dropped from a likelihood one at a time."""
    return all(
        len(shared)
        and np.isfinite(each.joint)
        and (each.product.model.type == "area" or len(each.areas) == len(shared))
        for each in (a, b)
    ) and all(_agree(a, b, shared, column) for column in ("y", "variance", "observations"))


def _errors(areas: pd.DataFrame) -> dict[str, float]:
    error = (areas["direct"] - areas["predicted"]).abs()
    relative = error / areas["direct"].abs().where(areas["direct"] != 0)
    return {
        "areas": len(areas),
        "loo_rmse": float((error**2).mean() ** 0.5),
        "loo_relative_error": float(relative.median()) if relative.notna().any() else np.nan,
    }


def _criteria(candidate: Candidate, shared: pd.Index, comparable: bool) -> dict[str, float]:
    k, areas = candidate.parameters, candidate.areas.loc[shared]
    if not comparable:
        return {"parameters": k, "aic": np.nan, "bic": np.nan}
    deviance = -2 * (areas["density"].sum() + candidate.joint)
    penalty = np.log(areas["observations"].sum())
    return {"parameters": k, "aic": deviance + 2 * k, "bic": deviance + penalty * k}

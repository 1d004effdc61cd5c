"""One unit's rows in each table of a result, as columns."""

from typing import Any

import numpy as np

from sae_core.chain.aggregates import figures
from sae_core.chain.benchmarking import method_of
from sae_core.chain.measuring import intervals
from sae_core.chain.national import Final
from sae_core.transforms import transform_for


def review_columns(final: Final) -> dict[str, np.ndarray]:
    measured = final.measured
    fitted, observed = measured.benchmarked.fitted, measured.unit.observed
    layout, prediction = fitted.layout, fitted.prediction
    mse = final.mse(measured.errors.areas)
    lower, upper = intervals(measured, final.value, mse)
    missing = np.where(layout.available, 0, np.nan)
    transform = transform_for(fitted.smoothed.settings.model.transform)
    bases = np.array(["unavailable", "direct", "synthetic", "model"], dtype=object)
    return {
        "unit": np.full(len(observed), measured.unit.name, dtype=object),
        "area": observed.codes,
        "label": observed.labels,
        "parent": np.asarray(observed.parents),
        "direct": observed.direct,
        "direct_se": np.sqrt(observed.variance),
        "model_estimate": fitted.estimates.value + missing,
        **figures(final.value + missing, mse + missing),
        "lower": lower + missing,
        "upper": upper + missing,
        "gamma": layout.place(prediction.gamma, 1) + missing,
        "basis": bases[2 * layout.modelled + layout.sampled],
        "variance_used": np.where(layout.sampled, layout.variance, np.nan),
        "sample_size": observed.sample_size,
        "size": measured.unit.weights if measured.unit.means else np.full(len(observed), np.nan),
        "synthetic": layout.place(transform.inverse(prediction.synthetic), np.nan),
        "benchmarked": final.benchmarked,
        **{name: layout.place(values, np.nan) for name, values in fitted.details.items()},
    }


def unit_row(final: Final) -> dict[str, Any]:
    measured = final.measured
    unit, fitted = measured.unit, measured.benchmarked.fitted
    settings = fitted.smoothed.settings
    weights = unit.weights * fitted.layout.available
    divisor = np.nan if not weights.any() else weights.sum() if unit.means else 1.0
    before, after = (
        (weights * final.benchmarked) @ v for v in (fitted.estimates.value, final.value)
    )
    adjustment = np.nan
    if final.benchmarked.any():
        adjustment = 0.0 if after == before else (after - before) / (abs(before) or abs(after))
    warnings = dict.fromkeys(map(_sentence, (*fitted.warnings, *measured.benchmarked.warnings)))
    return {
        "unit": unit.name,
        "areas": len(weights),
        "sampled_areas": fitted.layout.sampled.sum(),
        "estimate": weights @ final.value / divisor,
        "se": np.sqrt(final.mse(measured.errors.unit, weights)[0]) / divisor,
        "benchmark_total": final.total,
        "adjustment": adjustment,
        "fit": fitted.kind,
        "area_variance": next(iter(fitted.fit.components.values())) if fitted.fit else np.nan,
        "warnings": "\n".join(warnings),
        "method": settings.model.method,
        "variance_model": settings.variance.model,
        "benchmark_method": method_of(unit),
        "mse_method": settings.mse.method,
    }


def other_rows(final: Final) -> dict[str, list[dict[str, Any]]]:
    """The rows of `coefficients`, `group_checks` and `diagnostics`."""
    fitted = final.measured.benchmarked.fitted
    fit, variances, found = fitted.fit, fitted.smoothed.variances, []
    if fit and fitted.sample:
        terms = getattr(fit, "terms", None) or fitted.sample.terms
        errors = np.sqrt(np.diag(fit.beta_covariance))
        found += [("coefficient", *row) for row in zip(terms, fit.beta, errors, strict=True)]
        found += [("component", name, value, np.nan) for name, value in fit.components.items()]
    if variances:
        found += [("variance model", *row) for row in variances.coefficients]
    names = ("kind", "term", "estimate", "se")
    tables = {
        "coefficients": [dict(zip(names, row, strict=True)) for row in found],
        "group_checks": fitted.group_checks,
        "diagnostics": [vars(diagnostic) for diagnostic in fitted.diagnostics],
    }
    unit = {"unit": final.measured.unit.name}
    return {table: [unit | row for row in rows] for table, rows in tables.items()}


def _sentence(text: str) -> str:
    text = " ".join(text.split()).rstrip(".")
    return f"{text[:1].upper()}{text[1:]}."

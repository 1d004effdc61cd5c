"""What the page shows when it is set to one unit, or to all of them."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict
from typing import Any

import numpy as np
import pandas as pd

from sae_core.diagnostics.precision import precision
from sae_report.attention import Reason, rerun_command
from sae_report.dossier import Dossier
from sae_report.embedding import by_unit, number, numbers, records
from sae_report.revisions import Comparison

_CURVE_POINTS = 41
_TERMS_IN_ALL = 12_000


def views(
    dossier: Dossier,
    areas: pd.DataFrame,
    shown: Sequence[str],
    concerns: Mapping[str, Sequence[Reason]],
    comparisons: Mapping[str, Comparison],
) -> dict[str, Any]:
    """`all`, and `units` with an entry for each of `shown`."""
    result = dossier.result
    grid = _cv_grid(areas, dossier.product.publish.unreliable_cv)
    terms = max(_TERMS_IN_ALL // len(shown), 20)
    coefficients = by_unit(result.coefficients, shown, terms)
    groups, diagnostics = (
        by_unit(result.group_checks, shown, 20),
        by_unit(result.diagnostics, shown, 20),
    )
    term_counts = result.coefficients["unit"].value_counts()
    narrow = {n: areas[n].to_numpy() for n in ("direct_cv", "cv", "grade_before", "grade_after")}
    rows = areas.groupby("unit", sort=False).indices
    units = []
    for unit in result.units[result.units["unit"].isin(shown)].to_dict("records"):
        name = unit["unit"]
        reasons = concerns.get(name, ())
        units.append(
            {
                "name": name,
                **_precision({n: values[rows[name]] for n, values in narrow.items()}, grid),
                "fit": unit["fit"],
                "adjustment": number(unit["adjustment"]),
                "change": {
                    key: number(comparison.units["change"].get(name, np.nan))
                    for key, comparison in comparisons.items()
                },
                "reasons": [reason.text for reason in reasons],
                "command": rerun_command(dossier, name, reasons),
                "coefficients": coefficients[name],
                "terms": int(term_counts.get(name, 0)),
                "groups": groups[name],
                "diagnostics": diagnostics[name],
            }
        )
    everything = {
        **_precision(narrow, grid),
        "units": len(result.units),
        "terms": _across_fits(dossier),
    }
    everything["diagnostics"] = _across_units(result.diagnostics)
    return {"cv_grid": numbers(grid), "all": everything, "units": units}


def _cv_grid(areas: pd.DataFrame, unreliable_cv: float) -> np.ndarray:
    high = np.nan_to_num(areas["direct_cv"].quantile(0.98))
    return np.linspace(0, 1, _CURVE_POINTS) ** 1.5 * np.clip(high, 1.15 * unreliable_cv, None)


def _precision(areas: Mapping[str, np.ndarray], grid: np.ndarray) -> dict[str, Any]:
    found = asdict(precision(areas))
    for side, column in (("before", "direct_cv"), ("after", "cv")):
        found[f"cv_{side}"] = number(found[f"cv_{side}"])
        # An exact zero has no CV, and is as precise as can be.
        cv = np.where(areas[f"grade_{side}"] == 0, np.nan_to_num(areas[column]), areas[column])
        found[f"curve_{side}"] = numbers(np.searchsorted(np.sort(cv), grid, "right") / len(cv), 3)
    return found


def _across_fits(dossier: Dossier) -> list[list[Any]]:
    """For each term: its kind and name, then fits, median, least, greatest and median error."""
    fits = dossier.result.coefficients.drop_duplicates(["kind", "term", "estimate", "se"])
    summary = fits.groupby(["kind", "term"], sort=False).agg(
        fits=("estimate", "size"),
        median=("estimate", "median"),
        least=("estimate", "min"),
        greatest=("estimate", "max"),
        se=("se", "median"),
    )
    return records(summary.reset_index().head(500))


def _across_units(diagnostics: pd.DataFrame) -> list[list[Any]]:
    """For each diagnostic: units, the median statistic, the least p-value, and warnings."""
    summary = diagnostics.groupby("diagnostic", sort=False).agg(
        units=("unit", "size"),
        median=("statistic", "median"),
        least_p=("p_value", "min"),
        warnings=("warns", "sum"),
    )
    return records(summary.reset_index())

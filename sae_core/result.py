"""The tables of a release, less the columns `product`, `period` and `version`."""

from collections.abc import Collection
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

_ERRORS = dict.fromkeys(("estimate", "mse", "se", "cv", "lower", "upper"), "float64")
_ESTIMATES = {
    **dict.fromkeys(("unit", "area", "label"), "str"),
    **dict.fromkeys(("direct", "direct_se", "model_estimate"), "float64"),
    **_ERRORS,
    "gamma": "float64",
    "basis": "str",
    "flag": "str",
    "variance_used": "float64",
}
_DETAILS = {
    "parent": "str",
    **dict.fromkeys(
        (
            "sample_size",
            "size",
            "synthetic",
            "residual",
            "influence",
            "skew_bias",
            "population_variance",
            "population_variance_se",
        ),
        "float64",
    ),
    "benchmarked": "bool",
}

COLUMNS: dict[str, dict[str, str]] = {
    "estimates": _ESTIMATES,
    "units": {
        "unit": "str",
        "areas": "int64",
        "sampled_areas": "int64",
        **dict.fromkeys(("estimate", "se", "benchmark_total", "adjustment"), "float64"),
        "fit": "str",
        "area_variance": "float64",
        "warnings": "str",
        **dict.fromkeys(("method", "variance_model", "benchmark_method", "mse_method"), "str"),
    },
    "aggregates": {"grouping": "str", "member": "str", **_ERRORS, "flag": "str", "areas": "int64"},
    "details": {"unit": "str", "area": "str", **_DETAILS},
    "coefficients": {
        **dict.fromkeys(("unit", "kind", "term"), "str"),
        **dict.fromkeys(("estimate", "se"), "float64"),
    },
    "group_checks": {
        **dict.fromkeys(("unit", "model"), "str"),
        **dict.fromkeys(("group_number", "areas"), "int64"),
        **dict.fromkeys(("sample_size", "observed", "expected", "t"), "float64"),
    },
    "diagnostics": {
        **dict.fromkeys(("unit", "diagnostic"), "str"),
        **dict.fromkeys(("statistic", "df", "p_value"), "float64"),
        "warns": "bool",
        "note": "str",
    },
    "review": {**_ESTIMATES, **_DETAILS},
}
"""The columns of each table, with their pandas types. A missing value is NaN."""


@dataclass(frozen=True, eq=False)
class Result:
    """One product's estimates for one period. All tables but `review` are fit to publish."""

    estimates: pd.DataFrame
    """One row for each area, rounded and suppressed."""
    units: pd.DataFrame
    """One row for each unit. `warnings` has one to a line, and is empty text if there is none."""
    aggregates: pd.DataFrame
    details: pd.DataFrame = field(repr=False)
    """Diagnostics of each area that is not withheld."""
    coefficients: pd.DataFrame = field(repr=False)
    """Of each unit's fit. `kind` is `coefficient`, `component` or `variance model`."""
    group_checks: pd.DataFrame = field(repr=False)
    """Wang's ten groups. `model` is `mean` or `variance`."""
    diagnostics: pd.DataFrame = field(repr=False)
    review: pd.DataFrame = field(repr=False)
    """Every area before rounding and suppression. It is for the office's own reviewers."""
    warnings: tuple[str, ...] = ()
    """About the whole product; those about one unit are in `units`."""


@dataclass(frozen=True)
class Diagnostic:
    """A row of `diagnostics`. If it `warns`, its note becomes a warning on the unit."""

    diagnostic: str
    statistic: float
    df: float = float("nan")
    p_value: float = float("nan")
    warns: bool = False
    note: str = ""


def conform(table: str, frame: pd.DataFrame) -> pd.DataFrame:
    """`frame` with exactly the columns and types of `table`."""
    rows, columns = dict(frame.items()), {}
    for name, kind in COLUMNS[table].items():
        values = rows[name].array if name in rows else np.full(len(frame), np.nan)
        if values.dtype.name != kind:
            values = pd.Series(values, dtype=kind).array
        columns[name] = values.copy()
    return pd.DataFrame(columns, copy=False)


def carried_over(
    old: pd.DataFrame, new: pd.DataFrame, rerun: Collection[str], order: pd.Index
) -> pd.DataFrame:
    """The rerun units' rows of `new` among all other rows of `old`."""
    rows = pd.concat([old[~old["unit"].isin(rerun)], new[new["unit"].isin(rerun)]])
    by_unit = np.argsort(order.get_indexer(rows["unit"]), kind="stable")
    return rows.iloc[by_unit].reset_index(drop=True)

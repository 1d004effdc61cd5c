"""The office's own `[[checks.expectations]]`. A product file never runs code, SQL or a download."""

from collections.abc import Collection, Sequence
from typing import Any

import great_expectations.expectations as gxe
import numpy as np
import pandas as pd
from great_expectations.core import ExpectationValidationResult

from sae_core.errors import ProductError, suggest
from sae_core.product import Expectation, Product
from sae_core.rules import Outcome, Rule, RuleSet
from tasks.suites import fault_of, run_suite

# Listed by name, so that a later Great Expectations cannot add one that runs a query.
_ALLOWED = (
    gxe.ExpectColumnDistinctValuesToBeInSet,
    gxe.ExpectColumnDistinctValuesToContainSet,
    gxe.ExpectColumnDistinctValuesToEqualSet,
    gxe.ExpectColumnKLDivergenceToBeLessThan,
    gxe.ExpectColumnMaxToBeBetween,
    gxe.ExpectColumnMeanToBeBetween,
    gxe.ExpectColumnMedianToBeBetween,
    gxe.ExpectColumnMinToBeBetween,
    gxe.ExpectColumnMostCommonValueToBeInSet,
    gxe.ExpectColumnPairValuesAToBeGreaterThanB,
    gxe.ExpectColumnPairValuesToBeEqual,
    gxe.ExpectColumnPairValuesToBeInSet,
    gxe.ExpectColumnProportionOfNonNullValuesToBeBetween,
    gxe.ExpectColumnProportionOfUniqueValuesToBeBetween,
    gxe.ExpectColumnQuantileValuesToBeBetween,
    gxe.ExpectColumnStdevToBeBetween,
    gxe.ExpectColumnSumToBeBetween,
    gxe.ExpectColumnToExist,
    gxe.ExpectColumnUniqueValueCountToBeBetween,
    gxe.ExpectColumnValueLengthsToBeBetween,
    gxe.ExpectColumnValueLengthsToEqual,
    gxe.ExpectColumnValueZScoresToBeLessThan,
    gxe.ExpectColumnValuesToBeBetween,
    gxe.ExpectColumnValuesToBeDateutilParseable,
    gxe.ExpectColumnValuesToBeInSet,
    gxe.ExpectColumnValuesToBeNull,
    gxe.ExpectColumnValuesToBeUnique,
    gxe.ExpectColumnValuesToMatchRegex,
    gxe.ExpectColumnValuesToMatchRegexList,
    gxe.ExpectColumnValuesToMatchStrftimeFormat,
    gxe.ExpectColumnValuesToNotBeInSet,
    gxe.ExpectColumnValuesToNotBeNull,
    gxe.ExpectColumnValuesToNotBeOutliers,
    gxe.ExpectColumnValuesToNotMatchRegex,
    gxe.ExpectColumnValuesToNotMatchRegexList,
    gxe.ExpectCompoundColumnsToBeUnique,
    gxe.ExpectMulticolumnSumToEqual,
    gxe.ExpectMulticolumnValuesToBeEqual,
    gxe.ExpectSelectColumnValuesToBeUniqueWithinRecord,
    gxe.ExpectTableRowCountToBeBetween,
    gxe.ExpectTableRowCountToEqual,
)
TYPES: dict[str, Any] = {kind.expectation_type: kind for kind in _ALLOWED}

_RUN_AS_CODE = ("row_condition", "condition_parser")
_MACHINERY = (
    "batch_id",
    "catch_exceptions",
    "id",
    "meta",
    "rendered_content",
    "result_format",
    "severity",
    "windows",
)


def check_expectations(product: Product) -> None:
    """Refuse the product if one of its expectations is unknown, malformed or unsafe."""
    for declared in product.checks.expectations:
        _build(declared)


def evaluate_own(
    declared: Sequence[Expectation],
    table: str,
    frame: pd.DataFrame,
    only: Collection[str] | None = None,
) -> list[Outcome]:
    """Test `frame`, whose columns `unit` and `area` name the places that fail.

    A rerun tests all rows, so that sums and counts mean what they do in a release, but is stopped
    by the failing rows of its own units `only`.
    """
    for expectation in declared:
        for column in _columns(expectation):
            if column not in frame:
                raise ProductError(
                    f"[[checks.expectations]] {expectation.type}: {table} has no column "
                    f"{column!r}. {suggest(column, frame.columns)}"
                )
    # A count of rows needs some column to count.
    used = dict.fromkeys(c for expectation in declared for c in _columns(expectation)) or ["area"]
    results = run_suite(frame[list(used)], [_build(expectation) for expectation in declared])
    places = RuleSet(table, frame, ())
    return [_outcome(places, *pair, only) for pair in zip(declared, results, strict=True)]


def _build(declared: Expectation) -> gxe.Expectation:
    place = f"[[checks.expectations]] {declared.type}"
    kind = TYPES.get(declared.type)
    if kind is None:
        raise ProductError(
            f"{place}: not an expectation that a product file can use. "
            f"{suggest(declared.type, TYPES)}"
        )
    known = [key for key in kind.__fields__ if key not in _RUN_AS_CODE + _MACHINERY]
    for key, value in declared.kwargs.items():
        if key in _RUN_AS_CODE:
            raise ProductError(
                f"{place}: {key} is refused, since Great Expectations runs it as code. "
                "Compute the condition as a column of the source, in a view, and test that."
            )
        if key not in known:
            raise ProductError(f"{place}: unknown key {key!r} in kwargs. {suggest(key, known)}")
        if isinstance(value, dict) and "$PARAMETER" in value:
            raise ProductError(f"{place}: give {key} as a value, not as a $PARAMETER")
    try:
        return kind(**declared.kwargs)
    except Exception as error:  # Its validators raise several unrelated classes.
        raise ProductError(f"{place}: {' '.join(str(error).split())}") from None


def _columns(declared: Expectation) -> list[str]:
    kwargs = declared.kwargs
    single = [kwargs[key] for key in ("column", "column_A", "column_B") if key in kwargs]
    return [str(column) for column in (*single, *kwargs.get("column_list", ()))]


def _outcome(
    places: RuleSet,
    declared: Expectation,
    result: ExpectationValidationResult,
    only: Collection[str] | None,
) -> Outcome:
    settings = ", ".join(f"{key} = {value!r}" for key, value in declared.kwargs.items())
    requirement = f"The product's expectation ({settings[:200]}) must hold"
    column = next(iter(_columns(declared)), "area")
    rule = Rule(declared.type, column, "true", requirement, shows=column)
    if result.success:
        return places.outcome(rule, [])
    if failing := result.result.get("unexpected_index_list"):
        if only is not None:
            failing = np.array(failing)[places.frame["unit"].iloc[failing].isin(only)]
        return places.outcome(rule, failing)
    # An expectation of a whole column has no rows to blame.
    fault = fault_of(result)
    observed = str(result.result.get("observed_value"))[:200]
    found = f"It could not be evaluated: {fault}" if fault else f"The value found is {observed}."
    rows = len(places.frame)
    return Outcome(places.table, declared.type, requirement, rows, max(rows, 1), remedy=found)

"""The office's own `[[checks.expectations]]`. A product file never runs code, SQL or a download."""

from collections.abc import Collection, Sequence
from typing import Any

import great_expectations.expectations as gxe
import numpy as np
import pandas as pd
from great_expectations.core import ExpectationValidationResult

from sae_core.errors import ProductError, suggest
from sae_core.ingest import Ingested
from sae_core.intake.joins import joined_source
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

_PLACES = ["unit", "area"]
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


def evaluate_input(run: Ingested) -> list[Outcome]:
    """Test the source's rows as the user wrote them, even in a column called `unit` or `area`."""
    declared, table = _declared(run, "input"), run.table
    if not declared:
        return []
    own = table.columns
    if table.records is not None:
        own, *_ = joined_source(run.selection, run.product, set())
    rows = table.source.assign(**{name: own[name].array for name in _PLACES if name in own})
    return evaluate_own(declared, run.product.source.table, rows, _only(run), table.source)


def evaluate_output(run: Ingested, estimates: pd.DataFrame) -> list[Outcome]:
    return evaluate_own(_declared(run, "output"), "estimates", estimates, _only(run))


def evaluate_own(
    declared: Sequence[Expectation],
    table: str,
    frame: pd.DataFrame,
    only: Collection[str] | None = None,
    places: pd.DataFrame | None = None,
) -> list[Outcome]:
    """Test `frame`. The `unit` and `area` of `places`, by default its own, name the failing rows.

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
    codes = (frame if places is None else places)[_PLACES]
    outcomes = []
    for expectation, result in zip(declared, results, strict=True):
        shown = frame[next(iter(_columns(expectation)), "area")]
        rows = RuleSet(table, codes.assign(value=shown), ())
        outcomes.append(_outcome(rows, expectation, result, only))
    return outcomes


def _declared(run: Ingested, on: str) -> list[Expectation]:
    return [each for each in run.product.checks.expectations if each.on == on]


def _only(run: Ingested) -> Collection[str] | None:
    return run.unit_names if run.is_rerun else None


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
    rule = Rule(declared.type, "value", "true", requirement, shows="value")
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

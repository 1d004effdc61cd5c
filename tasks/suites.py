"""Great Expectations evaluates the rule sets that `sae_core` declares."""

import math
from collections.abc import Iterable, Sequence
from typing import Any

import great_expectations as gx
import great_expectations.expectations as gxe
import pandas as pd
from great_expectations.core import ExpectationValidationResult
from great_expectations.data_context.types.base import (
    DataContextConfig,
    InMemoryStoreBackendDefaults,
    ProgressBarsConfig,
)

from sae_core.rules import Outcome, Rule, RuleSet

# Only the complete format lists every failing row.
_RESULT_FORMAT = {
    "result_format": "COMPLETE",
    "exclude_unexpected_values": True,
    "return_unexpected_index_query": False,
}


def evaluate(rule_sets: Iterable[RuleSet]) -> list[Outcome]:
    """The outcomes that `RuleSet.evaluate` gives, as Great Expectations finds them."""
    outcomes = []
    for rule_set in rule_sets:
        # Great Expectations hashes the frame that it is given, so it gets no more than it needs.
        frame = rule_set.frame[list(dict.fromkeys(rule.column for rule in rule_set.rules))]
        results = run_suite(frame, [_expectation(rule) for rule in rule_set.rules])
        for rule, result in zip(rule_set.rules, results, strict=True):
            if fault := fault_of(result):
                raise RuntimeError(f"the rule {rule.name} could not be evaluated: {fault}")
            failing = [] if result.success else result.result["unexpected_index_list"]
            outcomes.append(rule_set.outcome(rule, failing))
    return outcomes


def run_suite(
    frame: pd.DataFrame, expectations: Sequence[gxe.Expectation]
) -> list[ExpectationValidationResult]:
    """One result for each expectation, in their order. Failing rows are given by position."""
    if not expectations:
        return []
    # A context shared between threads can validate the wrong frame, so each suite has its own.
    context = gx.get_context(
        mode="ephemeral",
        project_config=DataContextConfig(
            store_backend_defaults=InMemoryStoreBackendDefaults(init_temp_docs_sites=False),
            progress_bars=ProgressBarsConfig(globally=False),
            analytics_enabled=False,
        ),
    )
    asset = context.data_sources.add_pandas("sae").add_dataframe_asset("rows")
    batch = asset.add_batch_definition_whole_dataframe("all").get_batch(
        {"dataframe": frame.reset_index(drop=True)}
    )
    numbered = [e.copy(update={"meta": {"position": i}}) for i, e in enumerate(expectations)]
    suite = gx.ExpectationSuite("checks", expectations=numbered)
    results: Any = batch.validate(suite, result_format=_RESULT_FORMAT).results
    return sorted(results, key=lambda result: result.expectation_config.meta["position"])


def fault_of(result: ExpectationValidationResult) -> str | None:
    """Why an expectation could not be evaluated, if it could not."""
    info = result.exception_info or {}
    # The information is either one record, or one for each metric that failed.
    for record in [info] if "raised_exception" in info else info.values():
        if record["raised_exception"]:
            return str(record["exception_message"])
    return None


def _expectation(rule: Rule) -> gxe.Expectation:
    if rule.test == "present":
        return gxe.ExpectColumnValuesToNotBeNull(column=rule.column)
    if rule.test == "unique":
        return gxe.ExpectColumnValuesToBeUnique(column=rule.column)
    if rule.test == "true":
        return gxe.ExpectColumnValuesToBeInSet(column=rule.column, value_set=[True])
    # An open end is an infinite limit, so that a strict rule also refuses infinite values.
    return gxe.ExpectColumnValuesToBeBetween(
        column=rule.column,
        min_value=-math.inf if rule.minimum is None else rule.minimum,
        max_value=math.inf if rule.maximum is None else rule.maximum,
        strict_min=rule.strict,
        strict_max=rule.strict,
    )

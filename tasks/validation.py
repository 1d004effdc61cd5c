"""The checks before and after estimation. A failure names every broken rule."""

import pandas as pd

from sae_core import stages
from sae_core.ingest import Ingested
from sae_core.result import Result
from sae_core.rules import Outcome, require
from tasks.own_expectations import evaluate_own
from tasks.stage import Sealed, stage
from tasks.suites import evaluate

Outcomes = Sealed[list[Outcome]]


@stage("validate input")
def validate_input(ingested: Sealed[Ingested]) -> Outcomes:
    run = ingested.value
    own = _own(run, "input", run.product.source.table, run.table.source)
    return Sealed(require(evaluate(run.rule_sets) + own))


@stage("check output")
def check_output(
    ingested: Sealed[Ingested], plan: Sealed[stages.Plan], result: Sealed[Result], so_far: Outcomes
) -> Outcomes:
    """The outcomes of the whole run."""
    found = evaluate(stages.output_rules(plan.value, result.value))
    own = _own(ingested.value, "output", "estimates", result.value.estimates)
    return Sealed(require(so_far.value + found + own))


def _own(run: Ingested, on: str, table: str, frame: pd.DataFrame) -> list[Outcome]:
    declared = [
        expectation for expectation in run.product.checks.expectations if expectation.on == on
    ]
    return evaluate_own(declared, table, frame, run.unit_names if run.is_rerun else None)

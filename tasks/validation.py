"""The checks before and after estimation. A failure names every broken rule."""

from sae_core import stages
from sae_core.ingest import Ingested
from sae_core.result import Result
from sae_core.rules import Outcome, require
from tasks.own_expectations import evaluate_input, evaluate_output
from tasks.stage import Sealed, stage
from tasks.suites import evaluate

Outcomes = Sealed[list[Outcome]]


@stage("validate input")
def validate_input(ingested: Sealed[Ingested]) -> Outcomes:
    run = ingested.value
    own = evaluate_input(run)
    return Sealed(require(evaluate(run.rule_sets) + own))


@stage("check output")
def check_output(
    ingested: Sealed[Ingested], plan: Sealed[stages.Plan], result: Sealed[Result], so_far: Outcomes
) -> Outcomes:
    """The outcomes of the whole run."""
    found = evaluate(stages.output_rules(plan.value, result.value))
    own = evaluate_output(ingested.value, result.value.estimates)
    return Sealed(require(so_far.value + found + own))

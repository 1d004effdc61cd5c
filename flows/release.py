"""The release flow."""

from functools import partial

from prefect import flow
from prefect.context import FlowRunContext
from prefect.states import State

from flows.notification import HOOKS
from flows.run import Run, carry_out
from sae_core.errors import SaeError
from sae_warehouse.records import Draft
from tasks import progress, reading
from tasks.stage import Sealed
from tasks.summary import Summary


@flow(name="sae-release", flow_run_name="release {product}", persist_result=False, **HOOKS)
def release(
    product: str,
    period: str | None = None,
    force: bool = False,
    reason: str | None = None,
    operator: str | None = None,
) -> State:
    """Estimate every area of one period, and publish a new version if anything has changed."""
    context = FlowRunContext.get()
    if context and context.flow_run and context.flow_run.auto_scheduled:
        operator = operator or "schedule"
    return carry_out(product, partial(_release, period or None, force, reason, operator))


def _release(
    period: str | None, force: bool, reason: str | None, operator: str | None, run: Run
) -> Summary:
    file = run.product_file()
    if file is None:
        raise SaeError(f"a release of {run.product} needs its product file: give it to `sae serve`")
    progress.tell("Reading the input")
    product = Sealed(file.product)
    selection = reading.read_input(run.warehouse, product, period)
    ingested = reading.ingest_input(selection, product)
    warnings = reading.revised_periods(run.warehouse, run.product, selection.value.period)
    result, outcomes = run.estimate(ingested)
    draft = Draft(
        result=result,
        product=file.product,
        product_file=file.text,
        product_path=file.path,
        selection=selection.value,
        fingerprint=ingested.value.fingerprint,
        unit_fingerprints=ingested.value.unit_fingerprints,
        outcomes=outcomes,
        warnings=tuple(warnings),
        reason=reason or None,
        created_by=operator or None,
    )
    # Publishing is when memory peaks, and it needs only the draft.
    del ingested
    return run.publish(draft, force)

"""The rerun flow."""

from functools import partial
from typing import Any, Literal

from prefect import flow
from prefect.states import State

from flows.notification import HOOKS
from flows.product_files import file_as_it_is
from flows.run import Run, carry_out
from sae_core.errors import SaeError, first_few
from sae_core.settings import BenchmarkMethod, Method, VarianceModel
from sae_warehouse.records import Draft, product_fingerprint
from sae_warehouse.stored import changed_units
from tasks import progress, reading
from tasks.stage import Sealed
from tasks.summary import Summary

Unchanged = Literal["as in the product"]
UNCHANGED: Unchanged = "as in the product"


@flow(name="sae-rerun", flow_run_name="rerun {product}", persist_result=False, **HOOKS)
def rerun(
    product: str,
    units: list[str],
    reason: str | None = None,
    operator: str | None = None,
    variance_model: Literal[Unchanged, VarianceModel] = UNCHANGED,
    method: Literal[Unchanged, Method] = UNCHANGED,
    benchmark: Literal[Unchanged, BenchmarkMethod, "none"] = UNCHANGED,
    period: str | None = None,
    changes: dict[str, dict[str, Any]] | None = None,
) -> State:
    """Estimate some units again from the source as it is now, and carry all others over."""
    changes = {section: dict(values) for section, values in (changes or {}).items()}
    for section, key, choice in (
        ("variance", "model", variance_model),
        ("model", "method", method),
        ("benchmark", "method", benchmark),
    ):
        if choice != UNCHANGED:
            changes.setdefault(section, {})[key] = choice
    return carry_out(product, partial(_rerun, units, changes, period or None, reason, operator))


def _rerun(
    units: list[str],
    changes: dict[str, dict[str, Any]],
    period: str | None,
    reason: str | None,
    operator: str | None,
    run: Run,
) -> Summary:
    if not units:
        raise SaeError("a rerun needs at least one unit")
    file = run.product_file()
    progress.tell("Reading the release and the input")
    amended = reading.read_release(run.warehouse, run.product, period)
    head, product = amended.value.release, Sealed(amended.value.recipe.product)
    file = file or file_as_it_is(head)
    selection = reading.read_input(run.warehouse, product, head.period)
    ingested = reading.ingest_input(selection, product, units, changes)
    result, outcomes = run.estimate(ingested, amended)

    now = ingested.value
    warnings = []
    changed = changed_units(amended.value.unit_fingerprints, now.unit_fingerprints)
    if others := [unit for unit in changed if unit not in now.unit_names]:
        warnings.append(
            f"The input of other units has changed too: {first_few(others, 12)}. They are carried "
            "over as they were; the next release picks them up."
        )
    if file and product_fingerprint(file.product) != head.product_fingerprint:
        warnings.append(
            f"{file.path.name} has changed since version {head.base_version}. The rerun used the "
            "product as it was released; the next release uses the file."
        )
    draft = Draft(
        result=result,
        product=product.value,
        product_file=head.product_file,
        product_path=file.path if file else None,
        selection=selection.value,
        fingerprint=now.fingerprint,
        unit_fingerprints=now.unit_fingerprints,
        outcomes=outcomes,
        warnings=tuple(warnings),
        reason=reason or None,
        created_by=operator or None,
        amends=head.version,
        units=now.unit_names,
        changes=changes,
        hold=bool(file and file.product.publish.approval),
    )
    return run.publish(draft)

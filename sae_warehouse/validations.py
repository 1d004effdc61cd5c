"""What the validation rules found, both for releases and for runs that they stopped."""

from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

import pyarrow as pa

from sae_core.rules import Outcome
from sae_warehouse import ledger
from sae_warehouse.connection import Database, connect
from sae_warehouse.statements import statement

FAILURE_COLUMNS = (
    *("product", "period", "created_at", "table_name", "rule", "requirement", "checked", "failed"),
    *("units", "examples", "flow_run_id"),
)


def record_failure(
    warehouse: Path,
    product: str,
    period: str,
    outcomes: Sequence[Outcome],
    flow_run_id: str | None = None,
) -> None:
    """Keep the outcomes of a stopped run. A retry that finds the same adds nothing."""
    run = {"product": product, "period": period, "flow_run_id": flow_run_id and str(flow_run_id)}
    with connect(warehouse, write=True) as db:
        known = db.run("validations/of_stopped_run", **run) if flow_run_id else []
        if as_outcomes(known) != tuple(outcomes):
            add_outcomes(db, outcomes, release_id=None, **run)


def failures(
    warehouse: Path, product: str | None = None, period: str | None = None
) -> Sequence[Any]:
    """Every rule that has stopped a run, oldest first, with the columns `FAILURE_COLUMNS`."""
    with ledger.reading(warehouse) as db:
        if not db.format_version:
            return []
        return db.run("validations/failures", product=product, period=period)


def add_outcomes(db: Database, outcomes: Sequence[Outcome], **run: Any) -> None:
    """Store outcomes under a `release_id`, `product`, `period` and `flow_run_id`."""
    rows = [{**asdict(outcome), "row_number": n} for n, outcome in enumerate(outcomes)]
    for row in rows:
        row["table_name"] = row.pop("table")
        row.update({key: [*map(str, row[key])] for key in ("examples", "units")})
    if rows:
        db.run_on(pa.Table.from_pylist(rows), statement("validations/add"), **run)


def as_outcomes(rows: Sequence[Any]) -> tuple[Outcome, ...]:
    """Stored rows as they were before they were stored."""
    return tuple(
        Outcome(table, rule, requirement, checked, failed, tuple(examples), tuple(units), remedy)
        for table, rule, requirement, checked, failed, examples, units, remedy in rows
    )

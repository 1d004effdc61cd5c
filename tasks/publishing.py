"""The tasks that write: the version, the record of a failure, and the report."""

from pathlib import Path

import sae_report
from sae_core.rules import Outcome
from sae_warehouse import ledger, publishing, stored, validations
from sae_warehouse.connection import connect
from sae_warehouse.records import Draft, Published, Release, Stored
from tasks.stage import Sealed, stage


@stage("publish")
def publish(warehouse: Path, draft: Sealed[Draft], force: bool = False) -> Sealed[Published]:
    """Safe to retry: the warehouse makes at most one version for each flow run."""
    return Sealed(publishing.publish(warehouse, draft.value, force))


@stage("look for an earlier attempt")
def published_by(warehouse: Path, flow_run_id: str) -> Sealed[Stored] | None:
    """What this run had published before it failed, if anything."""
    with connect(warehouse, write=True) as db:
        # The attempt may have failed between the commit and the snapshot.
        db.refresh_snapshot()
        release = ledger.of_run(warehouse, flow_run_id)
        return Sealed(stored.read_release(warehouse, release)) if release else None


@stage("record failure")
def record_failure(
    warehouse: Path, product: str, period: str, outcomes: Sealed[tuple[Outcome, ...]], run: str
) -> None:
    validations.record_failure(warehouse, product, period, outcomes.value, run)


@stage("report")
def write_report(warehouse: Path, release: Sealed[Release]) -> Path:
    version = release.value
    return sae_report.write_report(warehouse, version.product, version.period, version.version)

"""Approving and withdrawing versions. Each adds an event, and deletes nothing."""

from pathlib import Path

from sae_warehouse import ledger
from sae_warehouse.connection import Database, connect
from sae_warehouse.errors import NoRelease, WarehouseError
from sae_warehouse.publishing import show
from sae_warehouse.records import Release, current_user


def approve(
    warehouse: Path, product: str, period: str | None = None, version: int | None = None
) -> Release:
    """Show analysts a pending version: by default that of the latest period."""
    ledger.versions(warehouse, product, period)  # Writing would create a missing warehouse.
    with connect(warehouse, write=True) as db:
        if version is None:
            release = ledger.head(warehouse, product, period)
        else:
            release = ledger.find(warehouse, product, period, version)
        if release.status != "pending":
            waiting = [r for r in ledger.releases(warehouse, product) if r.status == "pending"]
            others = ", ".join(f"--period {r.period} --version {r.version}" for r in waiting)
            raise NoRelease(
                f"{release} does not await approval: it is {release.status}. "
                + (f"These do: {others}." if waiting else "No version of this product does.")
            )
        return _record(db, release, "approved", None)


def withdraw(
    warehouse: Path,
    product: str,
    period: str | None = None,
    version: int | None = None,
    reason: str | None = None,
) -> Release:
    """Take a version back: by default the current one. A pending one is thereby rejected."""
    ledger.versions(warehouse, product, period)
    with connect(warehouse, write=True) as db:
        release = ledger.find(warehouse, product, period, version)
        if not release.stands:
            raise WarehouseError(f"{release} was withdrawn already, by {release.withdrawn_by}.")
        return _record(db, release, "withdrawn", reason)


def _record(db: Database, release: Release, event: str, reason: str | None) -> Release:
    db.run(
        "releases/add_event",
        release_id=release.release_id,
        event=event,
        created_by=current_user(),
        reason=reason or None,
    )
    show(db, release, f"is {event}")
    return ledger.find(db.path, release.product, release.period, release.version)

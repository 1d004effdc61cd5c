"""Turning a draft into a version: all or nothing, and for good."""

import json
import platform
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cache
from importlib import metadata
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa

from sae_core.columns import find_column
from sae_core.errors import counted
from sae_core.result import COLUMNS
from sae_warehouse import ledger, novelty, stored
from sae_warehouse.connection import Database, connect
from sae_warehouse.disclosure import Redactor, public_columns, require_withheld
from sae_warehouse.errors import SnapshotError
from sae_warehouse.input_store import add_inputs
from sae_warehouse.records import (
    Draft,
    Published,
    Release,
    current_user,
    digest,
    product_fingerprint,
)
from sae_warehouse.statements import statement
from sae_warehouse.tables import enum_labels
from sae_warehouse.validations import add_outcomes

PACKAGES = ("sae-pipeline", "numpy", "scipy", "pandas", "formulaic", "pyarrow", "duckdb")


def publish(warehouse: Path, draft: Draft, force: bool = False) -> Published:
    """Store a draft as the next version, unless it repeats one and is not forced.

    A second call with the same `flow_run_id` gives the first one's version. `Overtaken` means
    that the draft rests on something that is no longer the latest.
    """
    require_withheld(draft.result)
    with connect(warehouse, write=True) as db:
        published = _decide(db, draft, force)
        notices = show(db, published.release, "is stored")
    return replace(published, warnings=(*published.warnings, *notices))


def show(db: Database, release: Release, done: str) -> list[str]:
    """Bring the snapshot up to date after something was `done` to a release. Returns notices."""
    try:
        return db.refresh_snapshot()
    except SnapshotError as error:
        raise SnapshotError(
            f"{release} {done}, but {error} Analysts see the earlier state until the next `sae` "
            "command repairs it."
        ) from error


@cache
def software() -> dict[str, str]:
    """The versions of all that the numbers depend on."""
    versions = {"python": platform.python_version()}
    for package in PACKAGES:
        with suppress(metadata.PackageNotFoundError):
            versions[package] = metadata.version(package)
    return versions


def _decide(db: Database, draft: Draft, force: bool) -> Published:
    name, period = draft.product.name, draft.selection.period
    found = ledger.releases(db.path, name, period)
    for release in found:
        if draft.flow_run_id and release.flow_run_id == str(draft.flow_run_id):
            lapsed = [line for line in release.warnings if line.startswith(novelty.LAPSED)]
            return _created(release, lapsed)
    if draft.amends is None and not force and (same := novelty.repeated(db.path, draft, found)):
        return same
    novelty.require_not_overtaken(db.path, draft, found)
    lapsed = novelty.lapsed_overrides(draft, found)
    with db.transaction():
        _store(db, draft, found, lapsed)
    return _created(ledger.releases(db.path, name, period)[-1], lapsed)


def _created(release: Release, warnings: Sequence[str]) -> Published:
    areas = counted(release.areas, "area")
    if release.status == "pending":
        message = f"Stored {release}: {areas}. Analysts see it after `sae approve`."
    elif release.status == "current":
        message = f"Published {release}: {areas}."
    else:
        message = f"This run had made {release}, which has since been {release.status}."
    return Published(release, True, message, tuple(warnings))


def _store(db: Database, draft: Draft, found: Sequence[Release], lapsed: Sequence[str]) -> None:
    result, version = draft.result, len(found) + 1
    amended = None if draft.amends is None else found[draft.amends - 1]
    redactor = Redactor(result.estimates)
    run = {
        "product": draft.product.name,
        "period": draft.selection.period,
        "flow_run_id": draft.flow_run_id and str(draft.flow_run_id),
    }
    product = product_fingerprint(draft.product)
    path = draft.product_path and str(Path(draft.product_path).resolve())
    rerun = [amended.fingerprint, sorted(draft.units), draft.changes] if amended else []
    run_warnings = [
        w for w in dict.fromkeys([*draft.warnings, *lapsed]) if w not in result.warnings
    ]
    period_type, period_number = _period_order(db, draft)
    [(release_id,)] = db.run(
        "releases/add",
        **run,
        version=version,
        period_type=period_type,
        period_number=period_number,
        kind="rerun" if amended else "release",
        amends=draft.amends,
        base_version=amended.base_version if amended else version,
        rerun_units=list(draft.units) if amended else [],
        rerun_changes=json.dumps(draft.changes),
        # A rerun carries the other units over, and they must not slip past their reviewer.
        needs_approval=draft.product.publish.approval
        or draft.hold
        or (amended is not None and amended.status == "pending"),
        read_at=draft.read_at,
        created_by=draft.created_by or current_user(),
        reason=draft.reason or None,
        product_file=draft.product_file,
        product_path=path or (amended and amended.product_path),
        fingerprint=digest([draft.fingerprint, product, *rerun]),
        product_fingerprint=product,
        input_fingerprint=draft.fingerprint,
        software=json.dumps(software()),
        areas=len(result.estimates),
        result_warnings=list(result.warnings),
        run_warnings=run_warnings,
        public_warnings="\n".join(redactor.lines([*result.warnings, *run_warnings])),
    )
    public = public_columns(result, redactor)
    for table, columns in COLUMNS.items():
        frame = getattr(result, table)[list(columns)].assign(**public.get(table, {}))
        _add_rows(db, table, frame.assign(release_id=release_id, row_number=np.arange(len(frame))))

    sources = stored.unit_sources(db.path, amended) if amended else {}
    for unit in draft.units if amended else draft.unit_fingerprints:
        sources[unit] = (draft.unit_fingerprints[unit], version)
    rows = [(release_id, unit, *source) for unit, source in sources.items()]
    names = ["release_id", "unit", "input_fingerprint", "computed_in_version"]
    _add_rows(db, "unit_sources", pd.DataFrame(rows, columns=names))
    add_outcomes(db, draft.outcomes, release_id=release_id, **run)
    add_inputs(db, release_id, draft.selection.tables)


def _add_rows(db: Database, table: str, frame: pd.DataFrame) -> None:
    if len(frame):
        rows = pa.Table.from_pandas(frame, preserve_index=False, nthreads=1)
        db.run_on(rows, statement("releases/add_rows", table=table))


def _period_order(db: Database, draft: Draft) -> tuple[str, float | None]:
    """The period's type, and its place if that type is not ordered as text. Dates are."""
    source, period = draft.product.source, draft.selection.period
    frame = draft.selection.tables[source.table]
    name = source.period and find_column(frame, source.period)
    if not name:
        return "none", None
    if frame[name].dtype.kind in "iuf":
        return "number", float(frame[name].iloc[0])
    if period in (labels := enum_labels(db, source.table, name)):
        return "enum", labels.index(period)
    return "date" if re.match(r"\d{4}-\d\d-\d\d", period) else "text", None

"""Reading a version back, exactly as it was stored."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from sae_core.result import COLUMNS, Result, conform
from sae_core.rules import Outcome
from sae_warehouse import ledger
from sae_warehouse.input_store import read_inputs
from sae_warehouse.records import Release, Stored
from sae_warehouse.statements import statement
from sae_warehouse.validations import as_outcomes

if TYPE_CHECKING:
    from sae_core.history import Recipe
    from sae_core.product import Changes


def read_release(warehouse: Path, release: Release) -> Stored:
    """All that was kept of a version."""
    with ledger.reading(warehouse):
        return Stored(
            release,
            read_result(warehouse, release),
            read_recipe(warehouse, release),
            unit_fingerprints(warehouse, release),
            read_computed_in(warehouse, release),
            read_overrides(warehouse, release),
            read_outcomes(warehouse, release),
        )


def read_result(warehouse: Path, release: Release) -> Result:
    """Its tables, `review` included."""
    with ledger.reading(warehouse) as db:
        tables = {table: read_table(warehouse, release, table) for table in COLUMNS}
        [(warnings,)] = db.run("releases/result_warnings", release_id=release.release_id)
    return Result(**tables, warnings=tuple(warnings))


def read_table(warehouse: Path, release: Release, table: str) -> pd.DataFrame:
    """One table of its result."""
    with ledger.reading(warehouse) as db:
        query = statement("releases/result_table", table=table)
        rows = db.native.sql(query, params={"release_id": release.release_id}).to_arrow_table()
    return conform(table, rows.to_pandas())


def read_recipe(warehouse: Path, release: Release) -> "Recipe":
    """All that is needed to compute it again."""
    from sae_core.history import Amendment, Recipe
    from sae_core.inputs import Selection
    from sae_core.product import Product

    cache: dict[str, pd.DataFrame] = {}
    with ledger.reading(warehouse) as db:
        chain = _lineage(warehouse, release)
        inputs = [Selection(period=r.period, tables=read_inputs(db, r, cache)) for r in chain]
    reruns = zip(inputs[1:], chain[1:], strict=True)
    amendments = tuple(Amendment(selection, r.units, r.changes) for selection, r in reruns)
    return Recipe(Product.from_toml(chain[0].product_file), inputs[0], amendments)


def read_outcomes(warehouse: Path, release: Release) -> tuple[Outcome, ...]:
    """What its validation rules found."""
    with ledger.reading(warehouse) as db:
        return as_outcomes(db.run("validations/of_release", release_id=release.release_id))


def read_computed_in(warehouse: Path, release: Release) -> dict[str, int]:
    """The version that computed each unit."""
    return {unit: version for unit, (_, version) in unit_sources(warehouse, release).items()}


def read_overrides(warehouse: Path, release: Release) -> "dict[str, Changes]":
    """By unit, the changes of reruns that are in force in a version."""
    return overrides_in_force(_lineage(warehouse, release))


def unit_fingerprints(warehouse: Path, release: Release) -> dict[str, str]:
    """Of the input that each unit's rows were computed from."""
    return {unit: digest for unit, (digest, _) in unit_sources(warehouse, release).items()}


def unit_sources(warehouse: Path, release: Release) -> dict[str, tuple[str, int]]:
    """For each unit, the fingerprint of its input and the version that computed it."""
    with ledger.reading(warehouse) as db:
        rows = db.run("releases/unit_sources", release_id=release.release_id)
    return {unit: (digest, version) for unit, digest, version in rows}


def changed_units(old: Mapping[str, object], new: Mapping[str, object]) -> list[str]:
    """The units that differ, or that only one side has."""
    return sorted(unit for unit in {*old, *new} if old.get(unit) != new.get(unit))


def overrides_in_force(chain: Sequence[Release]) -> "dict[str, Changes]":
    """By unit, the changes of its last rerun in a lineage."""
    last = {unit: rerun.changes for rerun in chain for unit in rerun.units}
    return {unit: changes for unit, changes in last.items() if changes}


def _lineage(warehouse: Path, release: Release) -> list[Release]:
    return ledger.lineage(ledger.releases(warehouse, release.product, release.period), release)

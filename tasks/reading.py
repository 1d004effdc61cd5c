"""The tasks that read the warehouse. Each run works from one consistent read of its input."""

from pathlib import Path

from sae_core import inputs
from sae_core.errors import SaeError, first_few
from sae_core.ingest import Ingested, ingest
from sae_core.product import Changes, Product
from sae_warehouse import ledger, stored
from sae_warehouse.errors import PassingError
from sae_warehouse.records import Release, Stored
from sae_warehouse.tables import read_tables
from tasks.stage import Sealed, stage


@stage("read input")
def read_input(
    warehouse: Path, product: Sealed[Product], period: str | None
) -> Sealed[inputs.Selection]:
    tables = read_tables(warehouse, inputs.table_names(product.value))
    return Sealed(inputs.select(tables, product.value, period))


@stage("ingest")
def ingest_input(
    selection: Sealed[inputs.Selection],
    product: Sealed[Product],
    units: list[str] | None = None,
    changes: Changes | None = None,
) -> Sealed[Ingested]:
    return Sealed(ingest(selection.value, product.value, units, changes))


@stage("read release")
def read_release(warehouse: Path, product: str, period: str | None) -> Sealed[Stored]:
    """The version that a rerun amends."""
    return Sealed(stored.read_release(warehouse, ledger.head(warehouse, product, period)))


@stage("compare other periods")
def revised_periods(warehouse: Path, product: str, period: str) -> list[str]:
    """A warning for each other released period whose input is no longer what was released."""
    warnings = []
    tables: dict[tuple[str, ...], inputs.Inputs] = {}
    for release in ledger.releases(warehouse, product):
        if release.status != "current" or release.period == period:
            continue
        try:
            if units := _revised_units(warehouse, release, tables):
                warnings.append(
                    f"The input of period {release.period} has changed since version "
                    f"{release.version} was released, in {first_few(units)}. Release it with "
                    f"--period {release.period} to revise it."
                )
        except PassingError:
            raise
        except SaeError as error:
            warnings.append(
                f"The input of period {release.period} has changed, and can no longer be read as "
                f"version {release.version} read it: {error}"
            )
    return warnings


def _revised_units(
    warehouse: Path, release: Release, read: dict[tuple[str, ...], inputs.Inputs]
) -> list[str]:
    # The release's own product says which columns were its input.
    product = Product.from_toml(release.product_file)
    names = inputs.table_names(product)
    if names not in read:
        read[names] = read_tables(warehouse, names)
    # A source may hold only the recent periods; dropping an old one revises nothing.
    if release.period not in inputs.periods(read[names], product):
        return []
    now = ingest(inputs.select(read[names], product, release.period), product)
    return stored.changed_units(stored.unit_fingerprints(warehouse, release), now.unit_fingerprints)

"""All that a report says, read from the warehouse."""

from dataclasses import dataclass
from pathlib import Path

from sae_core.errors import SaeError
from sae_core.ingest import ingest
from sae_core.inputs import periods, select, table_names
from sae_core.product import Changes, Product
from sae_core.result import Result
from sae_core.rules import Outcome
from sae_report.revisions import Earlier, level
from sae_warehouse import ledger, stored
from sae_warehouse.connection import connect
from sae_warehouse.product_file import ProductFile
from sae_warehouse.records import Release
from sae_warehouse.tables import read_tables

# The line of totals over time reads each period's areas, so a large product gets a shorter one.
_SERIES_PERIODS, _SERIES_AREAS = 12, 1_000_000


@dataclass(frozen=True, eq=False)
class Dossier:
    warehouse: Path
    release: Release
    product: Product
    result: Result
    outcomes: tuple[Outcome, ...]
    reruns: dict[str, Changes]
    """By unit: the settings that reruns changed, and that are in force in this version."""
    earlier_version: Earlier | None
    earlier_product_file: str
    """That of `earlier_version`."""
    earlier_period: Earlier | None
    series: list[tuple[str, float]]
    """The product's total in the periods up to this one."""
    folders: list[Path]
    """Where to look for a file that the product names."""

    @property
    def means(self) -> bool:
        return _means(self.product)

    @property
    def whole(self) -> str:
        """What areas add up to."""
        return "mean" if self.means else "total"


def read_dossier(warehouse: Path, release: Release, file: ProductFile | None = None) -> Dossier:
    """Only the map is taken from `file`, the product file as it is now: it changes no figure."""
    product = Product.from_toml(release.product_file)
    with connect(warehouse):
        result = stored.read_result(warehouse, release)
        outcomes = stored.read_outcomes(warehouse, release)
        reruns = stored.read_overrides(warehouse, release)
        version = ledger.previous_version(warehouse, release)
        earlier = _earlier(warehouse, version, f"version {version.version}") if version else None
        history = _earlier_periods(warehouse, release) or _unreleased(warehouse, release, product)
    means = _means(product)
    series = [(each.name, level(each.areas, means)) for each in reversed(history)]
    if file and file.product.report.map:
        product = product.model_copy(update={"report": file.product.report})
    files = [path for path in (file and file.path, release.product_path) if path]
    return Dossier(
        warehouse,
        release,
        product,
        result,
        outcomes,
        reruns,
        earlier,
        version.product_file if version else release.product_file,
        history[0] if history else None,
        [*series, (release.period, level(result.review, means))],
        # The warehouse and its product files may have moved together.
        [*(Path(path).parent for path in files), warehouse.parent],
    )


def _means(product: Product) -> bool:
    return product.population.target == "mean" if product.population else bool(product.source.size)


def _earlier(warehouse: Path, release: Release, name: str) -> Earlier:
    review = stored.read_table(warehouse, release, "review")
    return Earlier(name, review[["area", "estimate", "mse", "direct_se", "size"]])


def _earlier_periods(warehouse: Path, release: Release) -> list[Earlier]:
    """Latest first."""
    found: list[Earlier] = []
    wanted = max(1, min(_SERIES_PERIODS, _SERIES_AREAS // max(release.areas, 1)))
    while len(found) < wanted and (before := ledger.previous_period(warehouse, release)):
        found.append(_earlier(warehouse, before, before.period))
        release = before
    return found


def _unreleased(warehouse: Path, release: Release, product: Product) -> list[Earlier]:
    """The direct estimates of the period before, so that even a first release shows a jump."""
    if not product.source.period:
        return []
    bare = product.model_copy(update={"benchmark": None, "overrides": {}, "aggregates": ()})
    try:
        tables = read_tables(warehouse, table_names(bare))
        known = periods(tables, bare)
        if release.period not in known[1:]:
            return []
        period = known[known.index(release.period) - 1]
        areas = ingest(select(tables, bare, period), bare).table.areas
    except SaeError:
        # The source is the user's, and may have changed or gone since the release.
        return []
    areas = areas.assign(
        estimate=areas["direct"], mse=areas["variance"], direct_se=areas["variance"].abs() ** 0.5
    )
    return [Earlier(period, areas, released=False)]

"""Which versions there are, and which of them a name, period and number mean."""

import json
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from sae_core.errors import first_few, suggest
from sae_warehouse import migrations
from sae_warehouse.connection import Database, connect
from sae_warehouse.errors import NoRelease
from sae_warehouse.records import Release


@contextmanager
def reading(warehouse: Path) -> Iterator[Database]:
    """A connection for reading releases. Those in an older format are migrated first."""
    with connect(warehouse) as db:
        if not 0 < db.format_version < len(migrations.steps()):
            yield db
            return
    with connect(warehouse, write=True) as db:
        yield db


def releases(
    warehouse: Path, product: str | None = None, period: str | None = None
) -> list[Release]:
    """Versions of any status, in the order of product, period and version."""
    if not Path(warehouse).exists():
        return []
    with reading(warehouse) as db:
        rows = db.run("releases/list", product=product, period=period) if db.format_version else []
    found = []
    for row in rows:
        values = row._asdict()
        values.update({key: json.loads(values[key]) for key in ("changes", "software")})
        values.update({key: tuple(values[key]) for key in ("units", "warnings")})
        found.append(Release(**values))
    return found


def versions(warehouse: Path, product: str, period: str | None = None) -> list[Release]:
    """As `releases`, but it is an error if there are none."""
    if not Path(warehouse).exists():
        raise NoRelease(
            f"{product!r} has no release: there is no warehouse at {Path(warehouse).resolve()}. "
            "--warehouse or SAE_WAREHOUSE names another."
        )
    found = releases(warehouse, product)
    if not found:
        others = suggest(product, {release.product for release in releases(warehouse)})
        advice = f"{others} `sae release` makes one.".strip()
        raise NoRelease(f"{product!r} has no release in {warehouse}. {advice}")
    chosen = [release for release in found if period in (None, release.period)]
    if not chosen:
        known = first_few(dict.fromkeys(release.period for release in reversed(found)), 12)
        raise NoRelease(f"{product!r} has no release for period {period!r}. It has {known}.")
    return chosen


def find(
    warehouse: Path, product: str, period: str | None = None, version: int | None = None
) -> Release:
    """By default the current version of the latest period, or else its pending one."""
    found = versions(warehouse, product, period)
    if version is None:
        newest = _head(found)
        current = (r for r in found if r.period == newest.period and r.status == "current")
        return next(current, newest)
    last = found[-1]
    for release in found:
        if (release.period, release.version) == (last.period, version):
            return release
    raise NoRelease(
        f"{product}, period {last.period} has no version {version}; its last is {last.version}. "
        "`sae history` lists them."
    )


def head(warehouse: Path, product: str, period: str | None = None) -> Release:
    """What a rerun amends: the newest version that is not withdrawn, approved or not."""
    return _head(versions(warehouse, product, period))


def previous_version(warehouse: Path, release: Release) -> Release | None:
    """The last version before it that was published and still stands."""
    found = releases(warehouse, release.product, release.period)[: release.version - 1]
    return next((r for r in reversed(found) if r.status in ("current", "superseded")), None)


def previous_period(warehouse: Path, release: Release) -> Release | None:
    """The current version of the last period before it that has one."""
    found = releases(warehouse, release.product)
    earlier = found[: [r.period for r in found].index(release.period)]
    return next((r for r in reversed(earlier) if r.status == "current"), None)


def of_run(warehouse: Path, flow_run_id: str) -> Release | None:
    """The version that a flow run made."""
    return next((r for r in releases(warehouse) if r.flow_run_id == str(flow_run_id)), None)


def newest_standing(found: Sequence[Release]) -> Release | None:
    """The last of these that nobody has withdrawn."""
    return next((release for release in reversed(found) if release.stands), None)


def lineage(found: Sequence[Release], release: Release) -> list[Release]:
    """Out of its period's versions: the release that it descends from, then each rerun."""
    by_version = {r.version: r for r in found}
    chain = [release]
    while (amends := chain[-1].amends) is not None:
        chain.append(by_version[amends])
    return chain[::-1]


def _head(found: Sequence[Release]) -> Release:
    # The period is the latest whatever became of it: acting on an earlier one would surprise.
    last = found[-1]
    newest = newest_standing([release for release in found if release.period == last.period])
    if newest is None:
        raise NoRelease(
            f"every version of {last.product}, period {last.period} has been withdrawn. Name "
            "another period with --period or a version with --version, or make a new release."
        )
    return newest

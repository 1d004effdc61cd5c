"""Whether a draft makes a new version, given the versions of its period that came before."""

import json
from collections.abc import Sequence
from datetime import UTC, datetime
from pathlib import Path

from sae_core.product import overrides_toml, settings_for
from sae_warehouse import ledger, stored
from sae_warehouse.agreement import differences
from sae_warehouse.errors import Overtaken
from sae_warehouse.records import Draft, Published, Release, product_fingerprint

LAPSED = "An override has lapsed"


def repeated(warehouse: Path, draft: Draft, found: Sequence[Release]) -> Published | None:
    """The version that a release would only repeat, if there is one.

    It repeats the newest standing version, or one that was withdrawn and not made again since.
    Going back to the input of an older version is a change like any other.
    """
    return _same_recipe(warehouse, draft, found) or _withdrawn_figures(warehouse, draft, found)


def _same_recipe(warehouse: Path, draft: Draft, found: Sequence[Release]) -> Published | None:
    head = ledger.newest_standing(found)
    product = product_fingerprint(draft.product)
    alike = [release for release in found if release.product_fingerprint == product]
    if head is not None and head in alike and _has_input(warehouse, draft, found, head):
        moved = _numbers_moved(warehouse, draft, found[head.base_version - 1])
        if moved and head.kind == "release":
            return None
        waits = ", which awaits `sae approve`" if head.status == "pending" else ""
        return _declined(
            head, f"No change: the input and product are those of {head}{waits}.", moved
        )
    for release in reversed(alike):
        # Withdrawing a rerun condemns its input only if new input is all that it brought.
        chain = ledger.lineage(found, release)
        if release.kind == "rerun" and (
            stored.overrides_in_force(chain) or chain[0].input_fingerprint == draft.fingerprint
        ):
            continue
        if _has_input(warehouse, draft, found, release):
            if release.stands:
                return None
            moved = _numbers_moved(warehouse, draft, chain[0])
            return _declined(release, _was_withdrawn(release, "product"), moved)
    return None


def _withdrawn_figures(warehouse: Path, draft: Draft, found: Sequence[Release]) -> Published | None:
    """A withdrawal holds against its figures, whichever product or software gives them again."""
    head = ledger.newest_standing(found)
    if all(release.stands for release in found):
        return None
    # Figures that stand now are not brought back, so the head is asked first.
    for release in filter(None, (head, *reversed(found))):
        if _has_input(warehouse, draft, found, release) and not _differs(warehouse, draft, release):
            if release.stands:
                return None
            # A rerun that changed no figure leaves the matter to the version that it amends.
            if release.amends is None or _differs(warehouse, draft, found[release.amends - 1]):
                return Published(release, False, _was_withdrawn(release, "figures"))
    return None


def _was_withdrawn(release: Release, same: str) -> str:
    return (
        f"No change: the input and {same} are those of {release}, which was withdrawn. "
        "`sae release --force` publishes them again."
    )


def require_not_overtaken(warehouse: Path, draft: Draft, found: Sequence[Release]) -> None:
    """Refuse a draft that would undo what was published while it was being computed."""
    head = ledger.newest_standing(found)
    if draft.amends is not None and (head is None or head.version != draft.amends):
        now = f"version {head.version} stands now" if head else "none stands now"
        raise Overtaken(
            f"this rerun amends version {draft.amends} of {draft.product.name}, but {now}. "
            "Nothing was published. Start the rerun again."
        )
    if head is None or draft.read_at is None:
        return
    for release in ledger.lineage(found, head):
        # A time in the future came from a wrong clock, and must not stop every run until then.
        meanwhile = draft.read_at < release.read_at <= datetime.now(UTC)
        if not meanwhile or release.input_fingerprint == draft.fingerprint:
            continue
        sources = stored.unit_fingerprints(warehouse, release)
        changed = set(stored.changed_units(sources, draft.unit_fingerprints))
        for units in (release.units, draft.units):
            changed = changed.intersection(units) if units else changed
        if changed:
            raise Overtaken(
                f"{release} was made from newer input while this run was under way. Nothing was "
                "published. Start the run again."
            )


def lapsed_overrides(draft: Draft, found: Sequence[Release]) -> list[str]:
    """Warnings of the changes of reruns that this draft ends, and its product does not make."""
    head = ledger.newest_standing(found)
    in_force = stored.overrides_in_force(ledger.lineage(found, head)) if head else {}
    warnings = []
    for unit, changes in in_force.items():
        if draft.amends is not None and unit not in draft.units:
            continue
        settings = settings_for(draft.product, unit, draft.changes).model_dump()
        lapsed = [
            f"{section}.{key} = {json.dumps(value)}"
            for section, values in changes.items()
            for key, value in values.items()
            if (settings[section] or {"method": "none"}).get(key) != value
            and key not in draft.changes.get(section, {})
        ]
        if lapsed:
            warnings.append(
                f"{LAPSED}: a rerun had set {', '.join(lapsed)} for unit {unit}. To keep "
                f"it, add to the product file:\n{overrides_toml((unit,), changes).strip()}"
            )
    return warnings


def _has_input(warehouse: Path, draft: Draft, found: Sequence[Release], release: Release) -> bool:
    """Whether every unit of a version was computed from the draft's input."""
    if draft.fingerprint not in {r.input_fingerprint for r in ledger.lineage(found, release)}:
        return False
    return release.kind == "release" or (
        stored.unit_fingerprints(warehouse, release) == dict(draft.unit_fingerprints)
    )


def _numbers_moved(warehouse: Path, draft: Draft, base: Release) -> bool:
    """Whether the input and product of `base` now give other figures than they gave then."""
    return base.input_fingerprint == draft.fingerprint and _differs(warehouse, draft, base)


def _differs(warehouse: Path, draft: Draft, old: Release) -> bool:
    return any(
        differences(table, stored.read_table(warehouse, old, table), getattr(draft.result, table))
        for table in ("estimates", "units", "aggregates")
    )


def _declined(release: Release, message: str, moved: bool) -> Published:
    undone = "the rerun" if release.stands else "the withdrawal"
    warning = (
        "The software now gives other numbers for the same input and product. They were not "
        f"published, since that would undo {undone}; `sae release --force` does."
    )
    return Published(release, False, message, (warning,) if moved else ())

"""What a run tells people when it ends, in the terminal and in the UI."""

from dataclasses import dataclass
from pathlib import Path

from sae_core.errors import counted
from sae_core.result import Result
from sae_warehouse.records import Release


@dataclass(frozen=True)
class Summary:
    """Plain text throughout: whoever shows it escapes it."""

    release: Release
    created: bool
    headline: str
    facts: tuple[tuple[str, str], ...] = ()
    warnings: tuple[str, ...] = ()
    """About the whole run."""
    unit_warnings: tuple[str, ...] = ()
    permanent: str = ""
    """The lines of a product file that would keep a rerun's changes."""
    report: Path | None = None


def facts_of(result: Result, units: tuple[str, ...] = ()) -> tuple[tuple[str, str], ...]:
    """The areas and their precision: of `units`, or of all."""
    rows = result.review[result.review["unit"].isin(units)] if units else result.review
    bases = ", ".join(f"{n:,} {basis}" for basis, n in rows["basis"].value_counts().items())
    flags = ", ".join(f"{n:,} {flag}" for flag, n in rows["flag"].value_counts().items())
    facts = [
        ("Areas", f"{len(rows):,} in {counted(rows['unit'].nunique(), 'unit')}: {bases}"),
        ("Flags", flags),
    ]
    both = rows[(rows["direct"].abs() > 0) & rows["direct_se"].notna() & rows["cv"].notna()]
    if len(both):
        direct = (both["direct_se"] / both["direct"].abs()).median()
        facts.append(
            ("Precision", f"median CV {direct:.1%} direct, {both['cv'].median():.1%} published")
        )
    return tuple(facts)


def unit_warnings_of(result: Result, units: tuple[str, ...] = ()) -> tuple[str, ...]:
    return tuple(
        f"{unit}: {warning}"
        for unit, warnings in zip(result.units["unit"], result.units["warnings"], strict=True)
        if not units or unit in units
        for warning in warnings.splitlines()
    )

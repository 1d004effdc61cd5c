"""What goes into a publication, and what is known of a stored one."""

from __future__ import annotations

import datetime as dt
import getpass
import hashlib
import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

if TYPE_CHECKING:
    from sae_core.history import Recipe
    from sae_core.inputs import Selection
    from sae_core.product import Changes, Product
    from sae_core.result import Result
    from sae_core.rules import Outcome

Status = Literal["current", "superseded", "withdrawn", "pending", "replaced", "rejected"]


@dataclass(frozen=True)
class Release:
    """One version of a product for one period."""

    release_id: int
    product: str
    period: str
    version: int
    status: Status
    """A version that awaits approval is `pending`. It becomes `replaced` if a later one comes,
    and `rejected` if it is withdrawn. Analysts never see these three."""
    kind: Literal["release", "rerun"]
    amends: int | None
    base_version: int
    """The release that this version descends from: itself, unless it is a rerun."""
    units: tuple[str, ...]
    changes: Changes
    read_at: dt.datetime
    created_at: dt.datetime
    created_by: str
    reason: str | None
    product_file: str = field(repr=False)
    product_path: str | None
    fingerprint: str
    product_fingerprint: str
    input_fingerprint: str
    software: Mapping[str, str]
    flow_run_id: str | None
    areas: int
    warnings: tuple[str, ...]
    approved_at: dt.datetime | None
    approved_by: str | None
    withdrawn_at: dt.datetime | None
    withdrawn_by: str | None
    withdrawal_reason: str | None

    @property
    def stands(self) -> bool:
        """Whether nobody has withdrawn it."""
        return self.withdrawn_at is None

    def __str__(self) -> str:
        return f"{self.product}, period {self.period}, version {self.version}"


@dataclass(frozen=True)
class Stored:
    """A version with all that was kept of it."""

    release: Release
    result: Result
    recipe: Recipe
    unit_fingerprints: dict[str, str]
    """Of the input that each unit's rows were computed from."""
    computed_in: dict[str, int]
    overrides: dict[str, Changes]
    """By unit: the changes of reruns that are in force."""
    outcomes: tuple[Outcome, ...]


@dataclass(frozen=True)
class Draft:
    """A result that passed its checks, with all that is needed to make it again."""

    result: Result
    product: Product
    product_file: str
    selection: Selection
    fingerprint: str
    """Of the input alone."""
    unit_fingerprints: Mapping[str, str]
    outcomes: Sequence[Outcome] = ()
    warnings: Sequence[str] = ()
    """About the run, beyond those of the result."""
    reason: str | None = None
    created_by: str | None = None
    flow_run_id: str | None = None
    read_at: dt.datetime | None = None
    """The time, with its zone, just before the input was read."""
    amends: int | None = None
    """For a rerun, the version that it amends. `units` and `changes` are also a rerun's."""
    units: Sequence[str] = ()
    changes: Changes = field(default_factory=dict)
    product_path: Path | None = None
    """Where the product file is. By default a rerun keeps that of the version it amends."""
    hold: bool = False
    """Wait for approval even if the product does not ask for it."""


@dataclass(frozen=True)
class Published:
    """What came of a draft. Unless `created`, `release` is the version that it would repeat."""

    release: Release
    created: bool
    message: str
    warnings: tuple[str, ...] = ()


def digest(value: Any) -> str:
    """The SHA-256 of JSON data, whatever the order of its keys."""
    return hashlib.sha256(json.dumps(value, sort_keys=True, default=str).encode()).hexdigest()


def product_fingerprint(product: Product) -> str:
    """A digest of what a product means. When it runs is no part of that.

    Defaults are left out, so that a key added by a later sae-pipeline changes no fingerprint.
    """
    return digest(product.model_dump(mode="json", exclude_defaults=True, exclude={"schedule"}))


def current_user() -> str:
    """The account that runs this process."""
    try:
        return getpass.getuser()
    except (KeyError, OSError):  # A container may run under a number with no name.
        return "unknown"

"""How a release differs from the version before it, and from the period before."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from sae_core.codes import match_codes

JUMP = 0.15
"""A product's total that moves by more than this share may have changed its meaning."""
UNIT_JUMP = 0.25
"""The same for one unit, beyond what all units share."""
JUMP_ERRORS = 4
"""Between periods, a jump must also exceed this many standard errors, taken generously."""
UNIT_REVISION = 0.05
"""A unit's total that moves by more than this share between versions needs a look."""


@dataclass(frozen=True, eq=False)
class Earlier:
    """The areas of something to compare with."""

    name: str
    """Such as `version 2` or `2018`."""
    areas: pd.DataFrame
    """area, estimate, mse, direct_se and size."""
    released: bool = True
    """False for the direct estimates of a period that is only in the source."""


@dataclass(frozen=True, eq=False)
class Comparison:
    """Totals are over the areas with a figure on both sides, so that a new code is no change."""

    name: str
    released: bool
    earlier: np.ndarray
    """The earlier estimate of each area of this release."""
    change: np.ndarray
    """As a share of the earlier estimate."""
    before: float
    after: float
    total_change: float
    jumps: bool
    units: pd.DataFrame
    """By unit: `change`, and `jumps` if that stands out from the product's."""
    matched: int
    rose: int
    fell: int
    median_change: float
    """The median size of the change, over the areas that changed."""
    added: np.ndarray
    removed: np.ndarray


def compare(areas: pd.DataFrame, earlier: Earlier, means: bool, same_period: bool) -> Comparison:
    """`means`: areas add up as a mean weighted by size, not as a sum."""
    codes = earlier.areas["area"].to_numpy(object)
    position = match_codes(areas["area"].to_numpy(object), codes)
    old = earlier.areas.reset_index(drop=True).reindex(position).reset_index(drop=True)
    was, now = old["estimate"].to_numpy(), areas["estimate"].to_numpy()
    both = np.isfinite(was) & np.isfinite(now)
    parts = pd.concat([_parts(old, means, "old"), _parts(areas, means, "new")], axis=1)[both]
    whole = _totals(parts.sum().to_frame().T, means).iloc[0]
    units = _totals(parts.groupby(areas["unit"][both], sort=False).sum(), means)
    noise = 0 if same_period else JUMP_ERRORS
    jumps = bool(abs(whole["change"]) > JUMP and whole["errors"] > noise)
    # After a jump of the whole product, only a unit that moved otherwise is news.
    common = whole["new"] / whole["old"] if jumps else 1.0
    gap = (units["new"] - common * units["old"]).abs()
    limit = (UNIT_REVISION if same_period else UNIT_JUMP) * (common * units["old"]).abs()
    spread = np.sqrt(units["new_variance"] + common**2 * units["old_variance"])
    units["jumps"] = (gap > limit) & (gap > noise * spread) & units["change"].notna()
    change = _share(was, now)
    moved = both & (change != 0)
    sizes = np.abs(change[moved & np.isfinite(change)])
    return Comparison(
        earlier.name,
        earlier.released,
        was,
        change,
        float(whole["old"]),
        float(whole["new"]),
        float(whole["change"]),
        jumps,
        units[["change", "jumps"]],
        int(both.sum()),
        int((moved & (now > was)).sum()),
        int((moved & (now < was)).sum()),
        float(np.median(sizes)) if len(sizes) else np.nan,
        areas["area"].to_numpy(object)[position < 0],
        np.delete(codes, position[position >= 0]),
    )


def level(areas: pd.DataFrame, means: bool) -> float:
    """The sum of the areas that have an estimate, or their mean."""
    sums = _parts(areas, means, "all")[areas["estimate"].notna().to_numpy()].sum()
    if not sums["all_weight"]:
        return np.nan
    return float(sums["all"] / (sums["all_weight"] if means else 1))


def _parts(areas: pd.DataFrame, means: bool, side: str) -> pd.DataFrame:
    weight = areas["size"].fillna(0).to_numpy() if means else np.ones(len(areas))
    # Model errors are correlated within a unit; the direct variances bound what they add up to.
    variance = np.fmax(areas["mse"].to_numpy(), areas["direct_se"].to_numpy() ** 2)
    return pd.DataFrame(
        {
            side: weight * areas["estimate"].to_numpy(),
            f"{side}_variance": weight**2 * variance,
            f"{side}_weight": weight,
        }
    )


def _totals(sums: pd.DataFrame, means: bool) -> pd.DataFrame:
    for side in ("old", "new") if means else ():
        sums[side] /= sums[f"{side}_weight"]
        sums[f"{side}_variance"] /= sums[f"{side}_weight"] ** 2
    sums["change"] = _share(sums["old"].to_numpy(), sums["new"].to_numpy())
    spread = np.sqrt(sums["old_variance"] + sums["new_variance"])
    sums["errors"] = (sums["new"] - sums["old"]).abs() / spread
    return sums


def _share(old: np.ndarray, new: np.ndarray) -> np.ndarray:
    """The change as a share of the old figure; NaN from zero, unless nothing changed."""
    return np.where(
        np.isclose(old, new, rtol=1e-9, atol=0),
        0.0,
        (new - old) / np.where(old == 0, np.nan, np.abs(old)),
    )

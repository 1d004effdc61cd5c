"""The units that need a look, worst first, each with its reasons and a command to rerun it."""

import json
import os
import re
import shlex
import subprocess
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from sae_core.errors import ProductError
from sae_core.product import Changes
from sae_report.dossier import Dossier
from sae_report.revisions import Comparison
from sae_report.unit_methods import settings_of
from sae_report.wording import signed_percent

LARGE_ADJUSTMENT = 0.05

# What a reason does to the figures decides its rank; within a rank, the larger departure is first.
_NO_MODEL, _MOVED, _ZERO_VARIANCE, _ADJUSTED, _MISFIT, _OUTLYING, _OTHER = range(7, 0, -1)
_NO_VARIANCE = re.compile("(estimated a[st]|second peak at) zero")
_DIAGNOSTICS = {
    "pooled_goodness_of_fit": (_MISFIT, "model.scope=unit"),
    "variance_model_groups": (_MISFIT, "variance.model=direct"),
    "mean_model_groups": (_MISFIT, None),
    "low_areas_share": (_MISFIT, None),
    "outliers": (_OUTLYING, None),
    "normality": (_OUTLYING, None),
}


@dataclass(frozen=True, order=True)
class Reason:
    rank: int
    size: float
    text: str = field(compare=False)
    remedy: str | None = field(default=None, compare=False)
    """A setting to try, as `section.key=value`."""


def concerns(dossier: Dossier, comparisons: Sequence[Comparison]) -> dict[str, list[Reason]]:
    """The reasons of each unit that has any. Units and reasons are both worst first."""
    result = dossier.result
    found: dict[str, list[Reason]] = defaultdict(list)
    alarms = result.diagnostics[result.diagnostics["warns"]]
    by_note = {(row["unit"], _gist(row["note"])): row for row in alarms.to_dict("records")}
    units = result.units
    odd = (units["warnings"].fillna("") != "") | (units["adjustment"].abs() > LARGE_ADJUSTMENT)
    labels = _outliers_labels(dossier)
    for unit in units[odd].fillna({"warnings": ""}).to_dict("records"):
        found[unit["unit"]] += _own_reasons(unit, by_note, labels)
    for comparison in comparisons:
        moved = comparison.units[comparison.units["jumps"]]
        for name, change in moved["change"].items():
            text = f"Its {dossier.whole} moved by {signed_percent(change)} since {comparison.name}"
            if comparison.jumps:
                text += f", against {signed_percent(comparison.total_change)} for all units"
            found[name].append(Reason(_MOVED, abs(change), f"{text}."))
    ranked = {unit: sorted(reasons, reverse=True) for unit, reasons in found.items() if reasons}
    return dict(sorted(ranked.items(), key=lambda item: item[1], reverse=True))


def _outliers_labels(dossier: Dossier) -> dict[str, str]:
    review = dossier.result.review
    far = review[(review["residual"].abs() > 2) & review["label"].notna()]
    return dict(zip(far["area"], far["label"], strict=True))


def _labelled(note: str, labels: dict[str, str]) -> str:
    """A note that ends in a list of areas, with their names beside their codes."""
    start, colon, places = note.partition(": ")
    parts = re.split(r"(, | and |\.$)", places)
    return start + colon + "".join(f"{p} ({labels[p]})" if p in labels else p for p in parts)


def _own_reasons(
    unit: dict[Any, Any], by_note: dict[Any, dict[Any, Any]], labels: dict[str, str]
) -> Iterator[Reason]:
    for text in unit["warnings"].splitlines():
        if alarm := by_note.get((unit["unit"], _gist(text))):
            rank, remedy = _DIAGNOSTICS.get(alarm["diagnostic"], (_OUTLYING, None))
            text = _labelled(text, labels)
            yield Reason(rank, -float(np.nan_to_num(alarm["p_value"])), text, remedy)
        elif unit["fit"] == "direct" and "failed" in text:
            yield Reason(_NO_MODEL, unit["areas"], text, "model.scope=pooled")
        elif _NO_VARIANCE.search(text):
            yield Reason(_ZERO_VARIANCE, unit["areas"], text, "model.method=hirose-lahiri")
        else:
            yield Reason(_OTHER, unit["areas"], text)
    # A move within the error of the unit's total is what a noisy total leads one to expect.
    expected = abs(unit["adjustment"] * unit["estimate"]) < unit["se"]
    if abs(unit["adjustment"]) > LARGE_ADJUSTMENT and not expected:
        text = f"Benchmarking moved its areas by {signed_percent(unit['adjustment'])}."
        yield Reason(_ADJUSTED, abs(unit["adjustment"]), text)


def _gist(text: str) -> str:
    """What a diagnostic's note and the warning made from it have in common."""
    return " ".join(text.lower().split()).rstrip(".")


def rerun_command(dossier: Dossier, unit: str, reasons: Sequence[Reason] = ()) -> str:
    """`sae rerun` for this unit, with the first remedy that its settings allow.

    It repeats the changes of the unit's last rerun, which a new one would otherwise undo.
    """
    words = ["sae", "rerun", dossier.product.name, "--unit", unit]
    if dossier.product.source.period:
        words += ["--period", dossier.release.period]
    changes = dossier.reruns.get(unit, {})
    remedies = (_with(dossier, unit, changes, r.remedy) for r in reasons if r.remedy)
    for assignment in _assignments(next(filter(None, remedies), changes)):
        words += ["--set", assignment]
    if dossier.warehouse.resolve() != Path.cwd().resolve() / "warehouse.duckdb":
        words += ["--warehouse", str(dossier.warehouse.resolve())]
    return subprocess.list2cmdline(words) if os.name == "nt" else shlex.join(words)


def _with(dossier: Dossier, unit: str, changes: Changes, remedy: str) -> Changes | None:
    """`changes` and the remedy; None if that is refused, or would change nothing."""
    section, key, value = re.split("[.=]", remedy)
    product, units = dossier.product, dossier.result.units
    remedied = {**changes, section: {**changes.get(section, {}), key: value}}
    try:
        now = settings_of(product, unit, changes)
        settings_of(product, unit, remedied)
    except ProductError:
        return None
    if key == "scope":
        sampled = units.loc[units["unit"] == unit, "sampled_areas"].iloc[0]
        if len(units) == 1 or sampled < now.model.min_areas:
            return None
    return remedied if getattr(getattr(now, section), key) != value else None


def _assignments(changes: Mapping[str, Any], prefix: str = "") -> Iterator[str]:
    """As `--set` reads them: TOML values, with no quotes round a plain word."""
    for key, value in changes.items():
        if isinstance(value, Mapping) and value:
            yield from _assignments(value, f"{prefix}{key}.")
        elif isinstance(value, str) and re.fullmatch("(?!true$|false$)[a-z][a-z0-9_-]*", value):
            yield f"{prefix}{key}={value}"
        else:
            yield f"{prefix}{key}={json.dumps(value, ensure_ascii=False)}"

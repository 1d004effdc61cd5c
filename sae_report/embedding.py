"""The data that the page's scripts draw, bounded in size however large the release is."""

import json
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

MAX_AREAS = 8_000
"""Rows of the table of areas. Every count and summary still uses all areas."""
MAX_UNITS = 300
"""Units with a view of their own."""
_EXTREMES = 150
_MAX_TEXT = 80

_FULL = (
    *("direct", "estimate", "lower", "upper", "synthetic", "published", "sample_size"),
    *("version_was", "period_was", "version_change", "period_change"),
)
_ROUGH = (
    *("direct_cv", "cv", "gamma", "residual", "influence", "score", "unit_score"),
    *("direct_variance", "variance_used", "adjustment"),
)


def as_script(data: Any) -> str:
    """JSON that no label can break out of a script element: every `<` is escaped."""
    text = json.dumps(data, separators=(",", ":"), allow_nan=False, ensure_ascii=False)
    for character in "<>&\u2028\u2029":
        text = text.replace(character, f"\\u{ord(character):04x}")
    return text


def numbers(values: Any, digits: int = 4) -> list[float | None]:
    """To `digits` significant figures but with every whole digit; None for what is not finite."""
    values = np.asarray(values, dtype=float)
    with np.errstate(all="ignore"):
        scale = 10 ** np.clip(digits - 1 - np.floor(np.log10(np.abs(values))), 0, 300)
        short = np.rint(values * scale) / scale
    return [value if math.isfinite(value) else None for value in short.tolist()]


def number(value: float, digits: int = 9) -> float | None:
    return numbers([value], digits)[0]


def texts(values: pd.Series) -> list[str]:
    return [t if len(t) <= _MAX_TEXT else f"{t[:_MAX_TEXT]}…" for t in values.fillna("").tolist()]


def area_columns(areas: pd.DataFrame, units: Sequence[str]) -> dict[str, list[Any]]:
    """Columns of at most `MAX_AREAS` areas, in such an order that any first few are worth drawing.

    Normal scores are ranked among all areas, so that thinning does not bend a normal plot.
    """
    residual = areas["residual"]
    by_unit = residual.groupby(areas["unit"], sort=False)
    rows = _priority(areas, units)[:MAX_AREAS]
    shown = areas.iloc[rows].assign(
        score=_scores(residual.rank(method="first"), residual.count())[rows],
        unit_score=_scores(by_unit.rank(method="first"), by_unit.transform("count"))[rows],
    )
    shown["direct_variance"] = shown["direct_se"] ** 2
    base = shown["model_estimate"].where(shown["model_estimate"] != 0)
    shown["adjustment"] = ((shown["estimate"] - base) / base.abs()).where(shown["benchmarked"])
    columns: dict[str, list[Any]] = {"order": rows.tolist(), "unit": shown["unit"].tolist()}
    columns |= {name: texts(shown[name]) for name in ("area", "label", "basis", "flag")}
    columns |= {name: numbers(shown[name], 7) for name in _FULL if name in shown}
    return columns | {name: numbers(shown[name], 5) for name in _ROUGH}


def _scores(rank: pd.Series, count: Any) -> np.ndarray:
    return ndtri(((rank - 0.375) / (count + 0.25)).to_numpy())


def _priority(areas: pd.DataFrame, units: Sequence[str]) -> np.ndarray:
    """The extreme areas, then a few of each unit that has a view, then a fixed random order."""
    key = np.random.default_rng(0).random(len(areas))
    if len(areas) > MAX_AREAS:
        turn = pd.Series(key).groupby(areas["unit"], sort=False).rank().to_numpy()
        key[areas["unit"].isin(units).to_numpy() & (turn <= MAX_AREAS / 2 / len(units))] -= 1
    for name in ("residual", "influence", "cv", "version_change", "period_change"):
        if name in areas:
            size = areas[name].abs()
            key[size[size > 0].nlargest(_EXTREMES).index] -= 2
    return np.argsort(key, kind="stable")


def records(frame: pd.DataFrame, digits: int = 5) -> list[list[Any]]:
    """Rows as lists."""
    columns = [
        numbers(values, digits) if values.dtype.kind == "f" else values.fillna("").tolist()
        for _, values in frame.items()
    ]
    return [list(row) for row in zip(*columns, strict=True)]


def by_unit(frame: pd.DataFrame, units: Sequence[str], limit: int) -> Mapping[str, list[list[Any]]]:
    """The first `limit` rows of each of `units`, less the column `unit`."""
    frame = frame[frame["unit"].isin(units)].groupby("unit", sort=False).head(limit)
    found: dict[str, list[list[Any]]] = {unit: [] for unit in units}
    for unit, row in zip(frame["unit"], records(frame.drop(columns="unit")), strict=True):
        found[unit].append(row)
    return found

"""Doubts about input that is valid but looks like the wrong kind.

The messages are published with a release, so they name columns and areas, never an area's figure.
"""

import re
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from sae_core.columns import find_column
from sae_core.errors import first_few

if TYPE_CHECKING:
    from sae_core.product import Product, Source

ERROR_KINDS = {"se": "a standard error", "variance": "a variance", "moe": "a margin of error"}

_ERROR_WORDS = {
    "cv": r"cv|rse|relse|coefficient of variation|rel(ative)? (se|standard error|std err)",
    "moe": r"moe|margins?|mofe|(?<=\d )p?m$",
    "se": r"se|sd|stderr|sterr|stdev|std|standard (error|deviation)",
    "variance": r"var|variance|vardir",
}
_TOTAL_LABEL = r"(?:(?:state|grand|sub|national) ?)?totals?|all(?: counties| areas)?|statewide"
_FEWEST_AREAS = 5
_ROWS_COMPARED = 200


def name_words(name: str) -> str:
    """`povMOE90` as `pov moe 90`."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)
    return " ".join(re.findall(r"[^\W\d_]+|\d+", spaced)).lower()


def error_kind(name: str) -> str | None:
    """What a column's name says it holds: `se`, `variance`, `moe`, `cv`, or None."""
    words = name_words(name)
    for kind, pattern in _ERROR_WORDS.items():
        if re.search(rf"\b(?:{pattern})\b", words):
            return kind
    return None


def doubts(areas: pd.DataFrame, product: "Product", rows: pd.DataFrame | None = None) -> list[str]:
    """Warnings about `areas`, which has unit, area, label, direct, variance, sample_size, size.

    `rows` is the source with all its columns, which may give a mistaken one away.
    """
    if product.model.type == "record" or areas.empty:
        return []
    source = product.source
    with np.errstate(all="ignore"):
        found = [
            _misnamed_error(source)
            or _derived_error(rows, source)
            or _misscaled_error(areas, source),
            _percent_as_proportion(areas, source),
            _mixed_scales(areas, source),
            _total_rows(areas, source),
            _twin_units(areas),
        ]
    return [doubt for doubt in found if doubt]


def _error_column(source: "Source") -> tuple[str, str]:
    return next((key, getattr(source, key)) for key in ERROR_KINDS if getattr(source, key))


def _numbers(areas: pd.DataFrame, name: str) -> np.ndarray:
    if name not in areas:
        return np.full(len(areas), np.nan)
    return areas[name].to_numpy(dtype=float, na_value=np.nan)


def _misnamed_error(source: "Source") -> str | None:
    key, column = _error_column(source)
    kind = error_kind(column)
    if kind in (None, key):
        return None
    start = f"[source] {key} takes {ERROR_KINDS[key]}, but the name {column!r} suggests"
    if kind == "cv":
        return f"{start} a coefficient of variation. If so, multiply it by the estimate in a view"
    return f'{start} {ERROR_KINDS[kind]}. If so, write {kind} = "{column}"'


def _derived_error(rows: pd.DataFrame | None, source: "Source") -> str | None:
    """A standard error that is another column squared, or times a normal quantile, is neither."""
    name = find_column(rows, source.se) if rows is not None and source.se else None
    if rows is None or name is None:
        return None
    numeric = rows.head(_ROWS_COMPARED).select_dtypes("number")
    if name not in numeric:
        return None
    se = _numbers(numeric, name)
    usable = se > 0
    if len(np.unique(se[usable])) < _FEWEST_AREAS:
        return None
    se, others = se[usable, None], numeric.to_numpy(float, na_value=np.nan)[usable]
    for kind, relation, expected in (
        ("variance", "the square of", others**2),
        ("moe", "1.645 times", 1.645 * others),
        ("moe", "1.96 times", 1.96 * others),
    ):
        agrees = (np.abs(expected / se - 1) < 0.005).mean(axis=0) > 0.9
        if (agrees := agrees & (numeric.columns != name)).any():
            return (
                f"[source] se takes a standard error, but {name!r} is {relation} "
                f"{numeric.columns[agrees][0]!r}, as {ERROR_KINDS[kind]} would be. "
                f'If so, write {kind} = "{name}"'
            )
    return None


def _misscaled_error(areas: pd.DataFrame, source: "Source") -> str | None:
    """Errors far beyond what sampling can give, in either direction."""
    key, column = _error_column(source)
    y, variance, n = (_numbers(areas, name) for name in ("direct", "variance", "sample_size"))
    usable = (y > 0) & (variance > 0) & np.isfinite(y + variance)
    if usable.sum() < _FEWEST_AREAS or (y < 0).any():
        return None
    proportions = bool(np.nanmax(y) <= 1)
    y, variance, n = y[usable], variance[usable], n[usable]
    cv = np.sqrt(variance) / y
    start = f"the errors in {column!r} look too"
    # The mean of values that are never negative has a CV of at most 1.
    if np.median(cv) > 1.5:
        cause = "in percent while the estimates are proportions" if proportions else "a variance"
        if key == "variance" and not proportions:
            cause = "in another unit of measure"
        return (
            f"{start} large: most standard errors exceed their estimate. "
            f"Is the column {cause}? [source] {key} takes {ERROR_KINDS[key]}"
        )
    sized = n > 1
    if sized.sum() < _FEWEST_AREAS:
        return None
    design_effect = np.median((variance * n / (y * (1 - y)))[sized]) if proportions else np.nan
    if key == "variance" and 25 < design_effect < np.inf:
        return f'{start} large for the sample sizes. If they are not squared, write se = "{column}"'
    # The CV of a single observation; even human heights have 0.04.
    if np.median(cv[sized] * np.sqrt(n[sized])) < 0.02 or design_effect < 0.005:
        other = "a standard error" if key == "variance" else "a variance"
        return (
            f"{start} small for the sample sizes. Is the column {other}, or a proportion while "
            f"the estimates are in percent? [source] {key} takes {ERROR_KINDS[key]}"
        )
    return None


def _percent_as_proportion(areas: pd.DataFrame, source: "Source") -> str | None:
    y = _numbers(areas, "direct")
    y = y[y > 0]
    named = re.search(r"\b(prop|proportion|fraction|frac)\b", name_words(source.estimate or ""))
    if named and len(y) and np.median(y) > 1 and y.max() <= 100:
        return (
            f"{source.estimate!r} is named like a proportion, but most values are between 1 and "
            "100. If it is a percent, divide it and its errors by 100"
        )
    return None


def _mixed_scales(areas: pd.DataFrame, source: "Source") -> str | None:
    """Rates that some rows give in percent and others as proportions leave a gap between them."""
    y = _numbers(areas, "direct")
    positive = np.sort(y[y > 0])
    low = int((positive <= 1).sum())
    if not 0 < low < len(positive) or len(positive) < 2 * _FEWEST_AREAS or positive[-1] > 100:
        return None
    ratio = np.median(positive[low:]) / np.median(positive[:low])
    if positive[low] < 4 * positive[low - 1] or not 50 < ratio < 200:
        return None
    odd = (y > 0) & ((y <= 1) if 2 * low < len(positive) else (y > 1))
    return (
        f"{source.estimate!r} seems to mix percents and proportions: "
        f"{first_few(areas['area'][odd])} differ from the other areas by a factor of about 100"
    )


def _twin_units(areas: pd.DataFrame) -> str | None:
    names = pd.Series(areas["unit"].dropna().unique(), dtype="str")
    twins = names[names.str.casefold().duplicated(keep=False)]
    if twins.empty:
        return None
    return f"the units {first_few(sorted(twins))} differ only in case, but are fitted apart"


def _total_rows(areas: pd.DataFrame, source: "Source") -> str | None:
    units = pd.factorize(areas["unit"], use_na_sentinel=False)[0]
    additive = _numbers(areas, "size" if source.size else "direct")
    total = _equals_the_rest(additive, units) | _coded_as_total(areas["area"].astype("str"))
    for name in ("area", "label"):
        if name in areas:
            text = areas[name].astype("str")
            total |= text.str.fullmatch(_TOTAL_LABEL, case=False).to_numpy(bool, na_value=False)
    total &= np.bincount(units)[units] > 1
    if not total.any():
        return None
    return (
        f"the row of area {first_few(areas['area'][total])} looks like a total of other rows, "
        "which would count them twice. If so, leave it out with [source] where or a view"
    )


def _equals_the_rest(values: np.ndarray, units: np.ndarray) -> np.ndarray:
    values = np.where(np.isfinite(values) & (values > 0), values, 0)
    rest = np.bincount(units, values)[units] - values
    others = np.bincount(units, values > 0)[units] - 1
    # Among few small counts, one may be the sum of the others by chance.
    telling = (others >= 8) | ((others >= 3) & ((values >= 1000) | (values % 1 > 0)))
    tolerance = np.where(others >= 8, 1e-4, 1e-5)
    return telling & (values > 0) & (np.abs(values - rest) <= tolerance * values)


def _coded_as_total(codes: pd.Series) -> np.ndarray:
    """A state among counties: 01000 beside 01001 and 01003, or a higher Census summary level."""
    if codes.str.match(r"0[1-9]0\w{4}US").all():
        level = codes.str[:3]
        return (level.isin(["010", "020", "030", "040"]) & (level < level.max())).to_numpy(bool)
    ends = codes.str.fullmatch(r"\d{1,2}000").to_numpy(bool, na_value=False)
    # County codes are nearly all odd, which tells them from serial numbers.
    if ends.any() and codes.str.fullmatch(r"\d{3,4}[13579]")[~ends].mean() > 0.8:
        return ends
    return np.zeros(len(codes), dtype=bool)

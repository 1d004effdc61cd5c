"""Codes of areas, units and periods: always text, whatever type they arrive in."""

import datetime as dt
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd


def code_text(value: Any) -> str | None:
    """One code as text; None if it is missing or blank. A whole number has no decimals."""
    if isinstance(value, str):
        return value.strip() or None
    if pd.isna(value):
        return None
    if isinstance(value, bool | np.bool_):
        return str(value).lower()
    if isinstance(value, float | np.floating | Decimal) and float(value).is_integer():
        return str(int(value))
    if isinstance(value, dt.datetime | np.datetime64):
        return pd.Timestamp(value).isoformat(sep=" ").removesuffix(" 00:00:00")
    return str(value)


def as_text(values: Any) -> np.ndarray:
    """Codes as an array of `str` objects, with None for a missing one."""
    numbers, distinct = pd.factorize(values if hasattr(values, "dtype") else pd.Series(values))
    return np.array([*map(code_text, distinct.astype(object)), None], dtype=object)[numbers]


def canonical(codes: Any) -> np.ndarray:
    """Text codes in a form that 01001, 1001 and 1001.0 share."""
    text = pd.Series(codes, dtype="str").str.replace(r"^0*(\d+?)(?:\.0*)?$", r"\1", regex=True)
    return text.to_numpy(dtype=object, na_value=None)


def code_order(codes: Any) -> np.ndarray:
    """The order that sorts text codes: whole numbers by value, then the others by spelling.

    It is the same for 01001 and 1001, so seeded draws do not depend on a code's type.
    """
    text = pd.Series(codes, dtype="str").fillna("")
    key = text.where(~text.str.fullmatch(r"\d+"), text.str.pad(24, fillchar="0"))
    return np.asarray(key.argsort(kind="stable"))


def match_codes(wanted: Any, offered: Any) -> np.ndarray:
    """For each wanted text code, the position of its first match in `offered`, or -1.

    Codes that differ only in leading zeros or a trailing `.0` match where that has one reading.
    """
    wanted, offered = np.asarray(wanted, dtype=object), np.asarray(offered, dtype=object)
    found = _first_positions(wanted, offered)
    if (found < 0).any():
        short_wanted, short_offered = canonical(wanted), canonical(offered)
        clear = _one_reading(wanted, short_wanted) & (found < 0)
        short_offered = np.where(_one_reading(offered, short_offered), short_offered, np.nan)
        found[clear] = _first_positions(short_wanted[clear], short_offered)
    return found


def _first_positions(wanted: np.ndarray, offered: np.ndarray) -> np.ndarray:
    index = pd.Index(offered, dtype=object)
    keep = ~index.duplicated() & index.notna()
    return np.append(np.flatnonzero(keep), -1)[index[keep].get_indexer(wanted)]


def _one_reading(codes: np.ndarray, short: np.ndarray) -> np.ndarray:
    spellings = pd.Series(codes, dtype=object).groupby(short).transform("nunique")
    return (spellings == 1).to_numpy()

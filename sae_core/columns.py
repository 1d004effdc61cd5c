"""Finding the columns of a user's table, and reading their values."""

import numpy as np
import pandas as pd
from pandas.api.types import is_bool_dtype, is_numeric_dtype

from sae_core.codes import as_text
from sae_core.errors import InputError, suggest


def find_column(frame: pd.DataFrame, name: str) -> str | None:
    """The column called `name`, whatever its case and outer spaces."""
    if name in frame.columns:
        return name
    found = [c for c in frame.columns if str(c).strip().casefold() == name.strip().casefold()]
    if len(found) > 1:
        raise InputError(f"{name!r} could be any of the columns {found}; spell it exactly")
    return found[0] if found else None


def get_column(frame: pd.DataFrame, name: str, table: str) -> pd.Series:
    found = find_column(frame, name)
    if found is None:
        raise InputError(f"{table} has no column {name!r}. {suggest(name, frame.columns)}")
    return frame[found]


def as_numbers(values: pd.Series) -> tuple[np.ndarray, np.ndarray]:
    """Floats with NaN for what is missing or no number, and a mask of the latter."""
    if is_numeric_dtype(values) or is_bool_dtype(values):
        return values.to_numpy(float, na_value=np.nan), np.zeros(len(values), dtype=bool)
    text = as_text(values)
    parsed = pd.notna(pd.to_numeric(text, errors="coerce"))
    numbers = np.full(len(text), np.nan)
    numbers[parsed] = text[parsed].astype(float)  # to_numeric can be off in the last digit
    return numbers, pd.notna(text) & ~parsed


def holds_categories(values: pd.Series) -> bool:
    """Whether a column that a formula names on its own is a category.

    Text is, unless it is plainly measurements that were stored as text or hold a stray word.
    """
    if is_numeric_dtype(values) or is_bool_dtype(values):
        return False
    distinct = values.dropna().drop_duplicates()
    numbers, words = as_numbers(distinct)
    if 2 * words.sum() >= len(distinct) or distinct.astype("str").str.match(r"0\d").any():
        return True
    whole = (numbers[~words] % 1 == 0).all()
    return bool(whole and 2 * len(distinct) <= values.count())

"""Gives each column of text its type, from all of its rows."""

import re
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sae_core.errors import InputError, counted, suggest
from sae_core.intake.plausibility import error_kind, name_words
from sae_warehouse.files import symbols
from sae_warehouse.files.dates import (
    doubt_serial_dates,
    named_as_period,
    to_dates,
    to_sortable_periods,
)
from sae_warehouse.files.grid import (
    Column,
    all_digits,
    among,
    as_mask,
    matching,
    replaced,
    starts_with_letters,
)
from sae_warehouse.files.notices import Notices, quoted
from sae_warehouse.files.numbers import Spelled, choose_convention, plain_numbers, spell, to_numbers
from sae_warehouse.files.options import ReadOptions
from sae_warehouse.files.sentinels import CONTROLLED_NOTICE

Kinds = Mapping[str, Literal["text", "number"]]
"""What a table that is being added to already holds, by column name in lower case."""

_CODE_NAME = re.compile(
    r"(fips|geo ?id|geoidfq|statefp|countyfp|tractce|\bzip|\bzcta|postcode)( \d+)?$"
    r"|^fips (state|county|st|co)|(\bcode|\bansi)$|^((census )?tract|block group|(plt )?cn)$"
)
_GROUP_NAME = re.compile(
    r"^((small|major|sub) )?(area|unit|state|county|region|district|province|domain|group|"
    r"stratum|division|municipality|label|name)$|\b(id|key)$"
)
_ID_NAME = re.compile(r"\b(id|key)$")
_ESTIMATE_NAME = re.compile(r"\d p?e$|\b(est|estimate|count|total|pop|population|mean|rate)\b")
_MARGIN_NAME = re.compile(r"\b(m|mp|me|err|error|ci)\b")
_TRUTHS = ("true", "True", "TRUE", "false", "False", "FALSE")
_MOST_DIGITS = 15
_MOST_CATEGORIES = 1000


@dataclass(frozen=True)
class _Numeric:
    """A column that is numbers, once the file's convention is known."""

    spelled: Spelled
    present: np.ndarray
    symbol: np.ndarray


def named_as_code(name: str) -> bool:
    return _CODE_NAME.search(name_words(name)) is not None


def text_columns(names: list[str], options: ReadOptions) -> set[str]:
    """The columns that --text names."""
    by_key = {name.casefold(): name for name in names}
    for wanted in options.text:
        if wanted.strip().casefold() not in by_key:
            raise InputError(f"--text: there is no column {wanted!r}. {suggest(wanted, names)}")
    return {by_key[wanted.strip().casefold()] for wanted in options.text}


def type_columns(
    columns: list[Column], separator: str, options: ReadOptions, kinds: Kinds, notices: Notices
) -> dict[str, pa.Array]:
    """Typed arrays by name, with null for a missing value."""
    verbatim = text_columns([column.name for column in columns], options)
    decided: dict[str, pa.Array | _Numeric] = {}
    for column in columns:
        dropped = among(column.cells, filter(None, options.missing))
        notices.tally("Values given with --missing became missing", column.name, dropped.sum())
        present = as_mask(pc.not_equal(column.cells, "")) & ~dropped
        if column.name in verbatim:
            decided[column.name] = _kept(column, present)
        else:
            kind = kinds.get(column.name.casefold())
            decided[column.name] = _decide(column, present, kind, options, notices)
    numeric = [found.spelled for found in decided.values() if isinstance(found, _Numeric)]
    proven = {c for c in ("point", "comma") if any(s.only(c).any() for s in numeric)}
    typed = {}
    for name, found in decided.items():
        if isinstance(found, _Numeric):
            mark = options.decimal or choose_convention(found.spelled, proven, separator, notices)
            found = _numbers(found, mark, notices)
        typed[name] = found
    return typed


def _kept(column: Column, present: np.ndarray) -> pa.Array:
    return pc.if_else(pa.array(present), column.cells, None)


def _decide(
    column: Column, present: np.ndarray, kind: str | None, options: ReadOptions, notices: Notices
) -> "pa.Array | _Numeric":
    name, cells = column.name, column.cells
    if named_as_code(name) and kind != "number":
        return _codes(column, present, notices)
    digits = all_digits(cells)
    plain, worded = plain_numbers(cells), starts_with_letters(cells)
    symbol = _symbols(cells, present & ~plain, worded)
    values = present & ~symbol
    if (periods := to_sortable_periods(column, values, notices)) is not None:
        _tally_symbols(column, symbol, notices)
        return periods
    if kind == "text":
        return _kept(column, present)
    if not values.any():
        if kind != "number" and _could_be_names(column, symbol):
            return _kept(column, present)
        return _Numeric(spell(column, ~values, plain), present, symbol)
    identifier = kind != "number" and _ID_NAME.search(name_words(name)) and (plain > digits).any()
    if identifier or _spelled_as_codes(column, values, digits):
        return _codes(column, present, notices)
    likely = (plain & values) | matching(cells, r"(?s)[^A-Za-z]*\pN.*", values & ~plain & ~worded)
    if 4 * likely.sum() >= values.sum():
        spelled = spell(column, ~values, plain)
        numbers, words = spelled.numbers.sum(), values & ~spelled.numbers
        # A group may be called NA, or 2A beside 1 and 3.
        grouping = _GROUP_NAME.search(name_words(name)) and (digits >= spelled.numbers).all()
        if grouping and kind != "number" and (words.any() or among(cells, ["NA", "N"]).any()):
            _doubt_words(column, numbers, present & ~spelled.numbers, notices)
            return _kept(column, present)
        if numbers >= words.sum():
            return _Numeric(spelled, present, symbol)
        _doubt_words(column, numbers, words, notices)
    if (dates := to_dates(column, values, options.date_order, notices)) is not None:
        _tally_symbols(column, symbol, notices)
        return dates
    if (among(cells, _TRUTHS) >= values).all():
        _tally_symbols(column, symbol, notices)
        return pc.equal(pc.ascii_lower(_kept(column, values)), "true")
    _doubt_text(column, values, notices)
    return _kept(column, present)


def _symbols(cells: pa.Array, candidates: np.ndarray, worded: np.ndarray) -> np.ndarray:
    if not candidates.any():
        return candidates
    known = among(pc.ascii_upper(cells), [*symbols.MEANINGS, symbols.CONTROLLED])
    others = f"{symbols.CENSORED}|{symbols.SPREADSHEET_ERROR}"
    return (candidates & known) | matching(cells, others, candidates & ~worded)


def _could_be_names(column: Column, symbol: np.ndarray) -> bool:
    """A column of nothing but `NA`, `N` or `85+` may be a unit, a flag or an age group."""
    words = name_words(column.name)
    if error_kind(column.name) or _ESTIMATE_NAME.search(words):
        return False
    if _GROUP_NAME.search(words):
        return True
    return bool(symbol.any() and matching(column.cells.filter(symbol), r"\w.*").all())


def _spelled_as_codes(column: Column, values: np.ndarray, digits: np.ndarray) -> bool:
    """Leading zeros, or more digits than a float can keep."""
    if 2 * (values & digits).sum() < values.sum() or named_as_period(column.name):
        return False
    lengths = pc.binary_length(column.cells).to_numpy()
    padded = digits & (lengths > 1) & as_mask(pc.starts_with(column.cells, "0"))
    others = values & ~digits
    if error_kind(column.name) or matching(column.cells, symbols.NUMBER_LIKE, others).any():
        return False
    return bool((padded & values).any() or lengths[digits & values].max() > _MOST_DIGITS)


def _codes(column: Column, present: np.ndarray, notices: Notices) -> pa.Array:
    """Text, less the `.0`, commas or apostrophe that a program added to whole numbers."""
    cells = _kept(column, present)
    digits = all_digits(cells)
    dressed = matching(cells, r"'\d+|\d+\.0|\d{1,3}(,\d{3})+", present & ~digits)
    if (digits | dressed | ~present).all():
        notices.tally("Codes restored to whole numbers", column.name, dressed.sum())
        cells = replaced(cells, dressed, lambda text: re.sub(r"\.0$|[,']", "", text))
    elif (damaged := matching(cells, r"\d[.,]\d+[eE]\+\d+")).any():
        place, text = column.first(damaged)
        notices.warn(
            f"{quoted(text)} in column {quoted(column.name)}, on {place}, is a code that a "
            "spreadsheet has shortened. Export the column again as text"
        )
    elif 10 * (present & ~digits).sum() <= digits.sum():
        _doubt_words(column, digits.sum(), present & ~digits, notices)
    if not named_as_code(column.name):
        notices.tally("Codes kept as text, with all their digits", column.name, digits.sum())
    return cells


def _doubt_words(column: Column, numbers: int, words: np.ndarray, notices: Notices) -> None:
    if 3 * numbers >= words.sum() > 0:
        place, text = column.first(words)
        notices.warn(
            f"column {quoted(column.name)} has {counted(numbers, 'number')}, but is kept as text "
            f"because of {quoted(text)} on {place}"
        )


def _doubt_text(column: Column, values: np.ndarray, notices: Notices) -> None:
    """Text that a model would take as categories, although it was not meant so."""
    cells = column.cells
    unit = re.fullmatch(r"-?\d[\d.,]* ?([^\W\d_]{1,12}[²³]?)", column.first(values)[1][:60])
    if unit and (matching(cells, rf"-?\d[\d.,]* ?{unit[1]}") >= values).all():
        notices.warn(
            f"column {quoted(column.name)} is kept as text because its numbers are followed by "
            f"{unit[1]!r}. Remove that to use them as numbers"
        )
    distinct = cells[: 100 * _MOST_CATEGORIES].unique()
    if len(distinct) <= _MOST_CATEGORIES:
        distinct = cells.unique()
    if len(distinct) > min(_MOST_CATEGORIES, len(cells) * 0.9):
        return
    spellings: dict[str, str] = {}
    for text in distinct.to_pylist():
        key = unicodedata.normalize("NFKC", text).casefold().rstrip(".")
        if key and (other := spellings.setdefault(key, text)) != text:
            place, _ = column.first(among(cells, [text]))
            notices.warn(
                f"column {quoted(column.name)} has both {quoted(other)} and, on {place}, "
                f"{quoted(text)}. They count as different values"
            )
            return


def _numbers(found: _Numeric, convention: str, notices: Notices) -> pa.Array:
    column = found.spelled.column
    stray = found.present & ~found.symbol & ~found.spelled.fits[convention]
    if stray.any():
        place, text = column.first(stray)
        more = f" (nor are {stray.sum() - 1:,} later cells)" if stray.sum() > 1 else ""
        kind = (
            f"a number with a decimal {convention}" if symbols.looks_numeric(text) else "a number"
        )
        raise InputError(
            f"column {quoted(column.name)} holds numbers, but {quoted(text)} on {place} is not "
            f"{kind}{more}. Correct it, read it as missing with --missing {quoted(text)}, or keep "
            f"the column as text with --text {quoted(column.name)}"
        )
    values = to_numbers(found.spelled, convention, notices)
    doubt_serial_dates(column, values, notices)
    controlled = found.symbol & among(column.cells, [symbols.CONTROLLED])
    if controlled.any() and _could_be_margin(column.name):
        notices.tally(f"{symbols.CONTROLLED!r} {CONTROLLED_NOTICE}", column.name, controlled.sum())
        values = pc.if_else(controlled, pa.scalar(0, values.type), values)
        _tally_symbols(column, found.symbol & ~controlled, notices)
    else:
        _tally_symbols(column, found.symbol, notices)
    return values


def _could_be_margin(name: str) -> bool:
    """In an estimate, stars are a number that was too wide to print, and certainly not 0."""
    words = name_words(name)
    return bool(error_kind(name) or _MARGIN_NAME.search(words) or not _ESTIMATE_NAME.search(words))


def _tally_symbols(column: Column, symbol: np.ndarray, notices: Notices) -> None:
    if not symbol.any():
        return
    censored = None
    for entry in column.cells.filter(symbol).value_counts().to_pylist():
        text, count = entry["values"], entry["counts"]
        if meaning := symbols.MEANINGS.get(text.upper()):
            notices.tally(f"{text!r} ({meaning}) became missing", column.name, count)
        elif re.fullmatch(symbols.CENSORED, text):
            censored = censored or quoted(text)
            notices.tally(f"Censored values such as {censored} became missing", column.name, count)
        else:
            place, _ = column.first(among(column.cells, [text]))
            notices.warn(
                f"{text!r} in column {quoted(column.name)} is a value that could not be computed "
                f"or shown, and became missing: {counted(count, 'cell')}, from {place}"
            )

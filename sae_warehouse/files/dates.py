"""Dates, months and quarters in their usual spellings, so that periods sort in time."""

import datetime as dt
import re
from contextlib import suppress

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sae_core.errors import InputError
from sae_core.intake.plausibility import name_words
from sae_warehouse.files.grid import Column, among, matching, replaced
from sae_warehouse.files.notices import Notices, quoted

_NAMES = "january february march april may june july august september october november december"
_MONTHS = {
    spelling: number
    for number, name in enumerate(_NAMES.split(), 1)
    for spelling in (name, name[:3], name[:4])
}
_CLOCK = r"(?:[ T](\d\d?):(\d\d)(?::(\d\d)(?:\.(\d{1,9}))?)? ?([AP]M)?(?:Z|\+00:?00| UTC)?)?"
_NAME = r"([A-Za-z]{3,9})\.?"
_YEAR = r"(\d{4}|\d\d)"
_FORMS = {
    "ymd": re.compile(rf"(\d{{4}})[-/.](\d\d?)[-/.](\d\d?){_CLOCK}"),
    "dmy": re.compile(rf"(\d\d?)(?:st|nd|rd|th|\.)?[- /]?{_NAME},?[- /]?{_YEAR}{_CLOCK}"),
    "mdy": re.compile(rf"{_NAME} (\d\d?)(?:st|nd|rd|th)?,? (\d{{4}}){_CLOCK}"),
    "": re.compile(rf"(\d\d?)[-/.](\d\d?)[-/.]{_YEAR}{_CLOCK}"),
}
_PERIOD_WORDS = r"\b(period|year|yr|date|time|month|quarter|qtr|wave|vintage|day|datum|fecha)\b"


def named_as_period(name: str) -> bool:
    return re.search(_PERIOD_WORDS, name_words(name)) is not None


def to_dates(
    column: Column, present: np.ndarray, order: str | None, notices: Notices
) -> pa.Array | None:
    """Dates or times if most of the `present` cells are spelled like them; else None."""
    long_enough = present & (pc.binary_length(column.cells).to_numpy() >= 6)
    shaped = matching(column.cells, "|".join(f.pattern for f in _FORMS.values()), long_enough)
    if not named_as_period(column.name):
        # Without a year in full or a month's name, 01-02-03 is as likely to be a code.
        shaped = matching(column.cells, r".*((19|20)\d\d|[A-Za-z]{3}).*", shaped)
    if 2 * shaped.sum() <= present.sum():
        return None
    cells = pc.if_else(pa.array(present), column.cells, None)
    with suppress(pa.ArrowInvalid):
        return dates_if_midnight(cells.cast(pa.timestamp("us")))
    coded = cells.dictionary_encode()
    texts = coded.dictionary.to_pylist()
    orders = [order] if order else ["dmy", "mdy"]
    if not order and all(re.match(r"\d\d?\.", text) for text in texts):
        orders = ["dmy"]  # no country writes the month first with points
    readings = {o: [_date(text, o) for text in texts] for o in orders}
    whole = {o: dates for o, dates in readings.items() if None not in dates}
    if not whole:
        best = min(readings.values(), key=lambda dates: dates.count(None))
        if 2 * best.count(None) > len(best) and not named_as_period(column.name):
            return None
        place, text = column.first(among(cells, [texts[best.index(None)]]))
        raise InputError(
            f"column {quoted(column.name)} holds dates, but {quoted(text)} on {place} is not a "
            "date like the others. Correct it, or give --date-order, --missing or --text"
        )
    dates, *others = whole.values()
    if others and others[0] != dates:
        unsure = [text for text, a, b in zip(texts, dates, others[0], strict=True) if a != b]
        place, text = column.first(among(cells, unsure))
        raise InputError(
            f"{quoted(text)} in column {quoted(column.name)}, on {place}, may have the day or the "
            "month first. Give --date-order dmy or --date-order mdy"
        )
    example = f"{quoted(texts[0])} is {str(dates[0]).removesuffix(' 00:00:00')}"
    notices.note(f"Dates in {column.name}: {example}")
    return dates_if_midnight(pa.array(dates, pa.timestamp("us")).take(coded.indices))


def doubt_serial_dates(column: Column, values: pa.Array, notices: Notices) -> None:
    """A spreadsheet counts days from the end of 1899, and may save a date as that count."""
    named = re.search(r"\b(date|period|month|datum|fecha)$", name_words(column.name))
    low, high = pc.min_max(values).as_py().values()
    if named and low and 25_569 <= low <= high < 73_051:  # 1970 to 2099
        day = dt.date(1899, 12, 30) + dt.timedelta(int(low))
        notices.warn(
            f"column {quoted(column.name)} was kept as numbers, but looks like a spreadsheet's "
            f"dates ({low} is {day}). If so, format it as dates and save the file again"
        )


def dates_if_midnight(times: pa.Array) -> pa.Array:
    days = times.cast(pa.date32(), safe=False)
    return days if days.cast(times.type).equals(times) else times


def _date(text: str, order: str) -> dt.datetime | None:
    for own_order, form in _FORMS.items():
        if match := form.fullmatch(text):
            parts = dict(zip(own_order or order, match.groups()[:3], strict=True))
            hour, minute, second, fraction, half = match.groups("")[3:]
            hours = int(hour or 0) % 12 + 12 * (half == "PM") if half else int(hour or 0)
            clock = (hours, int(minute or 0), int(second or 0), int(fraction[:6].ljust(6, "0")))
            with suppress(ValueError):
                return dt.datetime(_year(parts["y"]), _month(parts["m"]), int(parts["d"]), *clock)
    return None


def _year(text: str) -> int:
    """Two digits are read as POSIX does: 69 is 1969 and 68 is 2068."""
    return int(text) if len(text) > 2 else int(text) + (1900 if int(text) >= 69 else 2000)


def _month(text: str) -> int:
    return int(text) if text.isdigit() else _MONTHS.get(text.lower(), 0)


def to_sortable_periods(column: Column, present: np.ndarray, notices: Notices) -> pa.Array | None:
    """`Mar 2023` as `2023-03` and `Q1 2023` as `2023-Q1`, in a column named like a period."""
    if not named_as_period(column.name) or not present.any():
        return None
    texts = column.cells.filter(present).unique().to_pylist()
    if not all(map(_period, texts)):
        return None
    # With the year first and a fixed width, they sort as they are.
    if len({re.sub(r"\d", "0", text) for text in texts}) == 1 and texts[0][:4].isdigit():
        return None
    notices.note(f"Periods in {column.name}: {quoted(texts[0])} is {_period(texts[0])}")
    return pc.if_else(pa.array(present), replaced(column.cells, present, _period), None)


def _period(text: str) -> str | None:
    if match := re.fullmatch(r"([QH][1-4])[- /]?(\d{4})|(\d{4})[- /]?([QH][1-4])", text.upper()):
        return f"{match[2] or match[3]}-{match[1] or match[4]}"
    if match := re.fullmatch(rf"{_NAME},?[- /]?{_YEAR}|(\d\d?)[-/.](\d{{4}})", text):
        year, month = match[2] or match[4], match[1] or match[3]
    elif match := re.fullmatch(rf"(\d{{4}})(?:[- /]{_NAME}|[-/Mm](\d\d?))", text):
        year, month = match[1], match[2] or match[3]
    else:
        return None
    return f"{_year(year)}-{_month(month):02}" if 1 <= _month(month) <= 12 else None

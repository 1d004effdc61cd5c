"""Rows go to standard output and messages to standard error. Users' text stays plain text."""

import csv
import datetime as dt
import io
import json
import math
import re
import sys
import unicodedata
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from decimal import Decimal
from itertools import islice
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import pandas as pd

TABLE_ROWS = 10_000
"""A longer table shows only its first rows."""

# Terminal escapes, and the marks that reverse the direction of text.
_CONTROL = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")


def plain(text: object) -> str:
    """Text with its control characters spelled out, so that a terminal does not obey them."""
    return _CONTROL.sub(lambda match: ascii(match[0])[1:-1], str(text))


def say(text: object = "") -> None:
    """Tell the user something."""
    print(plain(text), file=sys.stderr, flush=True)


def warn(text: object) -> None:
    """Tell the user of something that needs a look."""
    say(f"Warning: {text}")


def print_frame(frame: "pd.DataFrame", output_format: str) -> None:
    """Print a frame, less its index."""

    def rows() -> Iterator[Sequence[Any]]:
        for start in range(0, len(frame), TABLE_ROWS):
            part = frame.iloc[start : start + TABLE_ROWS].astype(object)
            yield from part.where(part.notna(), None).itertuples(index=False, name=None)

    print_rows([str(column) for column in frame.columns], rows(), output_format)


def print_rows(columns: Sequence[str], rows: Iterable[Sequence[Any]], output_format: str) -> None:
    """Print rows as `table`, for reading, or as `csv` or `json`, at full precision."""
    printer = {"table": _print_table, "csv": _print_csv, "json": _print_json}[output_format]
    if isinstance(sys.stdout, io.TextIOWrapper):
        # Data are UTF-8 whatever the locale, and a terminal gets what it can show.
        encoding = None if sys.stdout.isatty() else "utf-8"
        sys.stdout.reconfigure(encoding=encoding, errors="backslashreplace")
    printer(columns, iter(rows))
    sys.stdout.flush()


def _text(value: Any) -> str:
    if isinstance(value, str):
        return value
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return ""
    if isinstance(value, bool | list | tuple | dict):
        return _json(value)
    if isinstance(value, dt.date | dt.time):
        return value.isoformat()
    if isinstance(value, bytes):
        return value.hex()
    return format(value, "f") if isinstance(value, Decimal) else str(value)


def _json(value: Any) -> str:
    if isinstance(value, float | Decimal):
        return _text(value) if math.isfinite(value) else "null"
    if value is None or isinstance(value, int | str):
        return json.dumps(value)
    if isinstance(value, dict):
        return (
            "{" + ", ".join(f"{json.dumps(_text(k))}: {_json(v)}" for k, v in value.items()) + "}"
        )
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(_json, value)) + "]"
    if hasattr(value, "tolist"):
        return _json(value.tolist())
    return json.dumps(_text(value))


def _print_csv(columns: Sequence[str], rows: Iterator[Sequence[Any]]) -> None:
    # A file or a pipe gets the text exactly.
    shown = (lambda value: plain(_text(value))) if sys.stdout.isatty() else _text
    writer = csv.writer(sys.stdout, lineterminator="\n")
    writer.writerow(map(shown, columns))
    writer.writerows(map(shown, row) for row in rows)


def _print_json(columns: Sequence[str], rows: Iterator[Sequence[Any]]) -> None:
    keys: list[str] = []
    for column in columns:
        # A join can give two columns one name, and an object would keep only the last.
        key, number = column, 0
        while key in keys or (number and key in columns):
            number += 1
            key = f"{column}_{number}"
        keys.append(key)
    before = "["
    for row in rows:
        sys.stdout.write(f"{before}\n{_json(dict(zip(keys, row, strict=True)))}")
        before = ","
    sys.stdout.write("[]\n" if before == "[" else "\n]\n")


def _print_table(columns: Sequence[str], rows: Iterator[Sequence[Any]]) -> None:
    shown = list(islice(rows, TABLE_ROWS))
    printed = []
    for position, name in enumerate(columns):
        values = [row[position] for row in shown]
        cells = [_cell(value) for value in (name, *values)]
        width = max(map(_width, cells))
        cells.insert(1, "-" * width)
        gaps = [" " * (width - _width(cell)) for cell in cells]
        numeric = any(type(v) is not bool and isinstance(v, int | float | Decimal) for v in values)
        pairs = zip(gaps, cells, strict=True) if numeric else zip(cells, gaps, strict=True)
        printed.append([left + right for left, right in pairs])
    for line in zip(*printed, strict=True):
        sys.stdout.write("  ".join(line).rstrip() + "\n")
    for total, _ in deque(enumerate(rows, start=len(shown) + 1), maxlen=1):
        say(f"These are the first {len(shown):,} of {total:,} rows; --format csv prints them all.")


def _cell(value: Any) -> str:
    if isinstance(value, float) and math.isfinite(value):
        return f"{value:.0f}" if 1e5 <= abs(value) < 1e15 else f"{value:.6g}"
    if isinstance(value, dt.datetime):
        return value.isoformat(sep=" ", timespec="seconds")
    return plain(_text(value)).replace("\n", "\\n").replace("\t", "\\t")


def _width(text: str) -> int:
    if text.isascii():
        return len(text)
    wide = sum(unicodedata.east_asian_width(c) in "WF" for c in text)
    return len(text) + wide - sum(bool(unicodedata.combining(c)) for c in text)

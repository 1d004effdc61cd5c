"""Text to a grid: finds the separator, and splits the lines with the standard CSV parser."""

import csv
import io
import json
import re
import statistics
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import islice

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sae_core.errors import InputError
from sae_warehouse.files import limits
from sae_warehouse.files.grid import Grid, tidy
from sae_warehouse.files.notices import Notices
from sae_warehouse.files.symbols import looks_numeric

SEPARATORS = {"\t": "tab", ";": "semicolon", "|": "pipe", ",": "comma", " ": "space"}

_SAMPLE_LINES = 200
_SAMPLE_CHARACTERS = 2**19
_BATCH = 500
_SEP_LINE = re.compile(r'"?sep=([^\r\n])"?[,;\t]*(?=[\r\n])', re.IGNORECASE)
_QUOTED = re.compile(r'"[^"]*"')
_ROWS = pa.list_(pa.string())


def split_text(text: str, delimiter: str | None, notices: Notices) -> Grid:
    """The grid of a CSV or similar file, or of the JSON rows that the Census API returns."""
    start = text[:200].lstrip().lower()
    if not start and not text.strip():
        raise InputError("it is empty")
    if re.match(r"<(!doctype|html|\?xml|table|head|body)", start):
        raise InputError("it is a web page or XML, not a table. Save the table as CSV or .xlsx")
    if re.match(r'\[\s*\[\s*"|\[?\s*\{\s*"', start):
        notices.note("Format: JSON rows")
        return _json_grid(text)
    if len(re.findall("[\x01-\x08\x0e-\x19]", text[:4096])) > max(4, len(text[:4096]) // 50):
        raise InputError("it is not text, nor any format that is read. Save it as CSV")
    if declared := _SEP_LINE.match(text):
        text = text[declared.end() :]
    separator = _named(delimiter) if delimiter else declared[1] if declared else _detect(text)
    if separator in '"\r\n':
        raise InputError(f"{separator!r} cannot be the separator. Give another with --delimiter")
    notices.note(f"Separator: {SEPARATORS.get(separator, repr(separator))}")
    limits.check_cells(text.count(separator))
    if '"' not in text and separator != " ":
        return _split_unquoted(text, separator)
    csv.field_size_limit(max(csv.field_size_limit(), limits.MAX_CELL))
    try:
        return _parse(text, separator, notices)
    except _BadQuotes:
        return _parse(_without_padding(text, separator), separator, notices)


class _BadQuotes(InputError):
    """Perhaps only padding around a quoted field, which the parser does not allow."""


def _named(delimiter: str) -> str:
    by_name = {name: separator for separator, name in SEPARATORS.items()} | {"\\t": "\t"}
    separator = by_name.get(delimiter.lower(), delimiter)
    if len(separator) != 1:
        raise InputError(f"--delimiter takes one character, or {', '.join(SEPARATORS.values())}")
    return separator


def _detect(text: str) -> str:
    lines = list(islice(io.StringIO(text[:_SAMPLE_CHARACTERS], newline=None), _SAMPLE_LINES))
    scores = {separator: _score(lines, separator) for separator in SEPARATORS}
    # Spaces are also inside names, so they separate only a header over numbers, as a last resort.
    spaces = scores.pop(" ")
    best = max(scores, key=scores.__getitem__)
    if spaces > 0.9 and scores[best] < 0.4:
        return " "
    return best if scores[best] else ","


def _score(lines: list[str], separator: str) -> float:
    """Near 1 if the rows have one width and a header, and no cell holds another separator."""
    rows: list[list[str]] = []
    with suppress(csv.Error):
        parsed = csv.reader(lines, delimiter=separator, skipinitialspace=True)
        rows.extend(row for row in parsed if any(row))
    counts = Counter(len(row) for row in rows if len(row) > 1)
    if not counts:
        return 0
    width = max(counts, key=lambda w: (counts[w], w))
    full = [row[:50] for row in rows if len(row) == width]
    numbers = [sum(map(looks_numeric, row)) for row in full]
    above = rows[: next(i for i, row in enumerate(rows) if len(row) == width) + 1]
    headed = any(
        len(row) > width / 2 and sum(map(looks_numeric, row[:50])) < statistics.median(numbers)
        for row in above
    )
    mixed = re.compile('["\t;|,]')
    clean = statistics.mean(looks_numeric(c) or not mixed.search(c) for row in full for c in row)
    return len(full) / len(rows) * (1 + clean) / 2 * (1 if headed else 0.6)


def _split_unquoted(text: str, separator: str) -> Grid:
    """Without quotes every separator counts, and Arrow splits several times faster."""
    whole = pa.array([text.replace("\r\n", "\n").replace("\r", "\n")], pa.string())
    lines = pc.split_pattern(whole, "\n").values
    limits.check_shape(len(lines) - 2, pc.max(pc.count_substring(lines, separator)).as_py() + 1)
    return _grid(pc.split_pattern(lines, separator), np.arange(1, len(lines) + 1), separator)


def _without_padding(text: str, separator: str) -> str:
    edge = re.escape(separator)
    gap = " " if separator == "\t" else " \t"
    field = rf'(?<![^{edge}\r\n]) *+("(?:[^"]++|"")*+")[{gap}\x1a]*+(?![^{edge}\r\n])'
    return re.sub(field, r"\1", text)


def _lines(text: str, separator: str) -> Iterator[str]:
    stream = io.TextIOWrapper(io.BytesIO(text.encode(errors="replace")), "utf-8", newline=None)
    for line in stream:
        if len(line) > limits.MAX_COLUMNS and separator != " ":
            # A line may begin or end within a quoted cell.
            outside = _QUOTED.sub("", line)
            if '"' not in outside:
                limits.check_shape(1, outside.count(separator))
        yield line


def _parse(text: str, separator: str, notices: Notices) -> Grid:
    reader = csv.reader(
        _lines(text, separator), delimiter=separator, skipinitialspace=True, strict=True
    )
    numbers, batches = [1], []
    rows: list[list[str]] = []
    widest = 0
    try:
        for row in reader:
            rows.append(row)
            numbers.append(reader.line_num + 1)
            if len(row) > widest or len(rows) == _BATCH:
                widest = max(widest, len(row))
                limits.check_shape(len(numbers) - 2, widest)
                batches.append(pa.array(rows, _ROWS))
                rows = []
    except csv.Error as error:
        if "field limit" in str(error):
            raise limits.long_cell(f"line {numbers[-1]}") from None
        raise _BadQuotes(
            f"line {numbers[-1]} has a quote that is not closed, or text after a closing quote. "
            'Write a quote within a cell twice, as in "The ""Big"" Lake"'
        ) from None
    table = pa.concat_arrays([*batches, pa.array(rows, _ROWS)])
    grid = _grid(table, np.array(numbers[:-1], dtype=np.int64), separator)
    _check_swallowed_rows(grid, np.flatnonzero(np.diff(numbers) > 1), notices)
    return grid


def _grid(rows: pa.Array, numbers: np.ndarray, separator: str) -> Grid:
    offsets = rows.offsets.to_numpy()
    widths = np.diff(offsets)
    values = pa.concat_arrays([rows.values, pa.array([""])])
    if (lengths := pc.utf8_length(values).to_numpy()).max() > limits.MAX_CELL:
        row = np.searchsorted(offsets, lengths.argmax(), side="right") - 1
        raise limits.long_cell(f"line {numbers[row]}")
    columns = [
        tidy(values.take(np.where(j < widths, offsets[:-1] + j, len(values) - 1)))
        for j in range(widths.max(initial=0))
    ]
    return Grid(columns, numbers, widths, separator=separator)


def _check_swallowed_rows(grid: Grid, multiline: np.ndarray, notices: Notices) -> None:
    """Two stray quotes make one valid cell of all the rows between them."""
    enough = max(len(grid.columns) - 1, 2)
    for column in grid.columns if len(multiline) else ():
        cells = column.take(multiline)
        suspect = pc.and_(
            pc.greater_equal(pc.count_substring(cells, grid.separator), enough),
            pc.match_substring_regex(cells, rf"(?s)\n.*\x{{{ord(grid.separator):x}}}\d|\d.*\n\d"),
        )
        if (index := pc.index(suspect, True).as_py()) >= 0:
            notices.warn(
                f"a quoted cell that starts on {grid.place(multiline[index])} seems to hold whole "
                "rows, which are not read as rows. Look for a stray quote there"
            )
            return


def _json_grid(text: str) -> Grid:
    refusal = InputError(
        "it is JSON, but not a header and rows as the Census API returns them. Save it as CSV"
    )
    limits.check_shape(text.count("[") - 2)
    limits.check_cells(text.count(","), limits.MAX_SHEET_CELLS)
    try:
        rows = json.loads(text, parse_int=str, parse_float=str, parse_constant=str)
        if not isinstance(rows, list) or not all(isinstance(row, list) for row in rows):
            raise refusal
        limits.check_shape(len(rows), max(map(len, rows)))
        table = pa.array([_blanked(row) for row in rows], _ROWS)
    except InputError:
        raise
    except (ValueError, TypeError, RecursionError):
        raise refusal from None
    return _grid(table, np.arange(1, len(rows) + 1), ",")


def _blanked(row: Iterable[str | None]) -> list[str]:
    return ["" if cell is None else cell for cell in row]

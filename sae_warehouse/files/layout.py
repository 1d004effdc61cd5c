"""Finds the table within a grid: its header, and which rows are data.

A row is left out only if it cannot be data, and each one that is left out is reported.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sae_core.errors import InputError, counted
from sae_warehouse.files.grid import Column, Grid, as_mask, matching
from sae_warehouse.files.header import (
    Row,
    Shape,
    column_names,
    counts_rows,
    find_header,
    is_blank,
    shape_of,
)
from sae_warehouse.files.notices import Notices, quoted
from sae_warehouse.files.symbols import looks_numeric

_ROWS_SEEN = 200
_LONGEST_NAME = 40
_LABELLED = re.compile(r"(sources?|notes?|footnotes?) ?\d? ?:", re.IGNORECASE)
_NOTE = re.compile(
    r"(sources?|notes?|footnotes?|symbols|legend|key|copyright|fuente|quelle)\b ?(:|$)"
    r"|(sources?|notes?|footnotes?|data|last updated?|generated|prepared|see)\b.* .* "
    r"|[*†‡©#`¹²³]|[(\[]\w{1,2}[)\]]|\w[/)] |\d\. \D|\(?\d+ rows?",
    re.IGNORECASE,
)
_TOTAL = re.compile(r"(grand |national )?(totals?|sum):?", re.IGNORECASE)


@dataclass(frozen=True)
class _Cut:
    """The grid, with what every step needs to know about it."""

    grid: Grid
    filled: np.ndarray
    """How many cells of each row are not empty."""
    shape: Shape
    notices: Notices

    def skipped(self, rows: Sequence[int] | np.ndarray, what: str) -> None:
        if len(rows):
            text = quoted(" ".join(filter(None, self.grid.rows(rows[:1])[0])))
            start = f"Skipped {counted(len(rows), 'row')} {what}"
            self.notices.note(f"{start}, from {self.grid.place(rows[0])}: {text}")


def find_table(grid: Grid, header_row: int | None, notices: Notices) -> list[Column]:
    """The named columns, less titles, notes, empty rows and empty unnamed columns."""
    filled = np.zeros(len(grid), dtype=np.int32)
    for cells in grid.columns:
        filled += as_mask(pc.not_equal(cells, ""))
    rows = np.flatnonzero(filled)
    if not len(rows):
        raise InputError("it is empty")
    start = 0 if header_row is None else _given_header(grid, rows, header_row)
    seen = rows[start : start + _ROWS_SEEN]
    head = grid.rows(seen)
    cut = _Cut(grid, filled, shape_of(head), notices)
    at, below = find_header(grid, seen, head, cut.shape, given=header_row is not None)
    header, body = int(seen[at]), rows[start + at + 1 + below :]
    cut.skipped(rows[: start + at], "above the header")
    cut.skipped(seen[at + 1 : at + 1 + below], "of labels or units under the header")
    if len(body) and (empty := body[-1] - header - below - len(body)):
        notices.note(f"Skipped {counted(empty, 'empty row')}")
    body = _without_asides(cut, _without_footnotes(cut, body), head[at])
    body = _without_total(cut, body)
    if not len(body):
        raise InputError(f"it has a header, on {grid.place(header)}, but no rows of data")
    above = head[at - 1] if at and seen[at - 1] == header - 1 else None
    cells = [column.take(body) for column in grid.columns]
    titles = head[at]
    if _has_row_names(grid, header, body, cells):
        titles = ("", *titles[:-1])
    else:
        _check_widths(cut, header, titles, body)
    names = column_names(titles, above, cells, grid.place(header), notices)
    exact = [mask[body] for mask in grid.exact or ()]
    return [
        Column(name, cells[j], lambda i: grid.place(body[i]), exact[j] if exact else None)
        for j, name in names.items()
    ]


def _given_header(grid: Grid, rows: np.ndarray, number: int) -> int:
    found = np.flatnonzero(grid.numbers[rows] == number)
    if not len(found):
        raise InputError(f"--header-row {number}: no row with any text starts there")
    return int(found[0])


def _without_footnotes(cut: _Cut, body: np.ndarray) -> np.ndarray:
    indices = body[-_ROWS_SEEN:]
    tail = cut.grid.rows(indices)
    start = len(tail)
    while start and _could_be_note(tail[start - 1], cut.shape):
        start -= 1
    for i in range(start, len(tail)):
        detached = i > 0 and indices[i] - indices[i - 1] > 1
        short = cut.grid.widths is not None and cut.grid.widths[indices[i]] <= max(cut.shape.used)
        if _starts_notes(tail[i], tail[:start], cut.shape, detached, short):
            cut.skipped(indices[i:], "of notes below the table")
            return body[: len(body) - len(tail) + i]
    return body


def _could_be_note(row: Row, shape: Shape) -> bool:
    cells = [j for j, cell in enumerate(row) if cell]
    if (len(cells) <= 2 and 2 * len(cells) <= len(shape.used)) or _LABELLED.match(row[0]):
        return True
    return bool(shape.numeric) and not shape.has_number(row) and not shape.has_symbol(row)


def _starts_notes(row: Row, data: list[Row], shape: Shape, detached: bool, short: bool) -> bool:
    """An area may have a name and nothing else, so a note must also look like one."""
    j, text = next((j, cell) for j, cell in enumerate(row) if cell)
    if not data or shape.has_number(row):
        return bool(data and _LABELLED.match(row[0]))
    if _NOTE.match(text) or not any(c.isalnum() for c in text):
        return True
    words = len(" ".join(row).split())
    if j in shape.numeric or j not in shape.used:
        return j <= min(shape.used) and (words > 1 or detached or short)
    longer = len(text) > 1.5 * max(len(other[j]) for other in data)
    if shape.words(row) and len(text) < _LONGEST_NAME and not detached:
        return False  # an area with a stray word, which must be reported
    return words >= 3 and (longer or (detached and (short or ":" in text or text[-1] == ".")))


def _without_asides(cut: _Cut, body: np.ndarray, header: Row) -> np.ndarray:
    """Leave out comment lines, and the header where files were pasted together."""
    grid = cut.grid
    repeats = body
    for cells, name in zip(grid.columns, header, strict=True):
        if len(repeats):
            repeats = repeats[as_mask(pc.equal(cells.take(repeats), name))]
    if len(cut.shape.used) == 1:
        return body
    cut.skipped(repeats, "repeating the header")
    sparse = body[cut.filled[body] == 1]
    comments = sparse[matching(grid.columns[0].take(sparse), "#( .*)?")]
    cut.skipped(comments, "of comments")
    return np.setdiff1d(body, np.concatenate([repeats, comments]), assume_unique=True)


def _without_total(cut: _Cut, body: np.ndarray) -> np.ndarray:
    """A last row of sums is left out if it could not be an area, and else only doubted."""
    if len(body) < 3:
        return body
    *before, last = cut.grid.rows(body[-20:])
    j, text = next((j, cell) for j, cell in enumerate(last) if cell)
    if not _TOTAL.fullmatch(text) or any(_TOTAL.fullmatch(row[j]) for row in before):
        return body
    words = [k for k in cut.shape.used if k not in cut.shape.numeric]
    gaps = any(not last[k] and all(row[k] for row in before) for k in words)
    if gaps or all(looks_numeric(row[j]) for row in before):
        cut.skipped(body[-1:], "of totals")
        return body[:-1]
    cut.notices.warn(f"{cut.grid.place(body[-1])} looks like a total of the rows above it")
    return body


def _has_row_names(grid: Grid, header: int, body: np.ndarray, cells: list[pa.Array]) -> bool:
    """R's write.table leaves its row numbers out of the header. A decimal comma could, too."""
    if grid.widths is None or grid.separator == ",":
        return False
    extra = grid.widths[header]
    if not (grid.widths[body] == extra + 1).all():
        return False
    return counts_rows(cells[0]) and not is_blank(cells[extra])


def _check_widths(cut: _Cut, at: int, header: Row, body: np.ndarray) -> None:
    """A field too many or too few puts the rest of its row under the wrong names."""
    grid = cut.grid
    if grid.widths is None:
        return
    named = 1 + max(j for j, name in enumerate(header) if name)
    widths, stated = grid.widths[body], grid.widths[at]
    beyond = np.zeros(len(body), dtype=bool)
    for cells in grid.columns[named:]:
        beyond |= as_mask(pc.not_equal(cells.take(body), ""))
    wrong = (widths < named) | (beyond & (widths > stated))
    if wrong.any():
        row = body[wrong.argmax()]
        text = quoted(grid.separator.join(grid.rows([row])[0][: grid.widths[row]]))
        advice = (
            "Is the file cut short, or a separator missing?"
            if grid.widths[row] < named
            else f"Put quotes around any cell that holds {grid.separator!r}."
        )
        raise InputError(
            f"{grid.place(row)} has {counted(grid.widths[row], 'field')}, but the header on "
            f"{grid.place(at)} has {named}: {text}. {advice} "
            "If the header or the separator is wrong, give --header-row or --delimiter"
        )
    # Where the last cell may be empty, a split cell pushes nothing past the header.
    wider = widths > max(stated, np.median(widths))
    last = as_mask(pc.equal(grid.columns[named - 1].take(body), ""))
    if (wider & ~last).any() and (last & ~wider).any():
        cut.notices.warn(
            f"{grid.place(body[(wider & ~last).argmax()])} has more fields than the other lines. "
            f"Check that no cell there holds {grid.separator!r} without quotes"
        )

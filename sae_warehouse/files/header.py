"""Which row is the header, and what each column is called."""

import re
from collections import Counter
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sae_core.errors import InputError
from sae_warehouse.files.grid import Grid, matching
from sae_warehouse.files.notices import Notices, quoted
from sae_warehouse.files.symbols import is_symbol, looks_numeric

Row = tuple[str, ...]

_UNIT = re.compile(
    r"[(\[].*[)\]]|[%$€£#]|(in )?(per ?cent|number|count|persons|people|dollars|thousands|"
    r"millions|units?|years?|acres|hectares|tons|tonnes|ha|kg|km2?|mm|usd|eur|no\.)|[-=_:]{3,}",
    re.IGNORECASE,
)
_YEAR = re.compile(r"(19|20)\d\d")
_UNNAMED = re.compile(r"|Unnamed: \d+|__index_level_\d+__|\.\.\.\d+")


@dataclass(frozen=True)
class Shape:
    """What the rows of data look like."""

    used: tuple[int, ...]
    """The columns that are mostly filled."""
    numeric: tuple[int, ...]
    """The columns that mostly hold numbers."""

    def has_number(self, row: Row) -> bool:
        return any(looks_numeric(row[j]) for j in self.numeric)

    def has_symbol(self, row: Row) -> bool:
        """The first cell does not count, since a legend starts with the symbol it explains."""
        return any(is_symbol(row[j]) for j in self.numeric if j)

    def words(self, row: Row) -> list[str]:
        """What the row has in numeric columns that is neither a number nor a symbol."""
        cells = (row[j] for j in self.numeric)
        return [c for c in cells if c and not looks_numeric(c) and not is_symbol(c)]


def shape_of(rows: list[Row]) -> Shape:
    """Judge by the fuller rows, so that titles and notes do not outvote a short table."""
    counts = [sum(map(bool, row)) for row in rows]
    fuller = [row for row, count in zip(rows, counts, strict=True) if 2 * count > max(counts)]
    fuller = fuller[: 20 + 20_000 // len(rows[0])]
    with_numbers = [row for row in fuller if any(map(looks_numeric, row))]
    used, numeric = [], []
    for j, cells in enumerate(zip(*(with_numbers or fuller), strict=True)):
        if 2 * sum(map(bool, cells)) >= len(cells):
            used.append(j)
        numbers = sum(map(looks_numeric, cells))
        if numbers and 2 * numbers >= sum(bool(c) and not is_symbol(c) for c in cells):
            numeric.append(j)
    return Shape(tuple(used) or (0,), tuple(numeric))


def find_header(
    grid: Grid, indices: np.ndarray, rows: list[Row], shape: Shape, given: bool
) -> tuple[int, int]:
    """The header's position in `rows`, and how many rows of labels or units follow it."""
    at = 0 if given else _choose(grid, indices, rows, shape)
    below = 0
    for row in rows[at + 1 : at + 3]:
        all_words = len(shape.words(row)) == len(shape.numeric) > 0
        if not (_describes_columns(row, shape) or (given and all_words)):
            break
        below += 1
    return at, below


def _choose(grid: Grid, indices: np.ndarray, rows: list[Row], shape: Shape) -> int:
    # The first column may be an index without a name.
    needed = shape.used[1:] if len(shape.used) > 2 else shape.used
    cover = [sum(bool(row[j]) for j in needed) for row in rows]
    if not shape.numeric:
        return cover.index(max(cover))
    # A line such as "Year,2023" above the header is narrower than the data.
    numbered = [i for i, row in enumerate(rows) if _is_data(row, shape)]
    data = max(numbered, key=cover.__getitem__, default=len(rows))
    fullest = data < len(rows) and max(cover[:data], default=0) < cover[data]
    if fullest and _has_years_as_names(rows[data], rows[data + 1 :], shape):
        return data
    wide = [i for i in range(data) if 2 * cover[i] >= len(needed) and i not in numbered]
    # `n` is a name as well as a symbol, so the first of the fullest rows needs no other word.
    first_full = max(wide, key=cover.__getitem__, default=None)
    found = [
        i
        for i in wide
        if shape.words(rows[i]) or (i == first_full and not shape.has_number(rows[i]))
    ]
    if not found:
        start = grid.place(indices[min(numbered, default=0)])
        raise InputError(
            f"no header was found above the data that start on {start}. "
            "Add a row of column names, or say which row holds them with --header-row"
        )
    found = [i for i in found if cover[i] == max(cover[k] for k in found)]
    found = [i for i in found if i == found[0] or not _describes_columns(rows[i], shape)]
    for test in (
        lambda i: len(set(filter(None, rows[i]))) == sum(map(bool, rows[i])),
        lambda i: indices[min(i + 1, len(rows) - 1)] <= indices[i] + 1,
        lambda i: not _is_title(rows[i]),
    ):
        found = list(filter(test, found)) or found
    if len(found) > 1:
        first, second = (
            f"{grid.place(indices[i])} ({quoted(', '.join(filter(None, rows[i])))})"
            for i in found[:2]
        )
        raise InputError(
            f"the header could be {first} or {second}, since both have words above columns of "
            "numbers. Choose with --header-row, or correct the second if it is data"
        )
    return found[0]


def _is_title(row: Row) -> bool:
    first = next(filter(None, row))
    return bool(re.match(r"#|(table|tab\.) ?\w*\d|.*:( |$)", first, re.IGNORECASE))


def _is_data(row: Row, shape: Shape) -> bool:
    """A title may hold a year, and a header may have one as a name."""
    numbers = sum(looks_numeric(row[j]) for j in shape.numeric)
    filled = sum(bool(row[j]) for j in shape.used)
    if 2 * filled <= len(shape.used) or _is_title(row):
        return False
    years = sum(bool(_YEAR.fullmatch(row[j])) for j in shape.numeric)
    return numbers > 0 and (numbers > years or not shape.words(row))


def _has_years_as_names(row: Row, below: list[Row], shape: Shape) -> bool:
    numbers = [j for j in shape.numeric if looks_numeric(row[j])]
    return bool(below) and all(
        _YEAR.fullmatch(row[j]) and not all(_YEAR.fullmatch(other[j]) for other in below)
        for j in numbers
    )


def _describes_columns(row: Row, shape: Shape) -> bool:
    """A Census download's second header, or a row of units."""
    words = shape.words(row)
    if (
        any("!!" in cell for cell in row)
        or "Geographic Area Name" in row
        or row[:2] == ("Id", "Id2")
    ):
        return not shape.has_number(row)
    if shape.has_number(row):
        return False
    if not words:
        return all(cell in ("", "-") for cell in row)
    return not row[shape.used[0]] or all(_UNIT.fullmatch(word) for word in words)


def column_names(
    header: Row, above: Row | None, columns: list[pa.Array], place: str, notices: Notices
) -> dict[int, str]:
    """The name of each column that is kept, by its position."""
    names: dict[int, str] = {}
    taken: dict[str, int] = {}
    # A header may span two rows; a title has one cell.
    if above and sum(map(bool, above)) > 1 and (joined := _joined(above, header)) != header:
        notices.note("Column names were completed from the row above the header")
        header = joined
    for j, cells in enumerate(columns):
        name = " ".join(header[j].split())
        if _UNNAMED.fullmatch(name):
            if is_blank(cells):
                continue
            if (not names or name.startswith("__index")) and counts_rows(cells):
                notices.note("Left out the unnamed index column")
                continue
            name = f"column_{j + 1}"
            notices.note(f"Column {j + 1} has no name, and is called {name}")
        twin = taken.setdefault(name.casefold(), j)
        if twin == j:
            names[j] = name
        elif columns[twin].equals(cells):
            notices.note(f"Left out column {j + 1}, which repeats {quoted(name)}")
        else:
            raise InputError(
                f"columns {twin + 1} and {j + 1} are both called {quoted(name)} ({place}), and "
                "names match whatever their case. Rename one, or give --header-row"
            )
    if not names:
        raise InputError("it has no columns")
    return names


def _joined(above: Row, header: Row) -> Row:
    """A blank name is the one above it, and a repeated one starts with its group's."""
    counts, group, names = Counter(header), "", []
    for top, name in zip(above, header, strict=True):
        group = top or group
        names.append(top if not name else f"{group} {name}" if counts[name] > 1 else name)
    return tuple(names)


def is_blank(cells: pa.Array) -> bool:
    return pa.types.is_string(cells.type) and not pc.any(pc.not_equal(cells, "")).as_py()


def counts_rows(cells: pa.Array) -> bool:
    """Rising row numbers from 0 or 1. Anything else might be the areas' codes."""
    if pa.types.is_string(cells.type):
        if not matching(cells, r"0|[1-9]\d{0,8}").all():
            return False
    elif not pa.types.is_integer(cells.type) or cells.null_count:
        return False
    numbers = cells.cast(pa.int64(), safe=False).to_numpy()
    return bool(len(numbers) and numbers[0] in (0, 1) and (np.diff(numbers) > 0).all())

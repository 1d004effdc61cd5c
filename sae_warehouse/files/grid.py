"""The cells of a sheet or a text file, as text, before any of them is interpreted."""

import re
import unicodedata
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

_INVISIBLE = re.compile("[\x00\x1a\u200b\ufeff]")
_ODD_SPACE = re.compile("[\xa0\u2007\u2009\u202f]")


@dataclass(frozen=True)
class Grid:
    """Columns of equal length. An empty cell is the empty string."""

    columns: list[pa.Array]
    numbers: np.ndarray
    """Of each row: its first line in a text file, or its number in a sheet."""
    widths: np.ndarray | None = None
    """A text file: how many fields each row had."""
    exact: list[np.ndarray] | None = None
    """A sheet: which cells were numbers, and so have a decimal point whatever the locale."""
    separator: str = ""

    def __len__(self) -> int:
        return len(self.numbers)

    def place(self, index: int) -> str:
        return f"{'line' if self.separator else 'row'} {self.numbers[index]}"

    def rows(self, indices: Any) -> list[tuple[str, ...]]:
        chosen = pa.array(indices, pa.int64())
        return list(zip(*(c.take(chosen).to_pylist() for c in self.columns), strict=True))


@dataclass(frozen=True)
class Column:
    """A named column of the table within a grid."""

    name: str
    cells: pa.Array
    place: Callable[[int], str]
    exact: np.ndarray | None = None

    def first(self, mask: np.ndarray) -> tuple[str, str]:
        """The place and text of the first cell in `mask`."""
        index = int(np.argmax(mask))
        return self.place(index), self.cells[index].as_py()


def as_mask(flags: pa.Array) -> np.ndarray:
    return flags.fill_null(False).to_numpy(zero_copy_only=False)


def matching(cells: pa.Array, pattern: str, within: np.ndarray | None = None) -> np.ndarray:
    """Which cells, of those `within`, match as a whole. Arrow's patterns run in linear time."""
    if within is None:
        return as_mask(pc.match_substring_regex(cells, f"^(?:{pattern})$"))
    found = np.zeros(len(cells), dtype=bool)
    if within.any():
        found[within] = matching(cells if within.all() else cells.filter(within), pattern)
    return found


def all_digits(cells: pa.Array) -> np.ndarray:
    return as_mask(pc.ascii_is_decimal(cells))


def starts_with_letters(cells: pa.Array) -> np.ndarray:
    """A cheap way to spare words the patterns for numbers."""
    head = pc.binary_slice(cells.cast(pa.binary()), 0, 2).view(pa.string())
    return as_mask(pc.ascii_is_alpha(head))


def among(cells: pa.Array, values: Any) -> np.ndarray:
    return as_mask(pc.is_in(cells, pa.array(list(values), cells.type)))


def replaced(cells: pa.Array, mask: np.ndarray, change: Callable[[str], Any]) -> pa.Array:
    """Apply `change` to the cells in `mask`, once for each distinct text."""
    if not mask.any():
        return cells
    coded = cells.filter(mask).dictionary_encode()
    changed = pa.array([change(text) for text in coded.dictionary.to_pylist()], cells.type)
    return pc.replace_with_mask(cells, pa.array(mask), changed.take(coded.indices))


def tidy(cells: pa.Array) -> pa.Array:
    """Remove padding and invisible marks, and give text that looks the same the same spelling."""
    cells = pc.ascii_trim(cells, " \t\r\n\x00\x1a")
    unusual = as_mask(pc.invert(pc.string_is_ascii(cells)))
    if not as_mask(pc.ascii_is_printable(cells)).all():
        unusual = unusual | as_mask(pc.match_substring(cells, "\x00"))
    cells = replaced(cells, unusual, _tidy_text)
    # Excel keeps leading zeros in a CSV file only in the form ="01001".
    guarded = as_mask(pc.starts_with(cells, '="'))
    return replaced(cells, guarded, lambda text: re.sub(r'^="([^"]*)"$', r"\1", text))


def _tidy_text(text: str) -> str:
    return unicodedata.normalize("NFC", _ODD_SPACE.sub(" ", _INVISIBLE.sub("", text))).strip()

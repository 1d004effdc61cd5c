"""A pass over the XML of an .xlsx file, before calamine takes it into memory.

calamine allocates a sheet's whole rectangle, so one far-off cell would exhaust the memory. It
also returns errors, and formulas without a stored result, as empty cells.
"""

import io
import posixpath
import re
import zipfile
from collections.abc import Iterator
from xml.etree import ElementTree

from sae_core.errors import InputError
from sae_warehouse.files import limits
from sae_warehouse.files.containers import check_member

_BLOCK = 2**22
_CELL = rb"<(?:\w+:)?c\s[^<>]*?\br=[\"']([A-Za-z]+)(\d+)[\"']"
_FILLED = re.compile(_CELL + rb"[^<>]*(?<!/)>\s*<(?!/)")
_ERROR = re.compile(_CELL + rb'[^<>]*\bt="e"[^<>]*>(?:<f[^<]*(?:</f>)?)?<v>([^<]*)')
_UNCOMPUTED = re.compile(
    _CELL + rb'(?![^<>]*t="str")[^<>]*><f[^<]*(?:</f>)?(?:<v ?/>|<v></v>)?</c>'
)
_SHARED = re.compile(rb't="s"[^<>]*><v>(\d+)')
_STRINGS = "xl/sharedStrings.xml"
_LONG_STRING = 1000


class Scanner:
    """Checks a workbook's sheets against the limits, each one once."""

    def __init__(self, data: bytes) -> None:
        self._archive = zipfile.ZipFile(io.BytesIO(data))
        for info in self._archive.infolist():
            check_member(info)
        limits.check_bytes(sum(info.file_size for info in self._archive.infolist()))
        self._parts = self._sheet_parts()
        self._long_strings = dict(self._measure_strings())
        self._errors: dict[str, dict[tuple[int, int], str]] = {}

    def check(self, sheet: str) -> dict[tuple[int, int], str]:
        """Refuse a sheet that is too large; else return its error cells by row and column."""
        if sheet not in self._errors:
            self._errors[sheet] = self._scan(sheet)
        return self._errors[sheet]

    def _sheet_parts(self) -> dict[str, str]:
        links = ElementTree.fromstring(self._small("xl/_rels/workbook.xml.rels"))
        targets = {link.get("Id"): link.get("Target", "") for link in links}
        parts = {}
        for sheet in ElementTree.fromstring(self._small("xl/workbook.xml")).iterfind(".//{*}sheet"):
            link = next(value for key, value in sheet.items() if key.endswith("}id"))
            parts[sheet.get("name", "")] = posixpath.join("xl", targets[link]).lstrip("/")
        return parts

    def _small(self, part: str) -> bytes:
        if self._archive.getinfo(part).file_size > limits.MAX_LINE:
            raise ValueError("its list of sheets is too long")
        return self._archive.read(part)

    def _pieces(self, part: str, end: bytes) -> Iterator[bytes]:
        """The part in blocks that stop after an `end`, so that no element is split."""
        rest = b""
        with self._archive.open(part) as stream:
            while block := stream.read(_BLOCK):
                whole, found, rest = (rest + block).rpartition(end)
                if len(rest) > limits.MAX_LINE:
                    raise limits.long_cell("the workbook")
                yield whole + found
        yield rest

    def _measure_strings(self) -> Iterator[tuple[int, int]]:
        """A shared string is stored once, but is copied for every cell that uses it."""
        if _STRINGS not in self._archive.namelist():
            return
        count = 0
        for piece in self._pieces(_STRINGS, b"</si>"):
            strings = piece.split(b"</si>")[:-1]
            yield from ((i, len(s)) for i, s in enumerate(strings, count) if len(s) > _LONG_STRING)
            count += len(strings)
            limits.check_cells(count, limits.MAX_SHEET_CELLS)

    def _scan(self, sheet: str) -> dict[tuple[int, int], str]:
        errors = {}
        rows = columns = size = 0
        for piece in self._pieces(self._parts[sheet], b"c>"):
            if cells := _FILLED.findall(piece):
                letters, numbers = zip(*cells, strict=True)
                rows = max(rows, *map(int, set(numbers)))
                columns = max(columns, *map(_column_number, set(letters)))
                try:
                    limits.check_shape(rows, columns, limits.MAX_SHEET_CELLS)
                except InputError as error:
                    reach = f"sheet {sheet!r} reaches row {rows:,} and column {columns:,}"
                    raise InputError(f"{reach}, so {error}") from None
            if self._long_strings:
                size += sum(self._long_strings.get(int(i), 0) for i in _SHARED.findall(piece))
                limits.check_bytes(size)
            if b't="e"' in piece:
                for letter, number, text in _ERROR.findall(piece):
                    errors[int(number) - 1, _column_number(letter) - 1] = text.decode()
            if b"<f" in piece and (formula := _UNCOMPUTED.search(piece)):
                raise InputError(
                    f"cell {(formula[1] + formula[2]).decode()} of sheet {sheet!r} has a formula "
                    "with no stored result. Open the workbook in a spreadsheet program and save it"
                )
        return errors


def _column_number(letters: bytes) -> int:
    number = 0
    for letter in letters.upper()[:8]:
        number = 26 * number + letter - ord("A") + 1
    return number

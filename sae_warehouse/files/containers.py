"""Unpacks a file, and tells its format from its content rather than its name."""

import gzip
import io
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import IO, Any

from sae_core.errors import InputError, first_few, suggest
from sae_warehouse.files import limits
from sae_warehouse.files.notices import Notices

Opener = Callable[[], Any]

_BLOCK = 2**20
_MOST_LAYERS = 3
_SIGNATURES = {
    b"\x1f\x8b": "gzip",
    b"PK\x03\x04": "zip",
    b"PK\x05\x06": "zip",
    b"PAR1": "parquet",
    b"\xd0\xcf\x11\xe0": "xls",
    b"<stata_dta>": "dta",
    b"$FL2": "sav",
    b"$FL3": "sav",
    b"HEADER RECORD*******LIB": "xport",
    bytes(12) + b"\xc2\xea\x81\x60": "sas7bdat",
}
_OTHER_FORMATS = {
    b"%PDF": "a PDF",
    b"\x89PNG": "a picture",
    b"\xff\xd8\xff": "a picture",
    b"7z\xbc\xaf": "a 7z archive",
    b"Rar!": "a RAR archive",
    b"\xfd7zXZ": "an xz archive",
    b"BZh91AY": "a bzip2 archive",
    b"\x28\xb5\x2f\xfd": "a Zstandard archive",
    b"SQLite format": "an SQLite database",
    b"ARROW1": "an Arrow file",
    b"RDX": "an R workspace",
    b"X\n\x00\x00": "an R object",
    b"version https://git-lfs": "a Git LFS pointer, not the data",
}
_DATA_SUFFIXES = {
    *(".csv", ".tsv", ".tab", ".dat", ".json", ".gz", ".xlsx", ".xlsm", ".xls", ".parquet"),
    *(".dta", ".sav", ".zsav", ".sas7bdat", ".xpt"),
}


@dataclass(frozen=True)
class Content:
    """The bytes of the innermost file."""

    format: str
    data: bytes


def unpack(path: Path, member: str | None, notices: Notices) -> Content:
    """Open any gzip or zip layers. Nothing is kept in memory until its size has been checked."""
    opener: Opener = lambda: path.open("rb")  # noqa: E731
    if not path.is_file():  # a pipe can be read only once
        with opener() as stream:
            opener = _in_memory(b"".join(_blocks(stream)))
    name, unzipped = path.name, False
    with _damage_explained():
        for _ in range(_MOST_LAYERS + 1):
            with opener() as stream:
                found = _format(stream.read(512), name)
            if found == "gzip":
                opener, name = _gunzipped(opener), name.removesuffix(".gz")
                notices.note("Unpacked gzip")
                continue
            with opener() as stream:
                _measure(stream, is_text=found == "text")
            with opener() as stream:
                data = stream.read()
            if found == "zip":
                archive = zipfile.ZipFile(io.BytesIO(data))
                if "xl/workbook.xml" not in archive.namelist():
                    opener, name = _unzipped(archive, None if unzipped else member)
                    notices.note(f"Unpacked {name} from the zip archive")
                    unzipped = True
                    continue
                found = "xlsx"
            if member and not unzipped:
                raise InputError("--member applies only to a zip archive")
            return Content(found, data)
    raise InputError(f"it is packed more than {_MOST_LAYERS} times over. Unpack it first")


@contextmanager
def _damage_explained() -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except (zipfile.BadZipFile, gzip.BadGzipFile, zlib.error, EOFError, ValueError) as error:
        raise InputError(f"it is damaged or cut short ({error}). Get it again") from None
    except (NotImplementedError, OverflowError) as error:
        raise InputError(f"it cannot be unpacked ({error}). Unpack it first") from None


def _format(head: bytes, name: str) -> str:
    for signature, found in _SIGNATURES.items():
        if head.startswith(signature):
            return found
    other = next((what for start, what in _OTHER_FORMATS.items() if head.startswith(start)), None)
    if head[257:262] == b"ustar":
        other = "a tar archive"
    if other:
        raise InputError(f"it is {other}. Save the table as CSV, Excel or Parquet")
    # Files of Stata 12 and earlier start with a version number, not a signature.
    return "dta" if name.lower().endswith(".dta") and head[1:2] in (b"\x01", b"\x02") else "text"


def _in_memory(data: bytes) -> Opener:
    return lambda: io.BytesIO(data)


def _gunzipped(opener: Opener) -> Opener:
    @contextmanager
    def opened() -> Iterator[gzip.GzipFile]:
        with opener() as packed, gzip.open(packed) as stream:
            yield stream

    return opened


def _unzipped(archive: zipfile.ZipFile, wanted: str | None) -> tuple[Opener, str]:
    files = {
        info.filename: info
        for info in archive.infolist()
        if not info.is_dir() and not PurePosixPath(info.filename).name.startswith(".")
    }
    if "content.xml" in files or "xl/workbook.bin" in files or "word/document.xml" in files:
        raise InputError("this kind of document is not read. Save the table as .xlsx or CSV")
    if wanted:
        names = [name for name in files if wanted in (name, PurePosixPath(name).name)]
        if not names:
            raise InputError(f"the archive has no file {wanted!r}. {suggest(wanted, files)}")
    else:
        tables = [name for name in files if PurePosixPath(name).suffix.lower() in _DATA_SUFFIXES]
        # data.census.gov packs a description of the columns beside the data.
        names = [name for name in tables if "metadata" not in name.lower()] or tables or [*files]
    if len(names) != 1:
        choice = f"several files: {first_few(names, 12)}. Choose one with --member"
        raise InputError(f"the archive holds {choice if names else 'no file'}")
    info = files[names[0]]
    check_member(info)
    return lambda: archive.open(info), info.filename


def check_member(info: zipfile.ZipInfo) -> None:
    """The stated size can be trusted: no more than that is ever unpacked."""
    limits.check_bytes(info.file_size)
    if info.flag_bits & 1:
        raise InputError("the archive has a password. Unpack it first")
    if info.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise InputError("the archive is not compressed in the usual way. Unpack it first")


def _blocks(stream: IO[bytes]) -> Iterator[bytes]:
    size = 0
    while block := stream.read(_BLOCK):
        size += len(block)
        limits.check_bytes(size)
        yield block


def _measure(stream: IO[bytes], is_text: bool) -> None:
    """Check the size and, of text, the number and length of its lines."""
    if isinstance(stream, io.BufferedReader):
        limits.check_bytes(stream.seek(0, io.SEEK_END))
        stream.seek(0)
    lines = unbroken = 0
    for block in _blocks(stream):
        if not is_text:
            continue
        breaks = block.count(b"\n") or block.count(b"\r")
        lines += breaks
        limits.check_shape(lines - 1)
        unbroken = 0 if breaks else unbroken + len(block)
        if unbroken >= limits.MAX_LINE:
            raise InputError(
                f"line {lines + 1:,} is over the limit of {limits.MAX_LINE:,} bytes for a line, "
                f"and of {limits.MAX_CELL:,} characters for a cell. Is the file a table?"
            )

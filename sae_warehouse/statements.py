"""The SQL files, and the quoting of names that go into them."""

import re
from functools import cache
from pathlib import Path

_PACKAGE = Path(__file__).resolve().parent
# A wheel has the folder inside this package, and a checkout has it beside the package.
SQL_FOLDER = next(
    (folder for folder in (_PACKAGE / "sql", _PACKAGE.parent / "sql") if folder.is_dir()),
    _PACKAGE / "sql",
)


class Raw(str):
    """SQL that is already safe, and goes into a statement as it is."""


def identifier(*parts: str) -> Raw:
    """A quoted name, or several joined by dots."""
    return Raw(".".join('"' + part.replace('"', '""') + '"' for part in parts))


def literal(text: str) -> Raw:
    """A quoted string, for the statements that take no parameters."""
    return Raw("'" + text.replace("'", "''") + "'")


def statement(file: str, /, **names: str) -> str:
    """The text of sql/`file`.sql, with each `{key}` in `names` replaced by a quoted identifier."""

    def fill(match: re.Match[str]) -> str:
        if match[1] not in names:
            return match[0]
        name = names[match[1]]
        return name if isinstance(name, Raw) else identifier(name)

    return re.sub(r"\{(\w+)\}", fill, _read(file))


@cache
def _read(file: str) -> str:
    return (SQL_FOLDER / f"{file}.sql").read_text(encoding="utf-8")

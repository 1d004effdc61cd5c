"""Reads a product file as any editor saved it, and points at the line of a mistake."""

import re
import unicodedata
from dataclasses import dataclass
from pathlib import Path

from sae_core.errors import ProductError, SaeError
from sae_core.product import Product
from sae_warehouse.files.encoding import decode

MAX_BYTES = 2**20

_HINTS = (
    ("[“”„‘’]", 'Use straight quotes ("), not curly ones.'),
    (r'"[^"]*\\', "A backslash starts an escape: use / in paths, or 'single quotes'."),
    ("[\xa0\u200b\u202f\u3000]", "The line holds an invisible character: retype its spaces."),
    (r"=\s*(True|False|TRUE|FALSE)\b", "Write true or false in small letters."),
    (r"=\s*-?\d+,\d", "Write numbers with a decimal point and no separators."),
    (r"=\s*(?!true|false)[^\W\d]", 'Put text in quotes, as in method = "reml".'),
    (r"^\s*[\w-]+\s*:", "Write key = value."),
    ("^```", "Remove the code fence around the text."),
    (r"^\s*(;|//)", "A comment starts with #."),
)


@dataclass(frozen=True)
class ProductFile:
    """A product, with the text that a release stores and the place it came from."""

    product: Product
    text: str
    path: Path


def read_product(path: str | Path) -> ProductFile:
    """Read and check a product file. `text` is decoded, with `\\n` line ends."""
    path = Path(path)
    text = _text(path)
    try:
        product = Product.from_toml(text)
    except RecursionError:
        raise ProductError(f"{path}: the brackets are nested too deeply") from None
    except ProductError as error:
        lines = text.split("\n")
        placed = (_placed(path, problem, lines) for problem in str(error).split("\n"))
        raise ProductError("\n".join(placed)) from None
    # "maps\new.json" is valid TOML, but holds a line break.
    if product.report.map and not product.report.map.file.isprintable():
        raise ProductError(f"{path}: [report] map.file: {_HINTS[1][1]}")
    return ProductFile(product, text, path)


def _text(path: Path) -> str:
    try:
        with path.open("rb") as file:
            data = file.read(MAX_BYTES + 1)
    except FileNotFoundError:
        raise ProductError(
            f"there is no product file {path}. `sae init DATA_FILE` writes one"
        ) from None
    except OSError as error:
        raise ProductError(f"cannot read the product file {path}: {error.strerror}") from None
    if len(data) > MAX_BYTES:
        raise ProductError(f"{path} is over 1 MiB, the limit for a product file. Is it data?")
    try:
        text = decode(data, remedy="Save the file as UTF-8").text
    except SaeError as error:
        raise ProductError(f"{path}: {error}") from None
    # Accents are composed, as they are in the names and values of a loaded table.
    return unicodedata.normalize("NFC", re.sub(r"\r{1,2}\n|\r", "\n", text).rstrip("\x1a"))


def _placed(path: Path, problem: str, lines: list[str]) -> str:
    """The problem, after its file and, where one can be told, its line."""
    syntax = re.search(r" \(at (?:line (\d+), column \d+|end of document)\)$", problem)
    if not syntax:
        number = _line_of_key(problem, lines)
        return f"{path}, line {number}: {problem}" if number else f"{path}: {problem}"
    number = min(int(syntax[1] or len(lines)), len(lines))
    line = lines[number - 1][:200]
    hint = next((hint for pattern, hint in _HINTS if re.search(pattern, line)), "")
    if re.search("twice|overwrite", problem):
        hint = "Each key and each [section] may appear only once."
    shown = "".join(c if c.isprintable() else "?" for c in line.strip())
    return f"{path}, line {number}: {problem[: syntax.start()]}. {hint}".rstrip() + f"\n  {shown}"


def _line_of_key(problem: str, lines: list[str]) -> int | None:
    """The line that sets the key of a message such as `[model] method: …`, if only one does."""
    place = re.match(r"(?:\[(\w+)\] ?([\w.]*))?(?::? ?unknown key '([^']+)')?", problem)
    section, keys, unknown = place.groups("") if place else ("", "", "")
    key = unknown or keys.rpartition(".")[2] or section
    if not key:
        return None
    if key == section and not unknown:
        section = ""
    sets_key = re.compile(rf"(?:^|[\s{{,.\[]){re.escape(key)}\s*(?:=|\]|\.)")
    found, current = [], ""
    for number, line in enumerate(lines, 1):
        header = re.match(r"\s*\[+\s*([\w-]+)", line)
        current = header[1] if header else current
        inside = current == section or (not section and header is not None)
        if inside and sets_key.search(line.partition("#")[0]):
            found.append(number)
    return found[0] if len(found) == 1 else None

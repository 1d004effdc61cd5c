"""Bytes to text: byte-order marks, UTF-16 and legacy code pages."""

import codecs
import re
import string
import unicodedata
from dataclasses import dataclass

from sae_core.errors import InputError

# UTF-32 comes first, since its little-endian mark starts with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
)
_ALPHABETIC = ("cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257", "cp874")
_CODE_PAGES = (*_ALPHABETIC, "cp932", "gbk", "cp949", "cp950", "cp850", "mac_roman")
_HIGH_BYTE = re.compile(rb"[\x80-\xff]")
# In East Asian code pages the second byte of a character may be ASCII punctuation.
_REST_OF_WORD = re.compile(rb"(?:[\x80-\xff][@-~]?|[A-Za-z]){1,300}")
_LETTERS = string.ascii_letters.encode()
_WORDS_JUDGED = 5000
_MIN_COHERENCE = 0.3
_IN_WORDS = "’‘“”„«»–—…·´\xa0\xad@[\\]^_`{|}~"
# Latin code pages spell plausible words in each other; only whole alphabets tell them apart.
_ALPHABETS = {
    "cp1252": ("áéíñóúü", "àâæçèéêëîïôœùûüÿ", "äöüßé", "àáâãçéêíóôõú", "àèéìíòóùúïçü", "åäöæøéü"),
    "cp1250": ("áčďéěíňóřšťúůýž", "áäčďéíĺľňóôŕšťúýž", "ąćęłńóśźż", "áéíóöőúüű", "čćđšž", "ăâîşţ"),
    "cp1254": ("çğıöşüâîû",),
    "cp1257": ("ąčęėįšųūž", "āčēģīķļņšūž"),
}
_BESIDE_WORDS = "°²³¹ºª®™©†‡µ€"


@dataclass(frozen=True)
class Decoded:
    """A file's text, and how it was obtained."""

    text: str
    description: str


def decode(data: bytes, encoding: str | None = None, remedy: str = "Give --encoding") -> Decoded:
    """Decode as the file's mark says, else as `encoding`, else as its bytes suggest."""
    for mark, name in _MARKS:
        if data.startswith(mark):
            text = _strictly(data[len(mark) :], name, "Save it again as UTF-8")
            return Decoded(text.lstrip("\ufeff"), f"{name.upper()} with a byte-order mark")
    if encoding:
        return Decoded(_strictly(data, encoding, "Check --encoding"), encoding)
    if wide := _unmarked_utf16(data):
        return Decoded(_strictly(data, wide, remedy), wide.upper())
    try:
        return Decoded(data.decode(), "UTF-8")
    except UnicodeDecodeError as error:
        line = _line_at(data[: error.start].decode())
    words = _foreign_words(data)
    if 3 * sum(map(_is_utf8, words)) > len(words):
        raise InputError(
            f"line {line} is not UTF-8, although other lines are: the file mixes two encodings. "
            "Retype that line, or save the whole file as UTF-8"
        )
    name = _code_page(words, line, remedy)
    text = _strictly(data, name, remedy)
    example = max(words[:20], key=len).decode(name, "replace")
    return Decoded(text, f"{name}, a guess: if {example!r} looks wrong, {remedy.lower()}")


def _strictly(data: bytes, name: str, remedy: str) -> str:
    try:
        return data.decode(name)
    except UnicodeDecodeError as error:
        line = _line_at(data[: error.start].decode(name, "replace"))
        raise InputError(f"line {line} is not valid {name}. {remedy}") from None
    except (LookupError, ValueError):
        raise InputError(f"unknown encoding {name!r}. Try utf-8, utf-16 or cp1252") from None


def _line_at(before: str) -> int:
    return max(before.count("\n"), before.count("\r")) + 1


def _unmarked_utf16(data: bytes) -> str | None:
    """Digits and separators put a zero in every other byte."""
    even, odd = data[:4096:2].count(0), data[1:4096:2].count(0)
    if 8 * max(even, odd) < min(len(data), 4096) or 10 * min(even, odd) >= max(even, odd):
        return None
    return "utf-16-le" if odd > even else "utf-16-be"


def _foreign_words(data: bytes) -> list[bytes]:
    """The distinct words, among the first few thousand, that are not plain ASCII."""
    words: dict[bytes, None] = {}
    position = 0
    for _ in range(_WORDS_JUDGED):
        high = _HIGH_BYTE.search(data, position)
        if not high:
            break
        before = data[max(position, high.start() - 20) : high.start()]
        after = _REST_OF_WORD.match(data, high.start()) or high
        words[before[len(before.rstrip(_LETTERS)) :] + after[0]] = None
        position = after.end()
    return list(words)


def _is_utf8(word: bytes) -> bool:
    return "\ufffd" not in word.decode(errors="replace")


def _code_page(words: list[bytes], line: int, remedy: str) -> str:
    """Western European if that spells words; else the code page that the language points to."""
    latin = [name for name in _ALPHABETS if _spells_one_language(words, name)]
    if "cp1252" not in latin and len(latin) == 1 and len(words) >= 3:
        return latin[0]
    if _spells_words(words, "cp1252"):
        return "cp1252"
    from charset_normalizer import from_bytes

    fitting = [name for name in _CODE_PAGES if _spells_words(words, name)]
    ranked = list(from_bytes(b" ".join(words), cp_isolation=fitting)) if fitting else []
    if ranked and ranked[0].coherence >= _MIN_COHERENCE:
        return ranked[0].encoding
    odd = next(word for word in words if not _spells_words([word], "cp1252"))
    likely = [*(match.encoding for match in ranked), *fitting][:3]
    names = dict.fromkeys([*likely, "cp1252"])
    readings = ", ".join(f"{odd.decode(name, 'replace')!r} in {name}" for name in names)
    raise InputError(
        f"the file is not UTF-8 (see line {line}), and its code page is unclear: one word reads "
        f"{readings}. {remedy}"
    )


def _spells_one_language(words: list[bytes], name: str) -> bool:
    text = b" ".join(words).decode(name, "replace").replace("İ", "I").lower()
    letters = {c for c in text if not c.isascii() and c not in _IN_WORDS}
    return any(letters <= set(alphabet) for alphabet in _ALPHABETS[name])


def _spells_words(words: list[bytes], name: str) -> bool:
    odd = sum(not _is_word(word.decode(name, "replace")) for word in words)
    return 20 * odd <= len(words)


def _is_word(word: str) -> bool:
    if "\ufffd" in word:
        return False
    inner = word.strip(_BESIDE_WORDS + _IN_WORDS).translate(dict.fromkeys(map(ord, _IN_WORDS)))
    if not any(c.isalpha() for c in inner):
        return len(inner) < 3
    if not all(unicodedata.category(c)[0] in "LM" for c in inner):
        return False
    latin = [c for c in inner if unicodedata.name(c, "").startswith("LATIN")]
    if len(latin) < len(inner):
        return not latin
    # Another alphabet, misread as Latin, gives long runs of accented letters.
    return not re.search(r"[^\x00-\x7f]{4}", inner)

"""Numbers as people spell them, and the choice between a decimal point and a decimal comma."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sae_core.errors import InputError
from sae_warehouse.files.grid import (
    Column,
    all_digits,
    as_mask,
    matching,
    replaced,
    starts_with_letters,
)
from sae_warehouse.files.notices import Notices, quoted


def _spelling(mark: str, group: str) -> str:
    grouped = "|".join(
        (
            rf"[1-9]\d{{0,2}}(?:{group}\d{{3}})+",
            rf"[1-9]\d?(?:{group}\d\d)+{group}\d{{3}}",  # lakhs and crores
            r"[1-9]\d{0,2}(?:[ '’]\d{3})+",
        )
    )
    return rf"[-+]?(?:(?:\d+(?:{mark}\d*)?|{mark}\d+)(?:[eE][-+]?\d+)?|(?:{grouped})(?:{mark}\d*)?)"


_SPELLINGS = {"point": _spelling(r"\.", ","), "comma": _spelling(",", r"\.")}
_MARKS = {"point": ".", "comma": ","}
_PLAIN = r"-?\d+(?:\.\d+)?(?:[eE][-+]?\d+)?"
_NARROW = str.maketrans("０１２３４５６７８９．，－＋％−", "0123456789.,-+%-")
_SIGNS = (
    ("Percent signs removed, so that 12% is 12", r"^(.*\d) ?%$", r"\1"),
    ("Plus-or-minus signs removed", r"^(?:±|\+/-) ?(.+)$", r"\1"),
    ("Currency signs removed", r"^(-?)[$€£] *(.+)$|^(.*\d) ?[$€£]$", r"\1\2\3"),
)


@dataclass(frozen=True)
class Spelled:
    """Which cells of a column are numbers, under each convention."""

    column: Column
    bare: pa.Array
    """The cells without signs of percent, currency or margin."""
    fits: dict[str, np.ndarray]
    either: np.ndarray
    """Cells such as 1,234, which are a different number under each convention."""
    signs: dict[str, np.ndarray]
    plain: bool

    @property
    def numbers(self) -> np.ndarray:
        return self.fits["point"] | self.fits["comma"]

    def only(self, convention: str) -> np.ndarray:
        """The cells that prove the convention."""
        return self.numbers & ~self.fits["comma" if convention == "point" else "point"]


def plain_numbers(cells: pa.Array) -> np.ndarray:
    """The cells that are numbers as programs write them."""
    digits = all_digits(cells)
    return digits | matching(cells, _PLAIN, ~digits & ~starts_with_letters(cells))


def spell(column: Column, skip: np.ndarray, plain: np.ndarray) -> Spelled:
    """Classify every cell that is not in `skip`, given `plain_numbers` of the column."""
    bare = column.cells
    signs: dict[str, np.ndarray] = {}
    typed = ~skip if column.exact is None else ~skip & ~column.exact
    plain = plain & ~skip
    if (plain | skip).all():
        point = pc.find_substring(bare, ".").to_numpy()
        dotted, three = (point >= 0) & typed, pc.binary_length(bare).to_numpy() - point == 4
        either = matching(bare, r"-?[1-9]\d{0,2}\.\d{3}", dotted & three)
        fits = {"point": plain, "comma": plain & (either | ~dotted)}
        return Spelled(column, bare, fits, either, signs, True)
    wide = ~as_mask(pc.string_is_ascii(bare)) & typed
    bare = replaced(bare, wide, lambda text: text.translate(_NARROW))
    marked = typed & as_mask(pc.not_equal(pc.ascii_trim(bare, "0123456789.,-"), ""))
    for what, pattern, rest in _SIGNS:
        signed = matching(bare, pattern, marked)
        if signed.any():
            bare, signs[what] = pc.replace_substring_regex(bare, pattern, rest), signed
    exact = plain & ~typed
    fits = {name: (matching(bare, pattern) & typed) | exact for name, pattern in _SPELLINGS.items()}
    either = typed & matching(bare, r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
    return Spelled(column, bare, fits, either, signs, False)


def choose_convention(spelled: Spelled, proven: set[str], separator: str, notices: Notices) -> str:
    """By the column's own cells; else by `proven`, from the other columns; else by custom."""
    column = spelled.column
    own = sorted(filter(lambda c: spelled.only(c).any(), _MARKS), key=lambda c: c != "point")
    if len(own) == 2:
        (here, point), (there, comma) = (column.first(spelled.only(c)) for c in own)
        raise InputError(
            f"column {quoted(column.name)} mixes decimal points and decimal commas: "
            f"{quoted(point)} on {here} and {quoted(comma)} on {there}. Correct the cell, or keep "
            "the column as text with --text"
        )
    if own:
        return own[0]
    if not spelled.either.any():
        return "point"
    dotted = spelled.either & as_mask(pc.match_substring(spelled.bare, "."))
    only_dotted = (dotted == spelled.either).all()
    if proven == {"point"} or (proven == {"comma"} and not (separator == "," and dotted.any())):
        return next(iter(proven))
    place, text = column.first(spelled.either)
    doubt = f"{quoted(text)} in column {quoted(column.name)}, on {place},"
    # With thousands points, small numbers have no point and all the others have three digits.
    beside_whole = (spelled.numbers & ~spelled.either).any() and spelled.either.sum() > 2
    if not proven and only_dotted and separator != ";" and (separator == "," or not beside_whole):
        if separator != "," or beside_whole:
            notices.warn(
                f"{doubt} was read with a decimal point. If it is a thousands separator, give "
                "--decimal comma"
            )
        return "point"
    if not proven and separator == "," and not dotted.any():
        return "point"
    raise InputError(
        f"{doubt} may have a decimal mark or a thousands separator, and the file does not show "
        "which. Give --decimal point (1,234.5) or --decimal comma (1.234,5)"
    )


def to_numbers(spelled: Spelled, convention: str, notices: Notices) -> pa.Array:
    """Whole numbers if all are spelled so, else floats; null where a cell is not a number."""
    column, valid = spelled.column, spelled.fits[convention]
    text = pc.if_else(pa.array(valid), spelled.bare, None)
    if not spelled.plain or convention == "comma":
        text = _plain_text(text, column, convention, notices)
    for what, signed in spelled.signs.items():
        notices.tally(what, column.name, int(signed.sum()))
    unsigned = pc.ascii_ltrim(text, "-")
    whole = valid.any() and (all_digits(unsigned) == valid).all()
    fits = whole and pc.max(pc.binary_length(unsigned)).as_py() <= 18
    values = text.cast(pa.int64() if fits else pa.float64())
    size = np.abs(values.to_numpy(zero_copy_only=False))
    if np.isinf(size).any():
        place, cell = column.first(np.isinf(size))
        raise InputError(
            f"{quoted(cell)} in column {quoted(column.name)}, on {place}, is too large"
        )
    percent = spelled.signs.get(_SIGNS[0][0])
    if percent is not None and (unsure := valid & ~percent & (size > 0) & (size <= 1)).any():
        (here, signed_text), (there, cell) = column.first(percent), column.first(unsure)
        raise InputError(
            f"column {quoted(column.name)} has {quoted(signed_text)} on {here} but {quoted(cell)} "
            f"on {there}, which may be a percent or a proportion. Write them all in one way"
        )
    return values


def _plain_text(text: pa.Array, column: Column, convention: str, notices: Notices) -> pa.Array:
    plain = text
    for group in ", '’" if convention == "point" else ". '’":
        plain = pc.replace_substring(plain, group, "")
    typed = np.ones(len(text), dtype=bool) if column.exact is None else ~column.exact
    grouped = as_mask(pc.not_equal(plain, text)) & typed
    plain = pc.ascii_ltrim(pc.replace_substring(plain, ",", "."), "+")
    notices.tally("Thousands separators removed", column.name, int(grouped.sum()))
    if convention == "comma":
        commas = as_mask(pc.match_substring(text, ","))
        notices.tally("Decimal commas read", column.name, int(commas.sum()))
    return pc.if_else(pa.array(typed), plain, text)

"""What statistical offices and their software write in place of a number.

The Census Bureau's codes follow its "Notes on ACS Estimate and Annotation Values".
"""

import re
import string

CONTROLLED = "*****"
API_CONTROLLED = -555555555
API_OPEN_ENDED = -333333333

API_CODES = {
    -666666666: "too few sample cases for an estimate",
    -999999999: "too few sample cases to display",
    -888888888: "not applicable or not available",
    -222222222: "too few sample cases for a margin of error",
    API_OPEN_ENDED: "no margin of error for a median in an open-ended interval",
}

MEANINGS = {
    "-": "no estimate",
    "**": API_CODES[-222222222],
    "***": API_CODES[API_OPEN_ENDED],
    "N": API_CODES[-999999999],
    "(X)": API_CODES[-888888888],
    "(D)": "withheld to avoid disclosure",
    "(S)": "withheld for poor quality",
    "(Z)": "less than half the unit shown",
    **dict.fromkeys(("NA", "N/A", "(NA)", "N.A.", "<NA>", "#N/A", "..", ":"), "not available"),
    **dict.fromkeys((".", "NAN", "NULL", "NONE", "\\N", "...", "…", "--", "–", "—"), "missing"),
    **{f".{letter}": "missing in SAS or Stata" for letter in string.ascii_uppercase},
    "*": "withheld",
}
"""By the symbol in capitals."""

SPREADSHEET_ERROR = r"#(DIV/0!|VALUE!|REF!|NAME\?|NUM!|NULL!)"
CENSORED = r"[$€£]?\d[\d,. ]*[+-]|[<>≤≥]=? ?[$€£]?\.?\d[\d,. ]*%?"
NUMBER_LIKE = r"(?:[-+−±$€£ ]|\+/-){0,4}[.,]?\d[\d.,'’ ]*(?:[eE][-+]?\d+)? ?[%$€£]?"

_NUMBER_LIKE = re.compile(NUMBER_LIKE)
_SYMBOL_LIKE = re.compile(f"{CENSORED}|{SPREADSHEET_ERROR}")


def looks_numeric(cell: str) -> bool:
    """Whether the cell could be a number in some locale."""
    return len(cell) < 80 and _NUMBER_LIKE.fullmatch(cell.strip()) is not None


def is_symbol(cell: str) -> bool:
    if cell == CONTROLLED or cell.upper() in MEANINGS:
        return True
    return len(cell) < 80 and _SYMBOL_LIKE.fullmatch(cell) is not None

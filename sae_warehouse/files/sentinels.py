"""Numbers that stand for no number: the Census API's codes, and the likes of -999."""

import re
from collections.abc import Callable

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sae_warehouse.files.notices import Notices, quoted
from sae_warehouse.files.symbols import API_CODES, API_CONTROLLED, API_OPEN_ENDED

_NEGATIVE = [-9, -88, -99, -99.9, -99.99, -999.9, -999.99] + [
    -int(digit * length) for digit in "6789" for length in range(3, 11)
]
_POSITIVE = [999.9, 999.99, 9999.9, 9999.99] + [int("9" * length) for length in range(3, 11)]


def clear_sentinels(
    columns: dict[str, pa.Array],
    missing: tuple[str, ...],
    place: Callable[[int], str],
    notices: Notices,
) -> dict[str, pa.Array]:
    """Replace the known codes in numeric columns, and warn of values that look like one."""
    given = [float(text) for text in missing if re.fullmatch(r"-?\d+(\.\d+)?", text)]
    meanings: dict[float, str] = {**dict.fromkeys(given, "--missing"), **API_CODES}  # type: ignore[dict-item]
    cleared = dict(columns)
    for name, values in columns.items():
        if not (pa.types.is_integer(values.type) or pa.types.is_floating(values.type)):
            continue
        numbers = values.to_numpy(zero_copy_only=False).astype(float)
        for code in np.unique(numbers[np.isin(numbers, [*meanings, API_CONTROLLED])]):
            hit = numbers == code
            value = None if code in meanings else 0
            outcome = f"({meanings[code]}) became missing" if value is None else CONTROLLED_NOTICE
            cleared[name] = pc.if_else(hit, pa.scalar(value, values.type), cleared[name])
            notices.tally(f"{code:.15g} {outcome}", name, int(hit.sum()))
            numbers[hit] = np.nan
            # Where a download has 250,000+, the API has 250001 and this code in the margin.
            if code == API_OPEN_ENDED and name[-1] == "M" and (twin := name[:-1] + "E") in cleared:
                cleared[twin] = pc.if_else(hit, None, cleared[twin])
                notices.tally("Medians in an open-ended interval became missing", twin, hit.sum())
        _doubt(name, numbers, place, notices)
    return cleared


CONTROLLED_NOTICE = "(controlled, so no sampling error) became 0"


def _doubt(name: str, numbers: np.ndarray, place: Callable[[int], str], notices: Notices) -> None:
    """A run of nines is suspect when it lies far outside the other values."""
    odd = np.isin(numbers, _NEGATIVE + _POSITIVE)
    if not odd.any():
        return
    rest = numbers[~odd & ~np.isnan(numbers)]
    low, high = rest.min(initial=0), rest.max(initial=0)
    for value in np.unique(numbers[odd]):
        # 99999 is an ordinary population, unless it keeps coming back.
        repeated = value > 9000 and (numbers == value).sum() > max(2, len(numbers) / 100)
        if value < 2 * low or value > 3 * high or repeated:
            hit = numbers == value
            rows = f"{place(int(hit.argmax()))}" + (
                f" and {hit.sum() - 1:,} more" if hit.sum() > 1 else ""
            )
            notices.warn(
                f"{value:.15g} in column {quoted(name)} ({rows}) looks like a code for a missing "
                f"value, but was kept as a number. If it is a code, give --missing={value:.15g}"
            )

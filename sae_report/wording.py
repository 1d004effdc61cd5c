"""Numbers as a reader wants them. A missing one is a dash."""

import math
from collections.abc import Iterable

DASH = "–"


def figure(value: float | None, digits: int = 4) -> str:
    """`40,390,045`, `12.35` or `0.001234`: whole numbers in full, others to `digits` figures."""
    if value is None or not math.isfinite(value):
        return DASH
    size = abs(value)
    if size and not 1e-5 <= size < 1e15:
        return _minus(f"{value:.{digits - 1}e}")
    decimals = 0 if value == int(value) else max(0, digits - 1 - math.floor(math.log10(size)))
    return _minus(f"{value + 0.0:,.{decimals}f}")


def percent(share: float | None, decimals: int = 1) -> str:
    if share is None or not math.isfinite(share):
        return DASH
    return _minus(f"{round(100 * share, decimals) + 0.0:,.{decimals}f}%")


def signed_percent(share: float | None, decimals: int = 1) -> str:
    rises = share is not None and math.isfinite(share) and round(100 * share, decimals) > 0
    return "+" * rises + percent(share, decimals)


def setting(value: float) -> str:
    """A number of the product file, exactly."""
    return _minus(f"{value:,.12g}")


def setting_percent(share: float) -> str:
    return f"{100 * share:.10g}%"


def listed(items: Iterable[object]) -> str:
    """`a, b and c`."""
    *first, last = map(str, items)
    return f"{', '.join(first)} and {last}" if first else last


def _minus(text: str) -> str:
    return text.replace("-", "−")

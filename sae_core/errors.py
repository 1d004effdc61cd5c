"""Errors that a user can put right, and the wording that they share."""

from collections.abc import Iterable
from difflib import get_close_matches


class SaeError(ValueError):
    """A refusal whose message says what is wrong, where, and what to do. Never retried."""


class ProductError(SaeError):
    """The product's settings are malformed or contradict each other."""


class InputError(SaeError):
    """The data cannot be used as they are."""


class FitError(SaeError):
    """One unit cannot be estimated; `[checks] on_unit_failure` decides what follows."""


def suggest(name: str, known: Iterable[str]) -> str:
    """A sentence offering the nearest known name, or else the choices."""
    by_lower = {str(k).lower(): str(k) for k in known}
    close = get_close_matches(name.lower(), by_lower, n=1)
    if close:
        return f"Did you mean {by_lower[close[0]]!r}?"
    return f"The choices are {first_few(by_lower.values(), 12)}." if by_lower else ""


def first_few(items: Iterable[object], limit: int = 5) -> str:
    """`a, b, c and 4 more`."""
    names = [str(item) for item in items]
    rest = f" and {len(names) - limit:,} more" if len(names) > limit else ""
    return ", ".join(names[:limit]) + rest


def counted(number: int, noun: str) -> str:
    """`1 area`, `3,144 areas`."""
    return f"{number:,} {noun}" + ("" if number == 1 else "s")

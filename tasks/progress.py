"""Tells whoever started a run in this process how far it has come."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

Listener = Callable[[str, int, int | None], None]
"""Gets what the run is doing, the units done, and the number of units if they are counted."""

_listener: ContextVar[Listener | None] = ContextVar("progress", default=None)


def tell(doing: str, done: int = 0, total: int | None = None) -> None:
    if listener := _listener.get():
        listener(doing, done, total)


@contextmanager
def listening(listener: Listener) -> Iterator[None]:
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)

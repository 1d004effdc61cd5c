"""Shows how far a run has come: one changing line on a terminal, a line for each stage in a log."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import BarColumn, Progress, SpinnerColumn, TextColumn, TimeElapsedColumn

from sae_cli.output import plain, say
from sae_core.errors import counted
from tasks.progress import listening


@contextmanager
def shown_progress() -> Iterator[None]:
    """Show what the block tells `tasks.progress`."""
    with _live_line() if sys.stderr.isatty() else listening(_log_line):
        yield


def _log_line(doing: str, done: int, total: int | None) -> None:
    if done == 0:
        say(doing if total is None else f"{doing}: {counted(total, 'unit')}")


@contextmanager
def _live_line() -> Iterator[None]:
    display = Progress(
        SpinnerColumn(),
        TextColumn("{task.description}", markup=False),
        BarColumn(20),
        TimeElapsedColumn(),
        console=Console(stderr=True),
        transient=True,
    )
    line = display.add_task("", total=1)

    def show(doing: str, done: int, total: int | None) -> None:
        count = f" {done:,}/{total:,}" if total else ""
        # A full bar would stop the clock.
        share = min(done / total, 0.999) if total else 0
        display.update(line, description=plain(doing) + count, completed=share)

    with display, listening(show):
        yield

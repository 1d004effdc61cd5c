"""Runs the flows for a command, with progress and a summary."""

import os
import shlex
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from deployments.session import session
from flows.product_files import checked_file
from flows.workspace import Workspace
from sae_cli.lookup import mend
from sae_cli.output import say, warn
from sae_cli.progress import shown_progress
from sae_core.errors import counted
from sae_warehouse.connection import connect
from sae_warehouse.statements import literal
from tasks import progress
from tasks.summary import Summary

_UNIT_WARNINGS = 5


def release_products(
    warehouse: Path, product_files: Sequence[Path], *, dask: str | None = None, **parameters: Any
) -> None:
    """Release each product in turn. `parameters` are those of the release flow."""
    files = {checked_file(path).product.name: Path(path) for path in product_files}
    with _started(Workspace(warehouse, dict(files), dask)) as ui:
        from flows.release import release

        for name in files:
            _run(release, warehouse, ui, product=name, **parameters)


def rerun_units(workspace: Workspace, **parameters: Any) -> None:
    """`parameters` are those of the rerun flow."""
    with _started(workspace) as ui:
        from flows.rerun import rerun

        _run(rerun, workspace.warehouse, ui, **parameters)


@contextmanager
def _started(workspace: Workspace) -> Iterator[str | None]:
    if not workspace.warehouse.exists():
        # Says what to do about it, before a folder is made for Prefect.
        with connect(workspace.warehouse):
            pass
    mend(workspace.warehouse)
    with ExitStack() as stack:
        with shown_progress():
            progress.tell("Starting Prefect")
            ui = stack.enter_context(session(workspace))
        yield ui


def _run(flow: Any, warehouse: Path, ui: str | None, **parameters: Any) -> None:
    with shown_progress():
        state = flow(**parameters, return_state=True)
    run = ui and f"{ui}/runs/flow-run/{state.state_details.flow_run_id}"
    if run and not state.is_completed():
        say(f"The run is at {run}")
    _print_summary(state.result(), warehouse, run)


def _print_summary(summary: Summary, warehouse: Path, run: str | None) -> None:
    say()
    say(summary.headline)
    facts = [*summary.facts, ("Report", summary.report and _short(summary.report)), ("Run", run)]
    for name, value in facts:
        if value:
            say(f"  {name:<10} {value}")
    for warning in (*summary.warnings, *summary.unit_warnings[:_UNIT_WARNINGS]):
        warn(warning)
    if (more := len(summary.unit_warnings) - _UNIT_WARNINGS) > 0:
        say(f"The report and published.units have {counted(more, 'more warning')}.")
    if summary.permanent:
        say("\nThe changes lapse at the next release that has new input or a new product file.")
        say(f"To keep them, add this to the product file:\n\n{summary.permanent}")
    if summary.created and summary.release.status == "current":
        say(f"Try: {_query(summary, warehouse)}")


def _query(summary: Summary, warehouse: Path) -> str:
    release = summary.release
    query = "SELECT area, label, direct, estimate, cv FROM published.estimates WHERE "
    query += f"product = {literal(release.product)}"
    if release.period != "current":
        query += f" AND period = {literal(release.period)}"
    query += " LIMIT 10"
    quoted = shlex.quote(query) if set(query) & set('"$`\\!') else f'"{query}"'
    usual = Path(os.environ.get("SAE_WAREHOUSE") or "warehouse.duckdb")
    where = "" if warehouse == usual else f" --warehouse {shlex.quote(str(warehouse))}"
    return f"sae sql{where} {quoted}"


def _short(path: Path) -> Path:
    return path.relative_to(Path.cwd()) if path.is_relative_to(Path.cwd()) else path

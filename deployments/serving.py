"""The two ways to run unattended: a server and runner of our own, or an office's work pool."""

import asyncio
import os
from collections.abc import Callable
from contextlib import ExitStack, suppress

from deployments.server import running_server, sole_server
from deployments.session import connected
from deployments.settings import PRIVATE, environment, prefect_environment
from flows.workspace import Workspace
from sae_core.errors import SaeError
from sae_warehouse.product_file import read_product
from sae_warehouse.repair import repair

# Prefect is imported inside the functions, once its settings are in the environment.

Say = Callable[[str], None]


def serve_products(workspace: Workspace, host: str, port: int, say: Say) -> None:
    """Run until Ctrl-C or SIGTERM. With `PREFECT_API_URL` set, no server is started."""
    with suppress(KeyboardInterrupt), ExitStack() as stack:
        stack.enter_context(
            environment(prefect_environment(workspace.warehouse) | workspace.environment())
        )
        address = stack.enter_context(sole_server(workspace.warehouse))
        say("Starting Prefect")
        timetable = _timetable(workspace)
        api, server = os.environ.get("PREFECT_API_URL"), None
        if not api:
            server = stack.enter_context(running_server(host, port))
            api = server.api
        address.write_text(api)
        ui = stack.enter_context(connected(api, server, preload="deployments.runner"))

        from prefect.client.orchestration import get_client

        from deployments import housekeeping, runner

        client = stack.enter_context(get_client(sync_client=True))
        notices = repair(workspace.warehouse) + _missing_blocks(workspace)
        if server:
            notices += housekeeping.close_dead_runs(client, workspace)
            housekeeping.retire_schedules(client, workspace)
        watch = runner.Watch(client, workspace, say)
        lines = [*notices, *timetable, f"The UI is at {ui}", "Ctrl-C stops the server."]
        asyncio.run(
            runner.run_until_stopped(
                runner.prepared_runner(client, watch), watch, server, lambda: say("\n".join(lines))
            )
        )
    say("Stopped.")


def deploy_to_pool(workspace: Workspace, pool: str, say: Say) -> None:
    """Register the deployments for the workers of a process work pool, which then run them."""
    api = os.environ.get("PREFECT_API_URL")
    if not api:
        raise SaeError("--work-pool needs PREFECT_API_URL, the address of the office's server")
    with (
        environment(prefect_environment(workspace.warehouse)),
        connected(api, None, "deployments.registration") as ui,
    ):
        from prefect.client.orchestration import get_client
        from prefect.exceptions import ObjectNotFound

        from deployments.registration import deployments_of

        timetable = _timetable(workspace)
        with get_client(sync_client=True) as client:
            try:
                kind = client.read_work_pool(pool).type
            except ObjectNotFound:
                kind = None
            if kind != "process":
                raise SaeError(
                    f"{api} has no process work pool {pool!r}. Create one with "
                    "`prefect work-pool create NAME --type process`."
                )
            variables = {"env": PRIVATE | workspace.environment()}
            for product in workspace.products:
                for deployment in deployments_of(workspace, product):
                    deployment.register(client, work_pool_name=pool, job_variables=variables)
        lines = [*_missing_blocks(workspace), *timetable]
        say("\n".join([*lines, f"Deployed to the work pool {pool}. The UI is at {ui}"]))


def _timetable(workspace: Workspace) -> list[str]:
    """A line for each product. An invalid schedule is refused here."""
    from deployments.schedules import next_time

    lines = []
    for name, path in workspace.products.items():
        if path is None:
            when = "reruns only, since its product file was not given"
        elif schedule := read_product(path).product.schedule:
            when = f"next release {next_time(schedule, path):%Y-%m-%d %H:%M} {schedule.timezone}"
        else:
            when = "no schedule"
        lines.append(f"Serving {name}: {when}")
    return lines


def _missing_blocks(workspace: Workspace) -> list[str]:
    """Only warnings, since a block is made in the UI of the running server."""
    from flows.notification import load_block

    warnings = []
    for product, slug in workspace.notify.items():
        try:
            load_block(slug)
        except SaeError as error:
            warnings.append(f"Warning: {product}: {error}")
    return warnings

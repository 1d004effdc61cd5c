"""Starts the runs of the served products, and keeps their deployments up to date."""

import asyncio
import signal
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import httpx
from prefect.client.orchestration import SyncPrefectClient
from prefect.runner import Runner

from deployments.registration import Deployment, deployments_of
from deployments.server import Server
from flows.workspace import Workspace
from sae_core.errors import SaeError
from sae_warehouse.paths import snapshot_path

_LOOK_SECONDS = 1


class Watch:
    """Follows the product files' schedules, and the units that have been released."""

    def __init__(
        self, client: SyncPrefectClient, workspace: Workspace, say: Callable[[str], None]
    ) -> None:
        self._client, self._workspace, self._say = client, workspace, say
        self._stamps = {product: self._stamp(product) for product in workspace.products}
        self.deployments = {
            deployment.name: deployment
            for product in workspace.products
            for deployment in deployments_of(workspace, product)
        }

    def look(self) -> None:
        """Register again whatever a changed file has changed."""
        for product, before in self._stamps.items():
            if (stamp := self._stamp(product)) == before:
                continue
            try:
                for deployment in deployments_of(self._workspace, product):
                    self._update(deployment)
            except httpx.HTTPError:
                continue
            except SaeError as error:
                self._say(f"Warning: the deployments of {product} stay as they were: {error}")
            self._stamps[product] = stamp

    def _update(self, deployment: Deployment) -> None:
        # Registering drops the runs that are planned, so it is never done without need.
        if deployment != self.deployments[deployment.name]:
            deployment.register(self._client)
            self.deployments[deployment.name] = deployment

    def _stamp(self, product: str) -> list[int | None]:
        warehouse = self._workspace.warehouse
        files = (self._workspace.products[product], snapshot_path(warehouse))
        return [_modified(path) for path in files]


def _modified(path: Path | None) -> int | None:
    with suppress(OSError):
        return path.stat().st_mtime_ns if path else None
    return None


def prepared_runner(client: SyncPrefectClient, watch: Watch) -> Runner:
    # Not pausing lets a release that fell due during a stop run at the next start.
    runner = Runner("sae", pause_on_shutdown=False)
    for deployment in watch.deployments.values():
        # The runner is given the flow itself, and so ignores any code that a deployment names.
        runner.add_flow(
            deployment.flow,
            deployment.product,
            paused=deployment.is_paused(client),
            enforce_parameter_schema=False,
        )
        deployment.register(client)
    return runner


async def run_until_stopped(
    runner: Runner, watch: Watch, server: Server | None, ready: Callable[[], None]
) -> None:
    """Ctrl-C and SIGTERM cancel the runs in progress and return."""
    running = asyncio.create_task(runner.start())
    while not (runner.started or running.done()):
        await asyncio.sleep(0.05)
    signals: list[int] = []
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda number, _: signals.append(number))
    ready()
    while not (signals or running.done() or (server and server.process.poll() is not None)):
        await asyncio.to_thread(watch.look)
        await asyncio.wait([running], timeout=_LOOK_SECONDS)
    if not running.done():
        await runner.astop()
    (ending,) = await asyncio.gather(running, return_exceptions=True)
    if not signals:
        raise server.stopped() if server else SaeError(f"the runner lost its server: {ending!r}")

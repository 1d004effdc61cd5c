"""Tidies what an earlier `sae serve` left on its own server."""

from contextlib import suppress

from filelock import Timeout
from prefect.client.orchestration import SyncPrefectClient
from prefect.client.schemas.filters import FlowFilter, FlowRunFilter
from prefect.states import Crashed, State

from flows.notification import notify
from flows.release import release
from flows.rerun import rerun
from flows.workspace import Workspace, product_lock

_OURS = FlowFilter.model_validate({"name": {"any_": [release.name, rerun.name]}})
_UNFINISHED = FlowRunFilter.model_validate(
    {"state": {"type": {"any_": ["PENDING", "RUNNING", "CANCELLING"]}}}
)


def close_dead_runs(client: SyncPrefectClient, workspace: Workspace) -> list[str]:
    """Mark as crashed the runs that died with the machine. Gives what could not be notified."""
    problems = []
    for run in client.read_flow_runs(flow_filter=_OURS, flow_run_filter=_UNFINISHED):
        product = run.parameters.get("product")
        if product not in workspace.products:
            continue
        # A run that is alive holds the lock.
        with suppress(Timeout), product_lock(workspace.warehouse, product).acquire(timeout=0):
            state: State = Crashed(message="Its process had gone when `sae serve` started again.")
            client.set_flow_run_state(run.id, state, force=True)
            try:
                notify(None, run, state)
            except Exception as error:
                problems.append(f"Nobody was told that the run {run.name!r} crashed: {error}")
    return problems


def retire_schedules(client: SyncPrefectClient, workspace: Workspace) -> None:
    """Products that are no longer served keep their history, but pile up no late runs."""
    for deployment in client.read_deployments(flow_filter=_OURS):
        if not workspace.products.get(deployment.name):
            for schedule in deployment.schedules:
                client.delete_deployment_schedule(deployment.id, schedule.id)

"""Prefect's settings. They are environment variables, so that its subprocesses inherit them."""

import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

from flows.workspace import state_folder

PRIVATE = {
    "DO_NOT_TRACK": "1",
    "GX_ANALYTICS_ENABLED": "false",
    "PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY": "false",
    "PREFECT_SERVER_ANALYTICS_ENABLED": "false",
    "PREFECT_SERVER_UI_SHOW_PROMOTIONAL_CONTENT": "false",
    "PREFECT_TELEMETRY_ENABLE_RESOURCE_METRICS": "false",
    # Keeps the working folder, which may have its own `tasks` or `flows`, off the import path.
    "PYTHONSAFEPATH": "1",
}
"""In force for every process, whatever the user has set."""

_DEFAULTS = {
    # The logs go to the server; the terminal gets progress and a summary.
    "PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL": "CRITICAL",
    "PREFECT_RUNNER_POLL_FREQUENCY": "1",
    # By default each change of a task's state is a transaction of its own.
    "PREFECT_SERVER_SERVICES_EVENT_PERSISTER_BATCH_SIZE": "200",
    "PREFECT_SERVER_SERVICES_EVENT_PERSISTER_FLUSH_INTERVAL": "1",
    "PREFECT_SERVER_SERVICES_TASK_RUN_RECORDER_BATCH_SIZE": "200",
    "PREFECT_SERVER_SERVICES_TASK_RUN_RECORDER_FLUSH_INTERVAL": "1",
}


def prefect_environment(warehouse: Path) -> dict[str, str]:
    """What to add to the environment before Prefect is imported."""
    defaults = {**_DEFAULTS, "PREFECT_HOME": str(state_folder(warehouse))}
    if password := os.environ.get("PREFECT_SERVER_API_AUTH_STRING"):
        defaults["PREFECT_API_AUTH_STRING"] = password
    settings = {name: os.environ.get(name) or value for name, value in defaults.items()}
    # An office's web proxy cannot reach a server on this machine's loopback.
    exempt = os.environ.get("no_proxy") or os.environ.get("NO_PROXY")
    settings["no_proxy"] = ",".join(filter(None, [exempt, "127.0.0.1,localhost"]))
    return settings | PRIVATE


@contextmanager
def environment(variables: Mapping[str, str]) -> Iterator[None]:
    """Set environment variables, and put the old values back afterwards."""
    before = {name: os.environ.get(name) for name in variables}
    os.environ.update(variables)
    try:
        yield
    finally:
        for name, value in before.items():
            if value is None:
                os.environ.pop(name, None)
            else:
                os.environ[name] = value

"""A Prefect server that tests share, since a new Prefect home takes many seconds to build."""

from contextlib import ExitStack

import httpx
import pytest

from deployments.server import running_server
from deployments.settings import environment, prefect_environment


@pytest.fixture(scope="session")
def prefect_api(tmp_path_factory):
    """The address of a running server, for PREFECT_API_URL."""
    home = tmp_path_factory.mktemp("prefect")
    settings = prefect_environment(home / "warehouse.duckdb") | {"PREFECT_HOME": str(home)}
    with ExitStack() as stack:
        with environment(settings):
            server = stack.enter_context(running_server())
        httpx.get(f"{server.api}/health", timeout=600, trust_env=False).raise_for_status()
        yield server.api

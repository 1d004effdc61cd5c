"""Connects this process to a Prefect server for as long as a command needs one."""

import gc
import os
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from importlib import import_module

from deployments.server import Server, running_server, served_api
from deployments.settings import environment, prefect_environment
from flows.workspace import Workspace
from sae_core.errors import SaeError

# A first start builds Prefect's database, which can take minutes on a busy machine.
_START_SECONDS = 600
_ANSWER_SECONDS = 120


@contextmanager
def session(workspace: Workspace) -> Iterator[str | None]:
    """Use `PREFECT_API_URL`, else a running `sae serve`, else a temporary server.

    Gives the address of the UI, if the server has one.
    """
    with ExitStack() as stack:
        stack.enter_context(
            environment(prefect_environment(workspace.warehouse) | workspace.environment())
        )
        api, server = os.environ.get("PREFECT_API_URL") or served_api(workspace.warehouse), None
        if not api:
            server = stack.enter_context(running_server(temporary=True))
            api = server.api
        yield stack.enter_context(connected(api, server, "flows.run", has_ui=server is None))


@contextmanager
def connected(
    api: str, own: Server | None, preload: str, has_ui: bool = True
) -> Iterator[str | None]:
    """Point Prefect at `api`, once it answers. `preload` is imported while the server starts."""
    with environment({"PREFECT_API_URL": api}):
        _import_quickly(preload)
        import httpx
        from prefect.context import SettingsContext, get_settings_context
        from prefect.events.worker import EventsWorker
        from prefect.logging.handlers import APILogWorker
        from prefect.settings import Settings, temporary_settings

        # Prefect read its settings when it was imported, which may have been earlier.
        settings = Settings()
        with SettingsContext(profile=get_settings_context().profile, settings=settings):
            _await_answer(api, own)
            ui = _present_ui(settings.ui_url) if has_ui else None
            try:
                with temporary_settings({"ui_url": ui}):
                    yield ui
            except httpx.HTTPError as error:
                raise SaeError(
                    f"the Prefect server at {api} failed ({_first_line(error)}). `sae history` "
                    "shows what is published."
                ) from None
            finally:
                # Task runs and logs are sent in the background.
                APILogWorker.drain_all(timeout=_ANSWER_SECONDS, at_exit=False)
                EventsWorker.drain_all(timeout=_ANSWER_SECONDS, at_exit=False)


def _import_quickly(module: str) -> None:
    """Prefect and Great Expectations make many lasting objects: keep the collector off them."""
    if module not in sys.modules:
        gc.disable()
        try:
            import_module(module)
            gc.freeze()
        finally:
            gc.enable()


def _present_ui(url: str | None) -> str | None:
    """Prefect's own links lead to its old UI, while the server has both."""
    import httpx

    with suppress(httpx.HTTPError, ValueError, KeyError, TypeError):
        if url and os.environ["PREFECT_API_URL"] == f"{url}/api":
            offered = httpx.get(f"{url}/ui-settings", timeout=_ANSWER_SECONDS).json()
            return url + offered[f"{offered['default_ui']}_base_url"].rstrip("/")
    return url


def _await_answer(api: str, own: Server | None) -> None:
    import httpx
    from prefect.client.orchestration import get_client
    from prefect.settings import temporary_settings

    timeout = _START_SECONDS if own else _ANSWER_SECONDS
    try:
        with (
            temporary_settings({"client.max_retries": 0}),
            get_client(httpx_settings={"timeout": timeout}, sync_client=True) as client,
        ):
            client.hello()
    except (httpx.HTTPError, httpx.InvalidURL, ValueError) as error:
        if isinstance(error, httpx.HTTPStatusError) and error.response.status_code == 401:
            raise SaeError(
                f"the Prefect server at {api} refused the password. Set PREFECT_API_AUTH_STRING "
                "to its `user:password`."
            ) from None
        if own:
            raise own.stopped() from None
        raise SaeError(
            f"no Prefect server answers at {api} ({_first_line(error)}). Start it, correct "
            "PREFECT_API_URL (it ends in /api), or unset that variable to run without a server."
        ) from None


def _first_line(error: Exception) -> str:
    return str(error).partition("\n")[0] or type(error).__name__

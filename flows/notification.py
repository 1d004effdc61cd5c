"""Tells someone, through a Prefect notification block, of a served run that did not complete."""

from contextlib import suppress
from inspect import iscoroutine
from typing import Any

from prefect.blocks.abstract import NotificationBlock
from prefect.blocks.core import Block
from prefect.client.schemas.objects import FlowRun
from prefect.states import State
from prefect.utilities.asyncutils import run_coro_as_sync
from prefect.utilities.urls import url_for

from flows.chat_text import inert
from flows.workspace import Workspace
from sae_core.errors import SaeError
from sae_warehouse.product_file import read_product


def load_block(slug: str) -> NotificationBlock:
    """The block that `[schedule] notify` names."""
    try:
        block = Block.load(slug)
    except ValueError:
        raise SaeError(
            f"[schedule] notify: the Prefect server has no block {slug!r}. Create it under Blocks "
            "in the UI, and name it as `type/name`, such as `custom-webhook/on-call`."
        ) from None
    if not isinstance(block, NotificationBlock):
        raise SaeError(f"[schedule] notify: {slug!r} is not a notification block")
    return block


def notify(flow: Any, flow_run: FlowRun, state: State) -> None:
    # Whoever runs a command sees its failure.
    if flow_run.deployment_id is None:
        return
    product = str(flow_run.parameters.get("product"))
    if slug := _block_of(product):
        ending = "was cancelled" if state.is_cancelling() else state.type.value.lower()
        subject = inert(f"{product}: the run {flow_run.name!r} {ending}")
        lines = [subject, inert(state.message or ""), url_for(flow_run)]
        sending = load_block(slug).notify("\n".join(filter(None, lines)), subject)
        # Some blocks send at once, and others only when awaited.
        if iscoroutine(sending):
            run_coro_as_sync(sending)


def _block_of(product: str) -> str | None:
    workspace = Workspace.current()
    # A broken product file may be the very thing to tell of.
    with suppress(SaeError):
        if path := workspace.file_of(product):
            schedule = read_product(path).product.schedule
            return schedule.notify if schedule else None
    return workspace.notify.get(product)


HOOKS: dict[str, Any] = {hook: [notify] for hook in ("on_failure", "on_crashed", "on_cancellation")}

"""What all tasks share: names, the rule for retrying, and results that Prefect leaves alone."""

import logging
from collections.abc import Callable
from typing import Any, Generic, ParamSpec, TypeVar

from prefect import Task, task
from prefect.cache_policies import NO_CACHE
from prefect.states import State

from sae_core.errors import SaeError
from sae_warehouse.errors import PassingError
from tasks import progress

P = ParamSpec("P")
T = TypeVar("T")

_RETRY_SECONDS = [1.0, 5.0]


class Sealed(Generic[T]):
    """A result in a plain object.

    Prefect walks every list, dict and dataclass that a task is given, element by element. It does
    not look in here, and still draws the link between the two tasks.
    """

    def __init__(self, value: T) -> None:
        self.value = value


def stage(name: str, run_name: str | None = None) -> Callable[[Callable[P, T]], Task[P, T]]:
    """Make a task that is retried after a passing fault, and never cached."""
    return task(
        name=name,
        task_run_name=run_name or name,
        cache_policy=NO_CACHE,
        persist_result=False,
        retries=len(_RETRY_SECONDS),
        retry_delay_seconds=_RETRY_SECONDS,
        retry_condition_fn=_may_pass,
    )


def _may_pass(task: Any, task_run: Any, state: State) -> bool:
    # Bad data and bugs would only fail again.
    if not isinstance(state.data, PassingError | OSError | MemoryError):
        return False
    progress.tell(f"Trying again: {state.data}")
    return True


def _worth_reading(record: logging.LogRecord) -> bool:
    """Keep the UI's log short: no line for a task that went well, no traceback for a refusal."""
    if record.exc_info and isinstance(record.exc_info[1], SaeError):
        record.msg, record.args, record.exc_info = str(record.exc_info[1]), None, None
    return not (record.levelno == logging.INFO and str(record.msg).startswith("Finished in state"))


logging.getLogger("prefect.task_runs").addFilter(_worth_reading)

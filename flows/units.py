"""Takes all units through their stages at once, on threads or on a Dask cluster."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from prefect.task_runners import TaskRunner, ThreadPoolTaskRunner

from sae_core import stages
from sae_core.errors import FitError, SaeError, counted, first_few
from tasks import estimation, progress
from tasks.stage import Sealed

_STAGES: tuple[tuple[str, Any], ...] = (
    ("Modelling variances", estimation.model_variances),
    ("Fitting", estimation.fit),
    ("Benchmarking", estimation.benchmark),
    ("Measuring errors", estimation.measure),
)
_WORKER_SECONDS = 120


def estimate_units(
    plan: stages.Plan, pools: stages.Pools, dask: str | None
) -> list[Sealed[stages.Measured]]:
    """A unit that fails drops out and the others go on, so that one run names every failure."""
    data: dict[str, Sealed[Any]] = {name: Sealed(unit) for name, unit in plan.units.items()}
    shares = {name: Sealed(pools.for_unit(name)) for name in data}
    failures: dict[str, BaseException] = {}
    with _dask_runner(dask) if dask else _thread_runner() as runner:
        for doing, task in _STAGES:
            progress.tell(doing, 0, len(data))
            futures = {}
            for name in data:
                arguments = {"unit": name, "data": data[name]}
                if task is not estimation.benchmark:
                    arguments["pools"] = shares[name]
                futures[name] = runner.submit(task, arguments)
            data = {}
            for done, (name, future) in enumerate(futures.items(), 1):
                try:
                    data[name] = future.result()
                except Exception as error:
                    failures[name] = error
                progress.tell(doing, done, len(futures))
    if failures:
        raise _combined(failures)
    return list(data.values())


def _combined(failures: dict[str, BaseException]) -> BaseException:
    for name, error in failures.items():
        if type(error).__module__.startswith("distributed"):
            return SaeError(f"the Dask cluster failed in {first_few(failures, 12)}: {error}")
        if isinstance(error, MemoryError):
            return SaeError(f"there was not enough memory for {first_few(failures, 12)}")
        if not isinstance(error, SaeError):
            error.add_note(f"In unit {name}. The units that failed: {', '.join(failures)}")
            return error
    lines = [f"- {failures[name]}" for name in sorted(failures)]
    return FitError("\n".join([f"{counted(len(lines), 'unit')} could not be estimated:", *lines]))


def _thread_runner() -> TaskRunner[Any]:
    # More threads than cores would only add to the memory in use.
    return ThreadPoolTaskRunner(max_workers=max(2, os.cpu_count() or 1))


@contextmanager
def _dask_runner(address: str) -> Iterator[TaskRunner[Any]]:
    try:
        from prefect_dask import DaskTaskRunner
    except ImportError:
        raise SaeError(
            "--dask needs the `dask` extra: install with `pip install '.[dask]'`"
        ) from None
    with DaskTaskRunner(address=address) as runner:
        try:
            runner.client.wait_for_workers(1, timeout=_WORKER_SECONDS)
        except (OSError, ValueError) as error:
            raise SaeError(
                f"no Dask scheduler with a worker answers at {address} ({error}). Start them, or "
                "run without --dask."
            ) from None
        yield runner

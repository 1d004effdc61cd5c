"""An office's own server, a process work pool, and a Dask cluster."""

import signal
import socket
from contextlib import ExitStack

import pytest
from pandas.testing import assert_frame_equal

from flows.workspace import state_folder
from tests.flows.office import PATIENCE, Office, call
from tests.flows.serving import (
    deployment,
    printed,
    program,
    serving,
    shadow_our_packages,
    start_run,
    state_of,
)


def test_serve_uses_the_server_of_the_office(office, prefect_api):
    with serving(office.folder, env={"PREFECT_API_URL": prefect_api}) as served:
        assert served.api == prefect_api
        assert deployment(prefect_api, "sae-rerun/crops")["parameters"] == {"product": "crops"}
        served.process.send_signal(signal.SIGTERM)
        assert served.process.wait(PATIENCE) == 0
    assert not (state_folder(office.warehouse) / "prefect.db").exists()


def test_a_worker_of_a_process_pool_runs_the_release(office, prefect_api, succeeds, refused):
    pooled = Office(office.folder, "pooled")
    pooled.write_product('[schedule]\ncron = "0 6 29 2 *"')
    deploy = ("serve", pooled.file, "--work-pool", "office")
    assert "no process work pool 'office'" in refused(*deploy)

    from prefect.workers.process import ProcessWorker

    template = ProcessWorker.get_default_base_job_template()
    pool = {"name": "office", "type": "process", "base_job_template": template}
    call("POST", f"{prefect_api}/work_pools/", json=pool).raise_for_status()
    succeeds(*deploy)
    succeeds(*deploy)
    assert len(deployment(prefect_api, "sae-release/pooled")["schedules"]) == 1

    run_id = start_run(prefect_api, "sae-release/pooled")
    shadow_our_packages(office.folder)
    log = office.folder / "worker.log"
    settings = {
        "PREFECT_API_URL": prefect_api,
        "PREFECT_HOME": str(office.folder / "worker"),
        "DO_NOT_TRACK": "1",
    }
    worker = ("prefect", "worker", "start", "--pool", "office", "--run-once")
    with program(*worker, cwd=office.folder, log=log, env=settings) as process:
        assert process.wait(2 * PATIENCE) == 0, log.read_text()
    assert state_of(prefect_api, run_id)["type"] == "COMPLETED", log.read_text()
    assert len(pooled.published()) == 36


# Runs in each worker. It notes every database that is opened and every unit that is fitted, and
# the first worker to fit a unit while the file `kill` exists is killed in the middle of its task.
PRELOAD = """
import os, pathlib, signal
import duckdb
import flows.release
from sae_core import stages

folder = pathlib.Path({folder!r})
duckdb.connect = lambda *args, **kwargs: (folder / "opened").touch()

def watched_fit(smoothed, pools, fit=stages.fit):
    try:
        (folder / "kill").unlink()
    except FileNotFoundError:
        (folder / f"fitted-{{smoothed.unit.name}}").touch()
        return fit(smoothed, pools)
    os.kill(os.getpid(), signal.SIGKILL)

stages.fit = watched_fit
"""


@pytest.fixture
def cluster(tmp_path):
    """The address of a scheduler, and its two workers."""
    pytest.importorskip("prefect_dask", reason="the dask extra is not installed")
    (tmp_path / "preload.py").write_text(PRELOAD.format(folder=str(tmp_path)))
    settings = {"PREFECT_HOME": str(tmp_path / "worker"), "DO_NOT_TRACK": "1"}
    local = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")
    with ExitStack() as stack:

        def start(name, *arguments):
            log = tmp_path / f"{name}.log"
            command = ("dask", *arguments, *local)
            return stack.enter_context(program(*command, cwd=tmp_path, log=log, env=settings)), log

        scheduler = start("scheduler", "scheduler", "--port", 0)
        address = printed(*scheduler, r"Scheduler at: +(\S+)\n")[1]
        worker = ("worker", address, "--no-nanny", "--nthreads", 1, "--preload", "preload.py")
        workers = [start(f"worker{number}", *worker) for number in (1, 2)]
        for each in workers:
            printed(*each, "Registered to")
        yield address, [process for process, _ in workers]


def test_dask_gives_the_same_numbers_even_when_a_worker_is_killed(office, cluster, succeeds):
    address, workers = cluster
    office.write_product('[mse]\nmethod = "bootstrap"\nreplicates = 20')
    succeeds("release", office.file)
    expected = office.published().drop(columns="version")

    for survivors in (2, 1):
        if survivors == 1:
            (office.folder / "kill").touch()
        succeeds("release", office.file, "--force", "--dask", address)
        assert_frame_equal(office.published().drop(columns="version"), expected, check_exact=True)
        assert sum(worker.poll() is None for worker in workers) == survivors
    assert len(office.versions()) == 3
    assert len(list(office.folder.glob("fitted-*"))) == 3
    assert not (office.folder / "opened").exists()


def test_a_scheduler_that_does_not_answer_is_named(office, refused):
    pytest.importorskip("prefect_dask", reason="the dask extra is not installed")
    import dask

    with socket.socket() as unused, dask.config.set({"distributed.comm.timeouts.connect": "1s"}):
        unused.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{unused.getsockname()[1]}"
        assert f"answers at {address}" in refused("release", office.file, "--dask", address)
    assert office.versions() == []

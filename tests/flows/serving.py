"""Programs that run beside a test: `sae serve`, workers, and a receiver of notifications."""

import json
import os
import re
import signal
import subprocess
import sys
import threading
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import psutil

from tests.flows.office import PATIENCE, call, eventually, of_run


@contextmanager
def program(name, *arguments, cwd, log, env=None):
    """A program of this environment, with no Prefect setting of the caller's. It ends with all
    that it started."""
    inherited = {k: v for k, v in os.environ.items() if not k.startswith(("PREFECT_", "SAE_W"))}
    with log.open("w") as output:
        process = psutil.Popen(
            [Path(sys.executable).with_name(name), *map(str, arguments)],
            cwd=cwd,
            env=inherited | (env or {}),
            stdout=output,
            stderr=subprocess.STDOUT,
            start_new_session=True,
        )
    try:
        yield process
    finally:
        with suppress(psutil.NoSuchProcess):
            for member in (*process.children(recursive=True), process):
                with suppress(psutil.NoSuchProcess):
                    member.kill()
        process.wait()


def printed(process, log, pattern):
    """Wait for a program to print something."""

    def found():
        alive = process.poll() is None
        match = re.search(pattern, log.read_text())
        assert match or alive, log.read_text()
        return match

    return eventually(found)


def shadow_our_packages(folder):
    """Give a folder modules named like ours, which must never be imported."""
    (folder / "flows").mkdir()
    for name in ("tasks.py", "deployments.py", "flows/__init__.py"):
        (folder / name).write_text("raise SystemExit('imported a module of the working folder')")


@dataclass(frozen=True)
class Served:
    process: psutil.Popen
    log: Path
    url: str
    ui: str

    @property
    def api(self):
        return f"{self.url}/api"

    def interrupt(self):
        """Ctrl-C, which reaches the whole foreground group."""
        os.killpg(self.process.pid, signal.SIGINT)
        return self.process.wait(PATIENCE)


@contextmanager
def serving(folder, *arguments, env=None):
    log = folder / "serve.log"
    with program("sae", "serve", "--port", 0, *arguments, cwd=folder, log=log, env=env) as process:
        found = printed(process, log, r"The UI is at ((http://[^/\s]+)\S*)\n")
        yield Served(process, log, found[2], found[1])


def deployment(api, name):
    return call("GET", f"{api}/deployments/name/{name}").raise_for_status().json()


def request_run(api, name, checked=True, **parameters):
    return call(
        "POST",
        f"{api}/deployments/{deployment(api, name)['id']}/create_flow_run",
        json={"parameters": parameters, "enforce_parameter_schema": checked},
    )


def start_run(api, name, checked=True, **parameters):
    return request_run(api, name, checked, **parameters).raise_for_status().json()["id"]


def state_of(api, run_id, among=("COMPLETED", "FAILED", "CRASHED", "CANCELLED")):
    """Wait for a run to end, or to reach another of the states `among`."""

    def reached():
        state = of_run(api, "flow_runs", run_id)[0]["state"]
        return state["type"] in among and state

    return eventually(reached)


@contextmanager
def receiver():
    """Gives a loopback address, and the list of the JSON bodies that are posted to it."""
    received = []

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            received.append(json.loads(self.rfile.read(int(self.headers["Content-Length"]))))
            self.send_response(204)
            self.end_headers()

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}/", received
        server.shutdown()


def create_webhook(api, name, url):
    """What an operator does under Blocks in the UI."""
    kind = call("GET", f"{api}/block_types/slug/custom-webhook").json()["id"]
    only = {"block_schemas": {"block_type_id": {"any_": [kind]}}}
    schema = call("POST", f"{api}/block_schemas/filter", json=only).json()[0]["id"]
    data = {"name": name, "url": url, "json_data": {"text": "{{body}}"}}
    block = {"name": name, "data": data, "block_type_id": kind, "block_schema_id": schema}
    call("POST", f"{api}/block_documents/", json=block).raise_for_status()

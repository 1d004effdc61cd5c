"""Releasing with no server, and what `sae serve` refuses to start with."""

import os
import socket
import sqlite3
from contextlib import closing

import pytest

from deployments.server import running_server
from deployments.settings import environment, prefect_environment
from tests.flows.office import PATIENCE, Office, call, survey
from tests.flows.serving import program, shadow_our_packages


@pytest.fixture
def alone(tmp_path, monkeypatch):
    """An office with no Prefect of its own."""
    for name in list(os.environ):
        if name.startswith("PREFECT_"):
            monkeypatch.delenv(name)
    office = Office(tmp_path)
    office.load(survey())
    office.write_product()
    return office


def test_with_no_server_it_starts_its_own_and_keeps_to_the_folder(alone, tmp_path_factory, sae):
    shadow_our_packages(alone.folder)
    home, log = tmp_path_factory.mktemp("home"), alone.folder / "log"
    state = alone.folder / "warehouse-prefect"
    state.mkdir()
    (state / "serve.address").write_text("left by a server that was killed")
    command = ("sae", "release", alone.file)
    with program(*command, cwd=alone.folder, log=log, env={"HOME": str(home)}) as process:
        assert process.wait(2 * PATIENCE) == 0, log.read_text()
    assert len(alone.published()) == 36
    assert " | " not in log.read_text()
    assert list(home.glob(".prefect")) == []
    with closing(sqlite3.connect(state / "prefect.db")) as db:
        assert db.execute("SELECT state_name FROM flow_run").fetchall() == [("Completed",)]

    # The home that is now built spares the next server some seconds.
    password = {"PREFECT_SERVER_API_AUTH_STRING": "office:secret"}
    with environment(prefect_environment(alone.warehouse) | password), running_server() as server:
        named = {"host": "estimates.office.test"}
        for auth, status in ((None, 401), (("office", "secret"), 200)):
            answer = call("GET", f"{server.api}/hello", headers=named, auth=auth)
            assert answer.status_code == status
        with environment({"PREFECT_API_URL": server.api}):
            assert sae("release", alone.file).exit_code == 0
            with environment({"PREFECT_API_AUTH_STRING": "office:wrong"}):
                assert "refused the password" in sae("release", alone.file).stderr


def test_another_address_needs_authentication(alone, refused):
    # The port is taken, so that nothing could listen beyond loopback even if this test failed.
    with socket.create_server(("127.0.0.1", 0)) as taken:
        messages = refused("serve", "--host", "0.0.0.0", "--port", taken.getsockname()[1])
    assert "PREFECT_SERVER_API_AUTH_STRING" in messages


def test_a_port_in_use_is_refused(alone, refused):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        assert "Choose another with --port" in refused("serve", "--port", taken.getsockname()[1])


@pytest.mark.parametrize("cron", ["every day", "0 6 32 * *", "0 6 30 2 *"])
def test_a_schedule_that_never_comes_is_refused(alone, refused, cron):
    alone.write_product(f'[schedule]\ncron = "{cron}"')
    assert f"crops.toml: [schedule] cron: {cron!r}" in refused("serve", "--port", 0)


def test_two_files_for_one_product_are_refused(alone, refused):
    (alone.folder / "copy.toml").write_text(alone.file.read_text())
    assert "both name the product 'crops'" in refused("serve", "--port", 0)


def test_an_empty_folder_has_nothing_to_serve(refused):
    assert "nothing to serve" in refused("serve", "--port", 0)

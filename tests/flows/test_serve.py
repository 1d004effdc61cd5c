"""One `sae serve`, as an operator meets it. Each test has a product of its own."""

import re
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress
from types import SimpleNamespace

import psutil
import pytest
from pandas.testing import assert_frame_equal
from websockets.exceptions import InvalidStatus
from websockets.sync.client import connect

from flows.workspace import product_lock
from sae_warehouse.paths import snapshot_path
from tests.flows.office import PATIENCE, Office, call, eventually, of_run, search, survey
from tests.flows.serving import (
    create_webhook,
    deployment,
    receiver,
    request_run,
    serving,
    shadow_our_packages,
    start_run,
    state_of,
)

PRODUCTS = ("clicked", "retried", "timed", "fed", "stopped", "monthly", "dropped")
YEARLY = '[schedule]\ncron = "0 6 29 2 *"\ntimezone = "America/Chicago"\n'
NOTIFY = YEARLY + 'notify = "custom-webhook/on-call"\n'


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder = tmp_path_factory.mktemp("served")
    shadow_our_packages(folder)
    (folder / "pyproject.toml").write_text("[project]\nname = 'not a product'\n")
    offices = {name: Office(folder, name, f"survey_{name}") for name in PRODUCTS}
    for office in offices.values():
        office.load(survey())
        office.write_product(NOTIFY)
    with ExitStack() as stack:
        url, received = stack.enter_context(receiver())
        server = stack.enter_context(serving(folder))
        create_webhook(server.api, "on-call", url)
        yield SimpleNamespace(
            server=server, received=received, folder=folder, stack=stack, **offices
        )


@pytest.fixture
def api(site):
    return site.server.api


@pytest.fixture
def release(succeeds, monkeypatch):
    """Release by the command, which has to find the running server by itself."""
    monkeypatch.delenv("PREFECT_API_URL", raising=False)
    # Playwright keeps an event loop running in this thread, which would make Prefect asynchronous.
    with ThreadPoolExecutor(1) as thread:
        yield lambda office: thread.submit(
            succeeds, "release", office.file, "--warehouse", office.warehouse
        ).result()


@pytest.fixture
def page(browser, site):
    context = browser.new_context(viewport={"width": 1300, "height": 1400})
    context.set_default_timeout(PATIENCE * 500)
    elsewhere = []

    def keep_here(route):
        elsewhere.append(route.request.url)
        route.abort()

    context.route(re.compile(f"^(?!{re.escape(site.server.url)}/)"), keep_here)
    yield context.new_page()
    context.close()
    assert elsewhere == []


def all_ended(processes):
    for process in processes:
        with suppress(psutil.NoSuchProcess):
            if process.status() != psutil.STATUS_ZOMBIE:
                return False
    return True


def told(site, text):
    return eventually(lambda: [body["text"] for body in site.received if text in body["text"]])


def test_it_says_what_it_serves_and_listens_on_loopback_alone(site, api):
    messages = site.server.log.read_text()
    assert re.search(r"Serving monthly: next release \d+-02-29 06:00 America/Chicago", messages)
    assert "has no block 'custom-webhook/on-call'" in messages
    assert len(search(api, "deployments")) == 2 * len(PRODUCTS)
    family = [site.server.process, *site.server.process.children(recursive=True)]
    sockets = [s for process in family for s in process.net_connections() if s.status == "LISTEN"]
    assert {s.laddr.ip for s in sockets} == {"127.0.0.1"}
    settings = call("GET", f"{api}/admin/settings").json()
    assert settings["server"]["analytics_enabled"] is False


def test_other_origins_and_other_names_are_refused(site, api):
    def status(method="POST", **headers):
        url = f"{api}/flow_runs/filter"
        return call(method, url, headers=headers).status_code

    assert status() == status(origin=site.server.url) == status(host="localhost:9") == 200
    for origin in ("https://example.test", "http://127.0.0.1:1", "null"):
        assert status(origin=origin) == status("OPTIONS", origin=origin) == 403
    assert status(host="rebound.test", origin="http://rebound.test") == 403
    assert status("GET", host="127.0.0.1.rebound.test") == 403
    with pytest.raises(InvalidStatus, match="403"):
        connect(f"ws{api[4:]}/events/out", origin="https://example.test", proxy=None)


def test_a_second_server_for_the_warehouse_is_refused(site, refused):
    messages = refused("serve", site.fed.file, "--warehouse", site.fed.warehouse)
    assert f"already running for {site.fed.warehouse}, at {site.server.url}" in messages


def test_run_parameters_cannot_name_a_file(site, api):
    path = str(site.fed.file)
    assert request_run(api, "sae-release/fed", product=path).status_code == 409
    assert request_run(api, "sae-release/fed", warehouse=path).status_code == 409
    state = state_of(api, start_run(api, "sae-release/fed", checked=False, product=path))
    assert state["type"] == "FAILED"
    assert "is not a product that is served here" in state["message"]


def test_upstream_jobs_feed_it_in_three_ways(site, api, release, succeeds, tmp_path):
    office = site.fed

    def upstream(sql):
        # It does not wait for a lock, as `sae` does.
        program = "import duckdb, sys; duckdb.connect(sys.argv[1]).execute(sys.argv[2])"
        subprocess.run([sys.executable, "-c", program, office.warehouse, sql], check=True)

    def releases(frame):
        run_id = re.search(f"{site.server.ui}/runs/flow-run/(.+)", release(office))[1]
        assert state_of(api, run_id)["name"] == "Completed"
        assert office.published()["direct"].tolist() == pytest.approx(frame["y"].tolist())

    upstream("UPDATE main.survey_fed SET y = y + 1")
    releases(survey().eval("y = y + 1"))

    load = ("--table", office.table, "--replace", "--warehouse", office.warehouse)
    survey(seed=1).to_csv(tmp_path / "new.csv", index=False)
    succeeds("load", "new.csv", *load)
    releases(survey(seed=1))

    survey(seed=2).to_parquet(tmp_path / "part.parquet")
    (tmp_path / "view.sql").write_text(f"FROM read_parquet('{tmp_path}/*.parquet')")
    succeeds("load", "view.sql", *load)
    survey(seed=3).to_parquet(tmp_path / "part.parquet")
    releases(survey(seed=3))


def test_a_schedule_fires_for_the_latest_period_and_then_finds_no_change(site, api):
    office = site.timed
    office.execute("INSERT INTO survey_timed SELECT * REPLACE (2025 AS year) FROM survey_timed")
    only = {"id": {"any_": [deployment(api, "sae-release/timed")["id"]]}}

    def started():
        runs = search(api, "flow_runs", deployments=only)
        return [run["id"] for run in runs if run["state_type"] != "SCHEDULED"]

    # The sixth field is the second. The file is read afresh, so its new method counts too.
    method = '[overrides.CO.model]\nmethod = "ml"\n'
    office.write_product(method + '[schedule]\ncron = "* * * * * */8"\n')
    eventually(lambda: len(started()) >= 2)
    office.write_product(method)
    eventually(lambda: not deployment(api, "sae-release/timed")["schedules"])

    endings = sorted(state_of(api, run)["name"] for run in started())
    assert endings[0] == "Completed"
    assert set(endings[1:]) == {"NoChange"}
    (version,) = office.versions()
    assert (version.period, version.created_by) == ("2025", "schedule")
    assert office.published("units")["method"].tolist() == ["ml", "reml", "reml"]


def test_an_operator_reruns_a_state_by_clicking(site, api, release, page):
    office = site.clicked
    release(office)
    before = office.published().drop(columns="version")
    eventually(lambda: "'NV'" in str(deployment(api, "sae-rerun/clicked")))
    reason = "**late** <b>returns</b> ![x](/x.png) [y](/y) http://localhost/z `a|b`"

    page.goto(f"{site.server.ui}/deployments?flowOrDeploymentName=clicked")
    row = page.get_by_role("row").filter(has_text="sae-rerun").filter(has_text="clicked")
    row.get_by_role("button", name="Open menu").click()
    page.get_by_role("menuitem", name="Custom Run").click()
    for field, choice in (("Units", "NV"), ("Method", "ml"), ("Benchmarking", "ratio")):
        page.get_by_role("button", name=f"Select {field}").click()
        page.get_by_role("option", name=choice, exact=True).click()
        page.keyboard.press("Escape")
    page.get_by_role("textbox", name="Reason").fill(reason)
    page.get_by_role("textbox", name="Your name").fill("night shift")
    with page.expect_response("**/create_flow_run") as created:
        page.get_by_role("button", name="Submit").click()
    run_id = created.value.json()["id"]
    assert state_of(api, run_id)["name"] == "Completed"

    record = office.published("releases").set_index("version").loc[2]
    assert record[["kind", "created_by", "reason"]].tolist() == ["rerun", "night shift", reason]
    units = office.published("units").set_index("unit")
    assert units.loc["NV", ["method", "benchmark_method"]].tolist() == ["ml", "ratio"]
    assert units["computed_in_version"].tolist() == [1, 2, 1]
    after, kept = office.published().drop(columns="version"), before["unit"] != "NV"
    assert_frame_equal(after[kept], before[kept], check_exact=True)

    summary = next(a for a in of_run(api, "artifacts", run_id) if a["description"] == "Summary")
    page.goto(f"{site.server.ui}/artifacts/artifact/{summary['id']}")
    shown = page.get_by_role("listitem").filter(has_text="Reason:")
    assert shown.inner_text().replace("\u2060", "") == f"Reason: {reason}"
    assert shown.locator("a, b, img, code").count() == 0


def test_a_failure_is_notified_and_its_retry_does_not_publish_twice(site, api, release, page):
    office = site.retried
    release(office)
    snapshot = snapshot_path(office.warehouse)
    snapshot.unlink()
    (snapshot / "in the way").mkdir(parents=True)
    run_id = start_run(api, "sae-rerun/retried", units=["UT"], reason="a drill", operator="me")
    state = state_of(api, run_id)
    (snapshot / "in the way").rmdir()
    snapshot.rmdir()
    assert state["type"] == "FAILED"
    assert "version 2 is stored" in state["message"]
    assert "version 2 is stored" in told(site, run_id)[0]

    page.goto(f"{site.server.ui}/runs/flow-run/{run_id}")
    page.get_by_role("button", name="Open menu").first.click()
    page.get_by_role("menuitem", name="Retry").click()
    with page.expect_response("**/set_state"):
        page.get_by_role("button", name="Retry").click()
    assert state_of(api, run_id)["type"] == "COMPLETED"
    assert len(office.versions()) == 2
    assert set(office.published()["version"]) == {2}


@pytest.fixture
def stuck_run(site, api):
    """A served run that is waiting for its turn."""
    with product_lock(site.stopped.warehouse, "stopped"):
        run_id = start_run(api, "sae-release/stopped")
        assert state_of(api, run_id, ("RUNNING", "CRASHED", "FAILED"))["type"] == "RUNNING"
        yield run_id


def test_a_killed_run_is_notified_even_with_a_broken_product_file(site, api, stuck_run):
    site.stopped.write_product("[oops")
    (run,) = [p for p in site.server.process.children() if "spawn_main" in " ".join(p.cmdline())]
    run.kill()
    assert state_of(api, stuck_run)["type"] == "CRASHED"
    assert "crashed" in told(site, stuck_run)[0]
    site.stopped.write_product(NOTIFY)


def test_ctrl_c_stops_everything_and_a_restart_keeps_the_history(site, api, stuck_run):
    monthly = deployment(api, "sae-release/monthly")
    (schedule,) = monthly["schedules"]
    paused = f"{api}/deployments/{monthly['id']}/schedules/{schedule['id']}"
    call("PATCH", paused, json={"active": False}).raise_for_status()
    # A run that is left like this has died with its machine.
    left = {"state": {"type": "RUNNING"}, "parameters": {"product": "monthly"}}
    created = f"{api}/deployments/{monthly['id']}/create_flow_run"
    orphan = call("POST", created, json=left).json()["id"]
    family = site.server.process.children(recursive=True)

    assert site.server.interrupt() == 0
    assert "Traceback" not in site.server.log.read_text()
    eventually(lambda: all_ended(family))
    assert re.search("cancelled|crashed", told(site, stuck_run)[0])

    files = [getattr(site, name).file for name in PRODUCTS if name != "dropped"]
    site.server = site.stack.enter_context(serving(site.folder, *files))
    api = site.server.api
    assert state_of(api, stuck_run)["type"] in ("CANCELLED", "CRASHED")
    assert state_of(api, orphan)["type"] == "CRASHED"
    assert told(site, orphan)
    assert len(search(api, "deployments")) == 2 * len(PRODUCTS)
    assert [s["active"] for s in deployment(api, "sae-release/monthly")["schedules"]] == [False]
    assert [s["active"] for s in deployment(api, "sae-release/fed")["schedules"]] == [True]
    assert deployment(api, "sae-release/dropped")["schedules"] == []


def test_a_cancelled_run_is_notified(site, api, stuck_run):
    cancel = {"state": {"type": "CANCELLING"}}
    call("POST", f"{api}/flow_runs/{stuck_run}/set_state", json=cancel)
    assert state_of(api, stuck_run)["type"] == "CANCELLED"
    assert "was cancelled" in told(site, stuck_run)[0]
    assert site.stopped.versions() == []


def test_the_server_does_not_outlive_a_killed_command(site):
    family = site.server.process.children(recursive=True)
    site.server.process.kill()
    assert family
    eventually(lambda: all_ended(family))

import json
import signal
import subprocess
import sys
import threading
from contextlib import contextmanager
from pathlib import Path

import pytest

from sae_warehouse import ledger, stored
from sae_warehouse.errors import PassingError
from sae_warehouse.paths import snapshot_path
from sae_warehouse.publishing import publish
from tests.warehouse.drafts import analyst, draft, require_snapshot_equals_views, statuses

LATEST = "SELECT max(version), count(*) FROM published.estimates"
CLIENT = """
import sys, duckdb
connection = duckdb.connect(sys.argv[1], read_only=sys.argv[2] == "True")
for query in sys.stdin:
    print(connection.execute(query).fetchall(), flush=True)
"""


@contextmanager
def conversation(*arguments):
    """A Python process that answers each line with a line."""
    command, pipe = [sys.executable, *map(str, arguments)], subprocess.PIPE
    with subprocess.Popen(
        command, stdin=pipe, stdout=pipe, text=True, cwd=Path(__file__).parents[2]
    ) as process:

        def ask(line):
            print(line, file=process.stdin, flush=True)
            return process.stdout.readline().strip()

        ask.process = process
        yield ask


@contextmanager
def client(path, read_only):
    with conversation("-c", CLIENT, path, read_only) as ask:
        assert ask("SELECT 1") == "[(1,)]"
        yield ask


@pytest.fixture(scope="module")
def suffer():
    with conversation("-m", "tests.warehouse.victim") as ask:
        yield lambda warehouse, fault: json.loads(ask(json.dumps([str(warehouse), fault])))


def files(warehouse):
    return {path.name for path in warehouse.parent.iterdir()}


def require_retry_publishes_once(warehouse):
    made = draft("bbb", flow_run_id="run")
    release = publish(warehouse, made, force=True).release
    assert statuses(warehouse) == ["superseded", "current"]
    assert stored.read_table(warehouse, release, "review").equals(made.result.review)
    require_snapshot_equals_views(warehouse)
    assert files(warehouse) == {warehouse.name, snapshot_path(warehouse).name}


@pytest.mark.parametrize(
    ("moment", "seen_at_once", "seen_after_repair"),
    [
        ("before storing", 1, 1),
        ("inside the transaction", 1, 1),
        ("after the commit", 1, 2),
        ("while building the snapshot", 1, 2),
        ("before the swap", 1, 2),
        ("after the swap", 2, 2),
    ],
)
def test_a_kill_loses_nothing(released, suffer, sae, moment, seen_at_once, seen_after_repair):
    assert suffer(released, moment) == -signal.SIGKILL
    assert analyst(released, LATEST) == [(seen_at_once, 12)]
    assert sae("sql", LATEST, "--format", "csv").stdout.endswith(f"\n{seen_after_repair},12\n")
    assert not [name for name in files(released) if "unfinished" in name]
    require_retry_publishes_once(released)


@pytest.mark.parametrize(
    ("fault", "said", "kept"),
    [
        ("full warehouse", "WarehouseError: there is no room on the disk", 1),
        (
            "full snapshot",
            "SnapshotError: crops, period 2023, version 2 is stored, but there is no",
            2,
        ),
    ],
)
def test_a_full_disk_loses_nothing(released, suffer, fault, said, kept):
    assert suffer(released, fault).startswith(said)
    assert analyst(released, LATEST) == [(1, 12)]
    assert not [name for name in files(released) if "unfinished" in name]
    assert len(ledger.releases(released)) == kept
    require_retry_publishes_once(released)


def test_a_lock_is_waited_for_and_its_holder_named(released, sae, monkeypatch):
    with client(released, read_only=False) as holder:
        holder("CREATE TABLE upstream AS SELECT 1")
        monkeypatch.setenv("SAE_LOCK_TIMEOUT", "0.1")
        with pytest.raises(PassingError, match=rf"locked by .*python.*PID {holder.process.pid}\b"):
            publish(released, draft("bbb"))
        answer = sae("sql", LATEST, "--format", "csv")
        assert (answer.stdout.splitlines()[1], answer.stderr) == ("1,12", "")

        monkeypatch.setenv("SAE_LOCK_TIMEOUT", "300")
        threading.Timer(0.5, holder.process.stdin.close).start()
        assert publish(released, draft("bbb")).created


def test_ctrl_c_stops_a_long_query(released):
    script = """
import os, sys, threading
from sae_cli.main import main
from sae_warehouse import query
query._require_one_query = lambda *_: threading.Timer(0.2, os.kill, (os.getpid(), 2)).start()
main(["sql", "SELECT sum(hash(range)) FROM range(1000000000000)", "--warehouse", sys.argv[1]])
"""
    command = [sys.executable, "-c", script, released]
    run = subprocess.run(command, capture_output=True, text=True, timeout=120)
    assert (run.returncode, run.stderr.strip()) == (-signal.SIGINT, "")


def test_an_analyst_keeps_their_snapshot_through_a_release(released):
    with client(snapshot_path(released), read_only=True) as earlier:
        publish(released, draft("bbb"))
        assert earlier(LATEST) == "[(1, 12)]"
        assert analyst(released, LATEST) == [(2, 12)]


def test_an_analyst_who_opens_the_snapshot_for_writing_shuts_nobody_out(released, sae):
    snapshot_path(released).chmod(0o644)
    with client(snapshot_path(released), read_only=False) as careless:
        careless("DELETE FROM published.estimates")
        assert sae("sql", LATEST, "--format", "csv").stdout.endswith("\n1,12\n")
        publish(released, draft("bbb"))
    require_snapshot_equals_views(released)

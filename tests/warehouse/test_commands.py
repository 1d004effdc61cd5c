import json
import re
import subprocess
import sys
from pathlib import Path

import pytest
from click.testing import CliRunner

from sae_cli.main import main
from sae_core.rules import Outcome
from sae_warehouse.connection import connect
from sae_warehouse.paths import snapshot_path
from sae_warehouse.publishing import publish
from sae_warehouse.validations import record_failure
from tests.warehouse.drafts import PRODUCT, analyst, draft, statuses

MANUAL = (Path(__file__).parents[2] / "docs" / "analysts.md").read_text(encoding="utf-8")


@pytest.fixture
def crops(copy_of, real_history):
    return copy_of(real_history)


def rows(run):
    assert run.exit_code == 0, run.stderr
    return json.loads(run.stdout)


def test_sql_is_light_and_leaves_the_warehouse_shut(released):
    script = """
import sys, sae_warehouse.repair
from sae_cli.main import main
sae_warehouse.repair.open_warehouse = None
main(["sql", "SELECT area, now() FROM estimates LIMIT 1"], standalone_mode=False)
assert not {"pandas", "numpy", "pyarrow", "sqlalchemy", "pydantic", "rich"} & set(sys.modules)
"""
    environment = {"SAE_WAREHOUSE": str(released)}
    run = subprocess.run(
        [sys.executable, "-c", script], env=environment, capture_output=True, text=True
    )
    assert (run.returncode, run.stderr) == (0, "")
    assert "01001" in run.stdout


def test_sql_runs_any_query(released, sae):
    for query in (
        "-- Widen.\nPIVOT units ON unit USING sum(areas) GROUP BY version;",
        "DESCRIBE published.estimates",
        "EXPLAIN ANALYZE FROM units",
    ):
        assert rows(sae("sql", query, "--format", "json"))
    mistake = sae("sql", "SELECT estimat FROM published.estimates")
    assert (mistake.exit_code, '"estimate"' in mistake.stderr) == (1, True)


def test_sql_writes_nothing_and_reads_no_other_file(released, sae):
    (released.parent / "notes.csv").write_text("a\n1\n")
    before = {path: path.read_bytes() for path in released.parent.iterdir()}
    for query in (
        "DELETE FROM published.estimates",
        f"COPY (SELECT 1) TO '{snapshot_path(released)}'",
        "EXPLAIN ANALYZE COPY (SELECT 1) TO 'out.csv'",
        "COPY (PIVOT units ON unit) TO 'out.csv'",
        "SELECT 1; ATTACH 'warehouse.duckdb' AS w",
        "FROM 'warehouse.duckdb'",
        "FROM read_csv('notes.csv')",
        "FROM sae.review",
        "",
    ):
        assert sae("sql", query).exit_code == 1, query
    assert {path: path.read_bytes() for path in released.parent.iterdir()} == before


@pytest.mark.parametrize("command", ["sql", "history", "diff", "approve", "withdraw", "reproduce"])
def test_without_a_warehouse_nothing_is_created(sae, tmp_path, command):
    run = sae(command, "crops")
    assert (run.exit_code, "SAE_WAREHOUSE" in run.stderr) == (1, True)
    assert not list(tmp_path.iterdir())


def test_unknown_names_are_explained(released, sae):
    assert "Did you mean 'crops'?" in sae("history", "crop").stderr
    assert "It has 2023" in sae("reproduce", "crops", "--period", "1999").stderr
    assert "its last is 1" in sae("withdraw", "crops", "--version", 2).stderr
    assert "is the first" in sae("diff", "crops").stderr
    assert "missing.toml" in sae("history", "missing.toml").stderr


def test_history_takes_a_name_or_a_file(crops, sae, tmp_path):
    (tmp_path / "p.toml").write_text(PRODUCT)
    found = rows(sae("history", "p.toml", "--format", "json"))
    assert [(r["period"], r["version"], r["status"], r["kind"]) for r in found] == [
        ("2022", 1, "current", "release"),
        ("2023", 1, "superseded", "release"),
        ("2023", 2, "superseded", "rerun"),
        ("2023", 3, "current", "release"),
    ]
    assert found[2]["overrides"] == {"model": {"method": "ml"}}
    assert re.search(r"CO +late returns", sae("history", "crops", "--version", 2).stdout)


def test_failed_validations_are_kept_once_and_not_published(released, sae):
    outcomes = [Outcome("survey", "positive", "se > 0", 12, 1, ("01001 (-7.25)",), ("AL",))]
    for _ in range(2):
        record_failure(released, "crops", "2023", outcomes, "run")
    [row] = rows(sae("history", "crops", "--failed", "--format", "json"))
    assert (row["rule"], row["failed"], row["examples"]) == ("positive", 1, "01001 (-7.25)")
    assert analyst(released, "SELECT rule FROM published.validations") == [("unique_area",)]


def test_diff_of_a_rerun(crops, sae):
    run = sae("diff", "crops", "--version", 2, "--format", "json")
    found = rows(run)
    assert {row["unit"] for row in found} == {"CO"}
    first, sizes = found[0], [abs(row["revision_in_se"]) for row in found]
    assert (first["area"], sizes) == ("02003", sorted(sizes, reverse=True))
    revision = first["estimate"] - first["estimate_before"]
    assert first["revision_in_se"] == pytest.approx(revision / first["se_before"])
    assert "Input: survey: acres changed in 1 row (02003)\n" in run.stderr
    assert "rerun.CO.model.method was unset, is 'ml'" in run.stderr


def test_diff_of_the_release_that_picks_up_the_rest(crops, sae):
    run = sae("diff", "crops")
    assert re.findall(r"(\d{5}) .* (added|lost) ", run.stdout) == [
        ("03099", "added"),
        ("01005", "lost"),
        ("03001", "lost"),
    ]
    assert "changed in 2 units: AL, TX" in run.stderr
    assert "survey: 1 row added (03099); 2 rows lost (01005, 03001)" in run.stderr
    assert "mse.level was 0.95, is 0.9" in run.stderr
    assert "Areas: no change" in sae("diff", "crops", "--against", 3).stderr


def test_reproduce_replays_reruns_from_stored_input_and_notices_a_mismatch(crops, sae):
    with connect(crops, write=True) as db:
        db.execute("DROP TABLE survey")
        db.execute("UPDATE sae.estimates SET se = se * 1.001 WHERE release_id = 4 AND unit = 'TX'")
    good = sae("reproduce", "crops", "--version", 2)
    assert (good.exit_code, "after 1 rerun" in good.stderr) == (0, True)
    bad = sae("reproduce", "crops", "--format", "json")
    [difference] = json.loads(bad.stdout)
    assert (bad.exit_code, difference["column"], difference["rows"]) == (1, "se", 12)
    assert difference["largest"] == pytest.approx(0.001, rel=0.01)


def test_withdraw_says_what_is_left(crops, sae):
    assert "Version 2 is current" in sae("withdraw", "crops", "--reason", "typo").stderr
    assert "carries rows of version 1" in sae("withdraw", "crops", "--version", 1).stderr
    query = "SELECT withdrawal_reason FROM published.releases WHERE version = 3"
    assert analyst(crops, query) == [("typo",)]


def test_a_reviewer_sees_the_pending_version_and_approves_it(released, sae):
    publish(released, draft("aab", hold=True))
    assert "version 2 (pending), against version 1 (current)" in sae("diff", "crops").stderr
    assert sae("approve", "crops").exit_code == 0
    assert statuses(released) == ["superseded", "current"]


def test_the_queries_of_the_manual(crops, sae):
    latest, as_of, revisions, change, dictionary = (
        rows(sae("sql", query.replace("county-poverty", "crops"), "--format", "json"))
        for query in re.findall(r"```sql\n(.*?)```", MANUAL, re.DOTALL)
    )
    assert ({(r["period"], r["version"]) for r in latest}, len(latest)) == ({("2023", 3)}, 35)
    assert ({r["version"] for r in as_of}, len(as_of)) == ({1}, 36)
    diffs = rows(sae("diff", "crops", "--format", "json"))
    largest = next(row for row in diffs if row["change"] == "revised")
    assert revisions[0]["revision_in_se"] == pytest.approx(largest["revision_in_se"])
    assert len(change) == 34
    assert all(abs(row["change"]) > 0 < row["se"] for row in change)
    for row in dictionary:
        if row["table_name"] in ("estimates", "units", "aggregates", "releases"):
            assert f"`{row['column_name']}`" in MANUAL


def test_the_python_of_the_manual(crops, sae):
    names = {}
    exec(re.search(r"```python\n(.*?)```", MANUAL, re.DOTALL)[1], names)
    assert len(names["estimates"]) == 36 + 35


def test_an_error_spells_out_terminal_escapes(released, sae):
    run = sae("sql", "SELECT error(chr(27) || ']0;title' || chr(7))")
    assert (run.exit_code, r"\x1b]0;title\x07" in run.stderr) == (1, True)


def test_sql_explains_what_it_cannot_read_or_show(released, sae):
    run = sae("sql", "SELECT INTERVAL 100000000 YEAR")
    assert (run.exit_code, "Cast it to VARCHAR" in run.stderr) == (1, True)
    for text, status, said in (
        (b"SELECT '\xff'", 1, "not valid UTF-8"),
        (b"SELECT 6 * 7", 0, "42"),
    ):
        run = CliRunner().invoke(main, ["sql", "-"], input=text, catch_exceptions=False)
        assert (run.exit_code, said in run.output) == (status, True)


def test_history_of_an_unknown_version_fails(released, sae):
    run = sae("history", "crops", "--version", 9)
    assert (run.exit_code, run.stdout, "no version 9" in run.stderr) == (1, "", True)

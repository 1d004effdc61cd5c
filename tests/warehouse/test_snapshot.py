import re
import shutil
import subprocess
import sys
from dataclasses import replace

import duckdb
import pytest

from sae_warehouse import snapshot
from sae_warehouse.connection import connect
from sae_warehouse.decisions import withdraw
from sae_warehouse.disclosure import HIDDEN_LINE, Redactor
from sae_warehouse.errors import SnapshotError, WarehouseError
from sae_warehouse.paths import snapshot_path
from sae_warehouse.publishing import publish
from sae_warehouse.repair import repair
from tests.warehouse.drafts import FIGURES, analyst, draft, require_snapshot_equals_views

TABLES = {
    *("estimates", "units", "aggregates", "history", "releases"),
    *("details", "coefficients", "group_checks", "diagnostics", "validations"),
}


def edit(warehouse, text):
    snapshot_path(warehouse).chmod(0o644)
    with duckdb.connect(snapshot_path(warehouse)) as connection:
        connection.execute(text)


def everything(warehouse):
    return repr([analyst(warehouse, f"FROM published.{table}") for table in sorted(TABLES)])


def test_it_holds_the_published_tables_alone_each_with_its_comments(released):
    tables = analyst(released, "SELECT schema_name, table_name, comment FROM duckdb_tables()")
    assert {(schema, table) for schema, table, _ in tables} == {("published", t) for t in TABLES}
    assert all(comment for *_, comment in tables)
    columns = analyst(
        released,
        "SELECT list(column_name ORDER BY column_index)[:3], count(*) = count(comment) "
        "FROM duckdb_columns() WHERE schema_name = 'published' GROUP BY table_name",
    )
    assert columns == [(["product", "period", "version"], True)] * len(TABLES)
    require_snapshot_equals_views(released)


def test_no_figure_of_a_withheld_area_reaches_it(warehouse):
    made = draft(
        withheld=["01001", "01002", "03001"], warnings=["SHIRE: 01001 is 4.25 off", "Nice data."]
    )
    secrets = made.result.review.loc[:1, [*FIGURES, "synthetic"]].to_numpy().ravel()
    made.result.units.loc[0, "warnings"] = "Shire 20010 has 4.25.\nArea 01003 has 7.5."
    made.result.diagnostics.loc[0, ["note", "statistic"]] = "outlier: 01002 (4.25)", 4.25
    made.result.group_checks.loc[0, "observed"] = secrets[0]
    made.result.units.loc[2, "sampled_areas"] = 1
    made.result.diagnostics.loc[2, "statistic"] = 4.25
    publish(warehouse, made)
    shown = everything(warehouse)
    assert not [value for value in secrets if repr(float(value)) in shown]
    assert not re.search(r"\b4\.25\b", shown)
    assert all(text in shown for text in ("Nice data.", "Area 01003 has 7.5.", HIDDEN_LINE[:20]))


def test_names_are_found_as_whole_words():
    estimates = draft().result.estimates[:2].assign(area=["5", "A-1"], flag="suppressed")
    redactor = Redactor(estimates.assign(label=["St. Mary's", None]))
    assert all(map(redactor.names_one, ["area 5.", "(A-1)", "St. Mary's is odd"]))
    assert not any(map(redactor.names_one, ["0.5", "55", "A-12", "St. John's"]))


def test_a_result_that_shows_what_it_flags_as_withheld_is_refused(warehouse):
    made = draft(withheld=["01001"])
    for leak in ({"estimates": made.result.review}, {"details": draft().result.details}):
        with pytest.raises(WarehouseError, match="suppressed"):
            publish(warehouse, replace(made, result=replace(made.result, **leak)))


def test_history_hides_what_a_later_version_withholds(released):
    def shown():
        require_snapshot_equals_views(released)
        query = "SELECT version FROM published.history WHERE area = '01001' AND direct > 0"
        return sorted(version for (version,) in analyst(released, query))

    publish(released, draft("aab", withheld=["01001"]))
    assert shown() == []
    publish(released, draft("aac"))
    assert shown() == [3]
    withdraw(released, "crops")
    assert shown() == []
    withdraw(released, "crops")
    assert shown() == [1, 3]


def test_a_release_adds_to_the_last_snapshot_instead_of_copying_the_history(released, monkeypatch):
    statements = []
    load = snapshot.statement
    monkeypatch.setattr(snapshot, "statement", lambda f, **n: statements.append(f) or load(f, **n))
    publish(released, draft("bbb"))
    assert "snapshot/extend_history" in statements
    assert "snapshot/copy_table" not in statements


def test_an_edit_of_the_snapshot_is_not_carried_forward(released):
    edit(released, "UPDATE published.history SET estimate = 0; CREATE TABLE mine (a INT)")
    publish(released, draft("bbb"))
    require_snapshot_equals_views(released)
    assert len(analyst(released, "FROM duckdb_tables()")) == len(TABLES)


def test_someones_database_in_its_place_is_left_alone(warehouse):
    with duckdb.connect(snapshot_path(warehouse)) as connection:
        connection.execute("CREATE TABLE precious AS SELECT 1")
    with pytest.raises(SnapshotError, match=r"version 1 is stored.*main\.precious"):
        publish(warehouse, draft())
    assert analyst(warehouse, "FROM precious") == [(1,)]


@pytest.mark.parametrize("first_write", ["load", "release"])
def test_the_snapshot_of_a_lost_warehouse_is_set_aside(released, caplog, first_write):
    before = snapshot_path(released).read_bytes()
    released.unlink()
    if first_write == "load":
        with connect(released, write=True) as db:
            db.execute("CREATE TABLE survey AS SELECT 1")
    [notice] = [*caplog.messages, *publish(released, draft("bbb")).warnings]
    [kept] = released.parent.glob("warehouse-published-until-*.duckdb")
    assert (kept.name in notice, kept.read_bytes() == before) == (True, True)
    require_snapshot_equals_views(released)


def test_it_is_read_only_and_keeps_its_readers(released):
    snapshot_path(released).chmod(0o640)
    publish(released, draft("bbb"))
    assert snapshot_path(released).stat().st_mode & 0o777 == 0o440


@pytest.mark.parametrize("fault", ["missing", "garbage", "ahead"])
def test_repair(released, first_version, fault):
    if fault == "ahead":
        publish(released, draft("bbb"))
        shutil.copyfile(first_version, released)  # Restored from a backup.
    else:
        snapshot_path(released).unlink()
    if fault == "garbage":
        snapshot_path(released).write_bytes(b"garbage")
    assert "rebuilt" in repair(released)[0]
    assert analyst(released, "SELECT DISTINCT version FROM published.history") == [(1,)]
    assert snapshot.is_stamped(released)
    assert repair(released) == []


def test_a_stale_snapshot_that_a_reader_keeps_from_repair_is_told_of(released, first_version):
    publish(released, draft("bbb"))
    shutil.copyfile(first_version, released)
    script = (
        "import duckdb, sys; db = duckdb.connect(sys.argv[1], True); print(flush=True); input()"
    )
    command = [sys.executable, "-c", script, released]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as reader:
        reader.stdout.readline()
        notices = repair(released)
        reader.communicate(b"\n")
    assert "is out of date" in notices[0]

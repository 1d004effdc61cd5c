import os
import shutil
from concurrent.futures import ThreadPoolExecutor

import duckdb
import pytest

from sae_core.errors import InputError
from sae_core.result import COLUMNS
from sae_warehouse import ledger, migrations
from sae_warehouse.connection import connect
from sae_warehouse.errors import WarehouseError, WarehouseLocked
from sae_warehouse.paths import snapshot_path
from sae_warehouse.publishing import publish
from sae_warehouse.query import query_snapshot
from sae_warehouse.statements import Raw, statement
from sae_warehouse.tables import read_tables
from tests.warehouse.drafts import analyst, draft


def upstream(path, text):
    with duckdb.connect(path) as connection:
        return connection.execute(text).fetchall()


def contents(folder):
    return {path.name: (path.read_bytes(), path.stat().st_mtime_ns) for path in folder.iterdir()}


def test_names_are_quoted_once_and_only_where_asked():
    assert statement("catalog/read_table", table='a"{table}') == 'SELECT * FROM "a""{table}";\n'
    assert statement("catalog/read_table", table=Raw("main.t")) == "SELECT * FROM main.t;\n"


def test_reading_creates_and_changes_nothing(warehouse):
    with pytest.raises(WarehouseError, match="no warehouse at"):
        read_tables(warehouse, ["t"])
    assert not contents(warehouse.parent)
    upstream(warehouse, "CREATE TABLE t AS SELECT 1 AS a")
    before = contents(warehouse.parent)
    assert read_tables(warehouse, ["t"])["t"]["a"].tolist() == [1]
    assert ledger.releases(warehouse) == []
    assert contents(warehouse.parent) == before


def test_an_upstream_database_is_adopted_with_its_views(tmp_path):
    path = tmp_path / "office.duckdb"
    upstream(path, "CREATE TABLE t AS SELECT 7 AS a; CREATE VIEW v AS FROM office.main.t")
    publish(path, draft())
    assert read_tables(path, ["v"])["v"]["a"].tolist() == [7]
    assert upstream(path, "SELECT count(*) FROM published.estimates") == [(12,)]
    assert storage_version(snapshot_path(path)) == "v1.4.0+"


def storage_version(path):
    query = "SELECT tags['storage_version'] FROM duckdb_databases() WHERE path IS NOT NULL"
    with duckdb.connect(path, read_only=True) as connection:
        return connection.execute(query).fetchall()[0][0]


def test_files_open_in_duckdb_1_4_and_nothing_is_downloaded(released):
    assert storage_version(released) == storage_version(snapshot_path(released)) == "v1.4.0+"
    with connect(released) as db:
        for setting in ("autoinstall_known_extensions", "autoload_known_extensions"):
            assert db.execute("SELECT current_setting($name)", name=setting) == [(False,)]


def test_tables_are_found_in_any_case_and_schema(warehouse):
    upstream(
        warehouse,
        """CREATE TABLE "My ""Survey"";" AS SELECT 12345678901234567891::HUGEINT AS "a.b";
        CREATE SCHEMA raw; CREATE TABLE raw.counties AS SELECT 2::DECIMAL(9, 0) AS a;
        CREATE TABLE gone AS SELECT 1; CREATE VIEW broken AS FROM gone; DROP TABLE gone""",
    )
    tables = read_tables(warehouse, ['my "survey";', "RAW.counties"])
    assert tables['my "survey";']["a.b"].tolist() == ["12345678901234567891"]
    assert tables["RAW.counties"]["a"].tolist() == [2]
    with pytest.raises(InputError, match=r"Did you mean 'raw\.counties'"):
        read_tables(warehouse, ["counties"])
    with pytest.raises(InputError, match=r"(?s)the view broken cannot be read.*gone"):
        read_tables(warehouse, ["broken"])


@pytest.mark.parametrize("name", ["published.duckdb", 'it\'s a "new" [1].db', "sae/memory"])
def test_awkward_file_names(tmp_path, name):
    publish(tmp_path / name, draft())
    with query_snapshot(tmp_path / name, "SELECT count(*) FROM published.estimates") as (_, rows):
        assert list(rows) == [(12,)]


@pytest.mark.parametrize("content", [b"", b"a,b\n1,2\n", b"SQLite format 3\0" + bytes(9000)])
def test_another_kind_of_file_is_refused_untouched(tmp_path, content):
    path = tmp_path / "data.csv"
    path.write_bytes(content)
    before = contents(tmp_path)
    with pytest.raises(WarehouseError, match="is not a DuckDB database"):
        publish(path, draft())
    assert contents(tmp_path) == before


def test_a_snapshot_is_not_taken_for_a_warehouse(released, tmp_path):
    copy = shutil.copyfile(snapshot_path(released), tmp_path / "copy.duckdb")
    with pytest.raises(WarehouseError, match="published snapshot"):
        publish(copy, draft())


def test_a_newer_format_is_refused_untouched(released):
    upstream(released, "INSERT INTO sae.migrations VALUES (999, 'later', now())")
    before = contents(released.parent)
    for use in (lambda: publish(released, draft("bbb")), lambda: read_tables(released, ["t"])):
        with pytest.raises(WarehouseError, match=r"format 999.*Upgrade"):
            use()
    assert contents(released.parent) == before


@pytest.fixture
def next_step(tmp_path_factory, monkeypatch):
    folder = shutil.copytree(migrations.FOLDER, tmp_path_factory.mktemp("sql") / "migrations")
    path = folder / f"{len(migrations.steps()) + 1:03}_later.sql"
    monkeypatch.setattr(migrations, "FOLDER", folder)
    return path


def test_a_migration_runs_once_and_keeps_releases(released, next_step):
    next_step.write_text("ALTER TABLE sae.units ADD COLUMN label VARCHAR DEFAULT 'new'")
    assert ledger.find(released, "crops").version == 1
    with connect(released, write=True) as db:
        assert db.execute("SELECT max(name) FROM sae.migrations") == [(next_step.stem,)]
    assert analyst(released, "SELECT label, count(*) FROM published.units GROUP BY 1") == [
        ("new", 3)
    ]


def test_a_failed_migration_changes_nothing(released, next_step):
    next_step.write_text("DROP TABLE sae.review; SELECT error('cut short')")
    with pytest.raises(WarehouseError, match="cut short"):
        publish(released, draft("bbb"))
    assert upstream(released, "SELECT count(*) FROM sae.review") == [(12,)]


def test_steps_are_numbered_without_gaps():
    assert [int(step.name[:3]) for step in migrations.steps()] == list(
        range(1, len(migrations.steps()) + 1)
    )


def test_the_format_has_a_place_for_every_column_of_a_result(released):
    with connect(released) as db:
        for table, columns in COLUMNS.items():
            assert set(columns) <= set(db.native.sql(f"FROM sae.{table}").columns), table


def test_a_transaction_is_all_or_nothing(released):
    with pytest.raises(WarehouseError, match="stop"), connect(released, write=True) as db:  # noqa: SIM117
        with db.transaction():
            db.execute("CREATE TABLE t AS SELECT 1; SELECT error('stop')")
    with pytest.raises(InputError, match="no table 't'"):
        read_tables(released, ["t"])


def test_threads_take_turns(released):
    def work(source):
        return publish(released, draft(source)).release.version, len(ledger.releases(released))

    with ThreadPoolExecutor(3) as pool:
        done = list(pool.map(work, ["bbb", "ccc", "ddd"]))
    assert sorted(version for version, _ in done) == [2, 3, 4]
    assert all(seen >= version for version, seen in done)


def test_a_connection_of_this_process_is_named(released, monkeypatch):
    monkeypatch.setenv("SAE_LOCK_TIMEOUT", "0")
    with duckdb.connect(released), pytest.raises(WarehouseLocked, match=f"PID {os.getpid()}"):
        ledger.releases(released)


@pytest.mark.parametrize("seconds", ["soon", "-1", "nan"])
def test_a_bad_timeout_is_named(released, monkeypatch, seconds):
    monkeypatch.setenv("SAE_LOCK_TIMEOUT", seconds)
    with pytest.raises(WarehouseError, match="SAE_LOCK_TIMEOUT must be"):
        ledger.releases(released)

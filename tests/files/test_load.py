"""`sae load`: tables, views, appending, and leaving things as they were."""

from pathlib import Path

import duckdb
import pandas as pd
import pytest

from sae_warehouse.loading import load
from tests.files.samples import CLEAN, as_csv, rows_of


def query(sql):
    with duckdb.connect("warehouse.duckdb") as db:
        return db.execute(sql).fetchall()


@pytest.fixture
def put(sae):
    def run(text, *flags, table="t", name="data.csv"):
        Path(name).write_text(text, encoding="utf-8")
        return sae("load", name, "--table", table, *flags)

    return run


def test_a_load_makes_a_typed_table_and_says_what_it_did(put):
    done = put("Title\n" + as_csv().replace("746", "(D)"))
    assert (done.exit_code, done.stdout) == (0, "")
    for part in ("UTF-8", "Skipped 1 row", "'(D)'", "1 cell in total", "Loaded 4 rows"):
        assert part in done.stderr
    types = ["VARCHAR", "VARCHAR", "VARCHAR", "BIGINT", "DOUBLE"]
    assert [row[:2] for row in query("DESCRIBE main.t")] == list(zip(CLEAN, types, strict=True))
    assert query("FROM t")[2] == ("35013", "NA", "Doña Ana", None, 37.125)


def test_a_table_is_replaced_only_on_request_and_only_by_a_good_file(put):
    put("a,b\n1,2\n")
    again = put("a,b\n3,4\n", table="T")
    assert (again.exit_code, "--replace or --append" in again.stderr) == (1, True)
    for flag in ("--replace", "--append"):
        assert put("a,b\n3,4\n5,6\n7,oops\n", flag).exit_code == 1
    assert put("a,b\n3,4\n", "--replace", "--append").exit_code == 2
    assert query("FROM t") == [(1, 2)]
    assert put("c\nx\n", "--replace").exit_code == 0
    assert query("FROM t") == [("x",)]


def test_a_refused_file_makes_no_warehouse(sae, put):
    assert put("").exit_code == 1
    missing = sae("load", "absent.csv")
    assert (missing.exit_code, "absent.csv" in missing.stderr) == (1, True)
    assert sae("load", ".").exit_code == 1
    assert not Path("warehouse.duckdb").exists()


@pytest.mark.parametrize(
    ("first", "second", "expected"),
    [
        ("a,b\n1,2\n", " B,A\n4,3\n", [(1, 2), (3, 4)]),
        ("a,b\n1,2\n", "a,b\n3,4.5\n", [(1, 2.0), (3, 4.5)]),
        ("a,b\n1,2.5\n", "a,b\n3,4\n", [(1, 2.5), (3, 4.0)]),
        ("a,b\n1,2\n", "a,b\n3,NA\n", [(1, 2), (3, None)]),
        ("a,b\n1,\n", "a,b\n3,x\n", [(1, None), (3, "x")]),
        ("a,b\n1,x\n", "a,b\n3,1.50\n4,NA\n", [(1, "x"), (3, "1.50"), (4, "NA")]),
        ("a,b\n01,2\n", "a,b\n1,3\n12,4\n", [("01", 2), ("01", 3), ("12", 4)]),
        ("a,b\n12,2\n", "a,b\n01,3\n", [("12", 2), ("01", 3)]),
    ],
)
def test_appending_keeps_every_value(put, first, second, expected):
    put(first, "--append")
    done = put(second, "--append")
    assert done.exit_code == 0, done.stderr
    assert query("FROM t") == expected


@pytest.mark.parametrize(
    ("definition", "text", "part"),
    [
        ("a INT, b INT", "a\n1\n", "the file lacks 'b'"),
        ("a INT, b INT", "a,b,c\n1,2,3\n", "the table lacks 'c'"),
        ("a INT, b INT", "a,b\n1.5,x\n", "'b'"),
        ("a INT, b DOUBLE", "a,b\n1.5,2023-01-01\n", "DATE in the file"),
        ("a INT, b INT CHECK (b < 5)", "a,b\n1.5,2\n1,9\n", "nothing changed"),
    ],
)
def test_an_append_that_does_not_fit_changes_nothing(put, definition, text, part):
    query(f"CREATE TABLE t ({definition}); INSERT INTO t VALUES (1, 2)")
    before = query("DESCRIBE t")
    done = put(text, "--append")
    assert (done.exit_code, part in done.stderr) == (1, True), done.stderr
    assert (query("DESCRIBE t"), query("FROM t")) == (before, [(1, 2)])


def test_appending_to_an_upstream_table_never_rounds(put):
    query(
        "CREATE TABLE t (a TINYINT, b DECIMAL(4, 1), c FLOAT); INSERT INTO t VALUES (1, 2.5, 0.5)"
    )
    assert "widened" in put("a,b,c\n300,2.25,0.1\n", "--append").stderr
    assert query("FROM t") == [(1, 2.5, 0.5), (300, 2.25, 0.1)]
    query(f"CREATE TABLE big AS SELECT {2**62 + 1} AS a, 1 AS b")
    assert put("a,b\n0.5,1\n", "--append", table="big").exit_code == 1


def test_appending_a_file_twice_is_reported(put):
    put(as_csv())
    assert "Warning: the table already had 4 rows" in put(as_csv(), "--append").stderr


@pytest.mark.parametrize(
    "name", ['x"; DROP TABLE kept; --', "it's $1 ? %s :a {table}", "published.t", "file_rows"]
)
def test_names_and_labels_stay_text(put, name):
    put("a\n1\n", table="kept")
    text = as_csv([["n", name], [1, name]])
    for flags in ((), ("--append",), ("--replace",), ("--append",)):
        done = put(text, *flags, table=name)
        assert done.exit_code == 0, done.stderr
    quoted = '"' + name.replace('"', '""') + '"'
    assert query(f"SELECT {quoted} FROM main.{quoted}") == [(name,), (name,)]
    assert query("FROM kept") == [(1,)]


def test_a_query_makes_a_view_that_follows_its_table(put):
    put(as_csv())
    text = "\ufeff-- Alabama; only\r\nSELECT fips FROM t WHERE state = 'AL'; -- {table}\r\n"
    assert "It has 2 rows" in put(text, table="v", name="v.SQL").stderr
    put(as_csv(rows_of()[:2]), "--replace")
    assert query("FROM v") == [("01001",)]
    assert "is a view" in put("fips\n1\n", "--append", table="v").stderr


@pytest.mark.parametrize(
    ("text", "part"),
    [
        ("SELECT 1; DROP TABLE t", "one query"),
        ("DELETE FROM t", "one query"),
        ("-- nothing", "one query"),
        ("SELEC 1", "v.sql"),
        ("SELECT missing FROM t", "missing"),
        ("SELECT name::INT FROM t", "Autauga"),
    ],
)
def test_a_bad_query_changes_nothing(put, text, part):
    put(as_csv())
    put("SELECT 7", table="v", name="v.sql")
    done = put(text, "--replace", table="v", name="v.sql")
    assert (done.exit_code, part in done.stderr) == (1, True), done.stderr
    assert (query("FROM v"), query("SELECT count(*) FROM t")) == ([(7,)], [(4,)])


@pytest.mark.parametrize("source", ["t", "v"])
def test_a_view_cannot_replace_the_table_that_it_reads(put, source):
    put(as_csv())
    put("FROM t", table="v", name="v.sql")
    done = put(f"FROM {source}", "--replace", name="t.sql")
    assert (done.exit_code, "cannot replace it" in done.stderr) == (1, True), done.stderr
    assert query("SELECT count(*) FROM t") == [(4,)]


def test_a_frame_can_be_loaded(sae):
    assert load(Path("warehouse.duckdb"), pd.DataFrame(CLEAN), "t").rows == 4
    assert query("SELECT total FROM t")[-1] == (None,)

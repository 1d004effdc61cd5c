"""Releases of the record model."""

import duckdb
import pytest

from benchmarks import record_tables


def test_oregon_is_released_without_its_plots(data, succeeds, prefect_api, tmp_path, monkeypatch):
    monkeypatch.setenv("PREFECT_API_URL", prefect_api)
    for table in ("plots", "county_means"):
        succeeds("load", data / "fia_oregon_plots" / f"{table}.csv", "--table", table)
    (tmp_path / "oregon.toml").write_text(record_tables.OREGON)
    succeeds("release", "oregon.toml")
    succeeds("reproduce", "oregon-biomass")

    with duckdb.connect(tmp_path / "warehouse-published.duckdb", read_only=True) as snapshot:
        rows = snapshot.sql("select * from published.estimates order by area").df()
        tables = snapshot.sql("select schema_name, estimated_size from duckdb_tables()").df()
    expected = record_tables.oregon(data).estimates
    assert rows["area"].tolist() == expected["area"].tolist()
    assert rows[["estimate", "mse"]].to_numpy() == pytest.approx(
        expected[["estimate", "mse"]].to_numpy()
    )
    assert set(tables["schema_name"]) == {"published"}
    assert tables["estimated_size"].max() <= len(rows)

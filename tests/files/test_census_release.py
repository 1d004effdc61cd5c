"""A Census Bureau download, untouched, from `sae load` to the published snapshot."""

import json
from pathlib import Path

import pandas as pd

VIEW = """
SELECT split_part(GEO_ID, 'US', 2) AS tract, NAME AS name,
       B19013_001E AS income, B19013_001M AS income_moe
FROM b19013
"""
PRODUCT = """
name = "tract-income"
[source]
table = "incomes"
area = "tract"
label = "name"
estimate = "income"
moe = "income_moe"
[model]
formula = "1"
method = "hirose-lahiri"
"""


def test_a_download_is_released(sae, data, prefect_api, monkeypatch):
    monkeypatch.setenv("PREFECT_API_URL", prefect_api)
    download = data / "census_raw_downloads" / "ACSDT5Y2024.B19013-Data.csv"
    Path("incomes.sql").write_text(VIEW)
    Path("income.toml").write_text(PRODUCT)
    for command in (
        ("load", download, "--table", "b19013"),
        ("load", "incomes.sql"),
        ("release", "income.toml"),
        ("sql", "FROM published.estimates", "--format", "json"),
    ):
        done = sae(*command)
        assert done.exit_code == 0, done.stderr
    published = pd.DataFrame(json.loads(done.stdout)).set_index("area")
    raw = pd.read_csv(download, skiprows=[1], dtype="str")
    raw = raw.set_index(raw["GEO_ID"].str[-11:]).loc[published.index]
    direct = pd.to_numeric(raw["B19013_001E"], errors="coerce")
    assert published["direct"].equals(direct.rename("direct"))
    assert published["basis"].value_counts().to_dict() == {"model": 224, "synthetic": 20}

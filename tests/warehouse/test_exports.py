import csv
import zipfile

import openpyxl
import pandas as pd
import pyarrow.parquet
import pytest

from sae_report import exports
from sae_warehouse.publishing import publish
from tests.warehouse.drafts import FIGURES, draft

LABELS = ["=1+1", "+x", "-x", "@x", " =x", "<r><t>é</t></r>", 'a,"b"\nc', "http://example.org"]
KEYS = ["product", "period", "version"]


@pytest.fixture(scope="module")
def made():
    made = draft(withheld=["03003", "03004"])
    made.result.estimates.loc[: len(LABELS) - 1, "label"] = LABELS
    made.result.units.loc[2, "warnings"] = "03003 is at 4.25"
    return made


@pytest.fixture(scope="module")
def labelled(tmp_path_factory, made):
    path = tmp_path_factory.mktemp("labelled") / "warehouse.duckdb"
    publish(path, made)
    return path


@pytest.fixture
def export(sae, labelled, tmp_path):
    def run(name, *options):
        done = sae("export", "crops", "--output", name, "--warehouse", labelled, *options)
        assert done.exit_code == 0, done.stderr
        return tmp_path / name

    return run


def test_csv_is_exact_and_has_no_formula(export, made):
    with export("new/out.CSV").open(encoding="utf-8", newline="") as file:
        rows = list(csv.DictReader(file))
    assert list(rows[0]) == [*KEYS, *made.result.estimates]
    assert [row["label"] for row in rows[:8]] == ["'" + x for x in LABELS[:5]] + LABELS[5:]
    assert (rows[0]["area"], float(rows[0]["mse"])) == ("01001", made.result.estimates["mse"][0])
    assert {rows[-1][name] for name in FIGURES} == {""}


def test_parquet_is_exact_and_describes_itself(export, made):
    path = export("out.parquet")
    pd.testing.assert_frame_equal(
        pd.read_parquet(path).drop(columns=KEYS), made.result.estimates, check_exact=True
    )
    schema = pyarrow.parquet.read_schema(path)
    assert b"fraction" in schema.field("cv").metadata[b"comment"]
    assert b"version 1" in schema.metadata[b"Release"]


def test_another_table_names_no_withheld_area(export):
    units = pd.read_csv(export("units.csv", "--table", "units"))
    assert units["computed_in_version"].tolist() == [1, 1, 1]
    assert "withheld area" in units["warnings"][2]


def test_a_workbook_keeps_text_as_text_and_explains_itself(export, made):
    path = export("out.xlsx")
    book = openpyxl.load_workbook(path)
    assert book.sheetnames == ["Estimates", "Units", "Aggregates", "Notes", "Dictionary"]
    cells = {column[0].value: column[1:] for column in book["Estimates"].columns}
    assert (cells["area"][0].value, cells["area"][0].number_format) == ("01001", "@")
    assert [(c.value, c.data_type, c.hyperlink) for c in cells["label"][:8]] == [
        (label, "s", None) for label in LABELS
    ]
    assert cells["estimate"][0].value == pytest.approx(made.result.estimates["estimate"][0], 1e-14)
    assert {cells[name][-1].value for name in FIGURES} == {None}
    meanings = {(sheet, column): text for sheet, column, text in book["Dictionary"].values}
    assert all(meanings["Estimates", name] for name in cells)
    assert "95%" in " ".join(text for _, text in book["Notes"].values)
    with zipfile.ZipFile(path) as archive:
        assert not [name for name in archive.namelist() if b"<f>" in archive.read(name)]


def test_an_old_version_hides_what_the_current_one_withholds(released, sae, tmp_path):
    later = draft("aab", withheld=["01001"])
    later.result.aggregates.loc[0, ["estimate", "flag"]] = None, "suppressed"
    publish(released, later)
    run = sae("export", "crops", "--version", 1, "--output", "old.csv")
    assert "later version has replaced" in run.stderr
    assert "1 area are left out" in run.stderr
    sae("export", "crops", "--version", 1, "--output", "groups.csv", "--table", "aggregates")
    for name in ("old.csv", "groups.csv"):
        assert pd.read_csv(tmp_path / name)["estimate"].isna().tolist()[:2] == [True, False]


def test_a_failed_export_leaves_the_old_file(labelled, sae, tmp_path, monkeypatch):
    def fill_the_disk(file, *_):
        file.write(b"half")
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(exports, "write_csv", fill_the_disk)
    monkeypatch.setattr(exports.workbook, "MAX_ROWS", 5)
    for name, said in (("a.csv", "No space"), ("a.xlsx", "holds 5"), ("a.txt", "must end in")):
        (tmp_path / name).write_text("old")
        run = sae("export", "crops", "--output", name, "--warehouse", labelled)
        assert (run.exit_code, said in run.stderr) == (1, True)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"] * 3

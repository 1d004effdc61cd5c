"""Workbooks, archives and the formats that have types of their own."""

import datetime as dt
import gzip
import io
import sys

import openpyxl
import pandas as pd
import pyreadstat
import pytest

from tests.files.samples import CLEAN, as_csv, as_workbook, as_zip, rows_of

FRAME = pd.DataFrame(CLEAN)
BOOK = as_workbook({"Data": rows_of()})
NOTES = [["About"], ["fips", "County code"], ["total", "People"]]

SAME = {
    "a.xlsx": BOOK,
    "misnamed.csv": BOOK,
    "titled.xlsx": as_workbook(
        {"D": [["Title"], [], *([None, *r] for r in rows_of()), ["Note: x"]]}
    ),
    "with notes.xlsx": as_workbook({"Notes": NOTES, "Empty": [], "Data": rows_of()}),
    "text.xls": as_csv(delimiter="\t").encode("utf-16"),
    "a.parquet": FRAME.to_parquet(),
    "indexed.parquet": FRAME.set_axis([0, 2, 3, 7]).astype({"state": "category"}).to_parquet(),
    "a.csv.gz": gzip.compress(as_csv().encode()),
    "a.parquet.gz": gzip.compress(FRAME.to_parquet()),
    "a.zip": as_zip({"d/a.csv": as_csv(), "__MACOSX/d/._a.csv": "x", "readme.txt": "x"}),
    "book.zip": as_zip({"a.xlsx": BOOK}),
    "census.zip": as_zip({"A-Data.csv": as_csv(), "A-Column-Metadata.csv": "x", "A-Notes.txt": ""}),
}


@pytest.mark.parametrize("name", SAME)
def test_every_format_gives_the_clean_table(read, name):
    assert read(SAME[name], name)[0] == CLEAN


@pytest.mark.parametrize("kind", ["dta", "sav", "xport"])
def test_files_of_statistical_programs(read, refusal, tmp_path, monkeypatch, kind):
    getattr(pyreadstat, f"write_{kind}")(FRAME, tmp_path / "written")
    content = (tmp_path / "written").read_bytes()
    assert read(content, "a.dat")[0] == CLEAN
    assert "not a readable" in refusal(content[:150], "a.dat")
    monkeypatch.setitem(sys.modules, "pyreadstat", None)
    assert "stats-files" in refusal(content, "a.dat")


def test_old_stata_files_and_value_labels(read):
    data = io.BytesIO()
    frame = pd.DataFrame({"fips": [1001.0, 1003.0], "sex": [1, 2]})
    frame.to_stata(data, version=114, write_index=False, value_labels={"sex": {1: "m", 2: "f"}})
    columns, notices = read(data.getvalue(), "a.dta")
    assert columns == {"fips": ["1001", "1003"], "sex": [1, 2]}
    assert "value labels" in notices


def test_parquet_keeps_its_types_but_not_the_codes_for_missing(read):
    frame = pd.DataFrame(
        {
            "key": pd.array([2**62 + 1, None], "Int64"),
            "code": ["1", "NA"],
            "y": [-666666666.0, 1.5],
            "moe": [-555555555, 3],
        }
    )
    assert read(frame.to_parquet(), "a.parquet")[0] == {
        "key": [2**62 + 1, None],
        "code": ["1", "NA"],
        "y": [None, 1.5],
        "moe": [0, 3],
    }


def test_between_tables_the_user_chooses(read, refusal):
    book = as_workbook({"2022": rows_of(), "Latest": [["a", "b"], [1, 2]]})
    assert "'2022', 'Latest'. Choose one with --sheet" in refusal(book)
    assert read(book, sheet="2022")[0] == CLEAN
    assert read(book, sheet="latest")[0] == read(book, sheet="2")[0] == {"a": [1], "b": [2]}
    assert "Did you mean 'Latest'" in refusal(book, sheet="Last")
    archive = as_zip({"a.csv": as_csv(), "b.csv": "a,b\n1,2\n"})
    assert "--member" in refusal(archive)
    assert read(archive, member="a.csv")[0] == CLEAN


def test_numbers_of_a_sheet_are_exact_whatever_its_text_says(read):
    rows = [["a", "b", "day"], [1.234, "1,5", dt.date(2023, 1, 2)], [0.1, 2.125, "2023-01-03"]]
    columns, _ = read(as_workbook({"S": rows}))
    assert (columns["a"], columns["b"]) == ([1.234, 0.1], [1.5, 2.125])
    assert columns["day"] == [pd.Timestamp("2023-01-02"), pd.Timestamp("2023-01-03")]


def test_an_error_cell_is_not_silently_empty(read):
    book = as_workbook(
        {"S": rows_of()}, lambda _, sheet: sheet.write_formula("E3", "=1/0", None, "#DIV/0!")
    )
    columns, notices = read(book)
    assert columns["se"][1] is None
    assert "Warning: '#DIV/0!' in column 'se'" in notices
    assert "row 3" in notices


def test_a_formula_without_a_result_is_refused(refusal):
    book, data = openpyxl.Workbook(), io.BytesIO()
    for row in (["a", "b"], [1, "=A2*2"]):
        book.active.append(row)
    book.save(data)
    assert "cell B2" in refusal(data.getvalue())


def test_a_merged_unit_belongs_to_each_of_its_rows(read):
    rows = rows_of()
    rows[1][1] = rows[2][1] = None
    book = as_workbook({"S": rows}, lambda _, sheet: sheet.merge_range("B2:B3", "AL"))
    assert read(book)[0] == CLEAN


@pytest.mark.parametrize("name", ["a.xlsx", "a.parquet", "a.csv.gz", "a.zip"])
def test_a_file_cut_short_is_refused(refusal, name):
    assert "again" in refusal(SAME[name][:-30], name)

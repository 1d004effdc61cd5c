"""Numbers, symbols, codes and periods."""

import pandas as pd
import pytest

from sae_warehouse.files import read_table
from tests.files.samples import as_csv


def column(cells, name="v", delimiter=","):
    rows = [["area", name], *([f"a{i}", cell] for i, cell in enumerate(cells))]
    return as_csv(rows, delimiter=delimiter)


@pytest.mark.parametrize(
    ("cells", "delimiter", "expected"),
    [
        (["1,234.5", "12"], ",", [1234.5, 12]),
        ([" 8,029 ", " 49 "], ",", [8029, 49]),
        (["1.234,5", "12"], ";", [1234.5, 12]),
        (["1,234", "0,5"], ";", [1.234, 0.5]),
        (["1.234", "1.234.567"], ";", [1234, 1234567]),
        (["1.234", "0.5"], ";", [1.234, 0.5]),
        (["1.099", "1.075"], ",", [1.099, 1.075]),
        (["12,5", "3"], ",", [12.5, 3]),
        (["1\u202f234,5", "1 000"], ";", [1234.5, 1000]),
        (["1'234.5", "12,34,567"], ",", [1234.5, 1234567]),
        (["12.5%", "7 %", "0"], ",", [12.5, 7, 0]),
        (["$1,200", "-$5", "$ 7"], ",", [1200, -5, 7]),
        (["±120", "+/-7"], ",", [120, 7]),
        (["−1.5", "+2", ".5", "3.", "1E+3", "１２"], ",", [-1.5, 2, 0.5, 3, 1000, 12]),
        (["1,5e-3", "2"], ";", [0.0015, 2]),
        (["0.1", "0.30000000000000004", "1e-320"], ",", [0.1, 0.30000000000000004, 1e-320]),
        (["TRUE", "false", "NA"], ",", [True, False, None]),
    ],
)
def test_spellings_of_numbers(read, cells, delimiter, expected):
    assert read(column(cells, delimiter=delimiter))[0]["v"] == expected


def test_other_columns_settle_an_ambiguous_one(read):
    assert read("a;b\n1.234;0,5\n2.345;1\n")[0]["a"] == [1234, 2345]
    assert read("a;b\n1.234;0.5\n2.345;1\n")[0]["a"] == [1.234, 2.345]


@pytest.mark.parametrize(
    ("cells", "delimiter", "point", "comma"),
    [
        (["1.234", "2.500"], ";", [1.234, 2.5], [1234, 2500]),
        (["1,234", "12"], "\t", [1234, 12], [1.234, 12]),
    ],
)
def test_an_ambiguous_number_needs_the_option(read, refusal, cells, delimiter, point, comma):
    text = column(cells, delimiter=delimiter)
    assert f"'{cells[0]}' in column 'v', on line 2" in refusal(text)
    assert "--decimal" in refusal(text)
    assert read(text, decimal="point")[0]["v"] == point
    assert read(text, decimal="comma")[0]["v"] == comma


@pytest.mark.parametrize("word", ["oops", "inf", "12³", "1,23,4", "(5)", "1e999", "1,5", "5 6"])
def test_one_stray_cell_is_reported_with_its_line(refusal, word):
    message = refusal(column([*(f"{i}.5" for i in range(3000)), word, "2.5"]))
    assert repr(word) in message
    assert "line 3002" in message


def test_a_stray_word_can_be_settled(read):
    text = column(["1", "oops", "3"])
    assert read(text, missing=("oops",))[0]["v"] == [1, None, 3]
    assert read(text, text=(" V",))[0]["v"] == ["1", "oops", "3"]


def test_a_late_row_decides_the_type(read):
    assert read(column([*range(1, 5000), "2.5"]))[0]["v"][-1] == 2.5
    assert read(column([*range(1, 5000), "007"]))[0]["v"][-2:] == ["4999", "007"]


def test_percents_beside_proportions_are_refused(refusal):
    assert "percent or a proportion" in refusal(column(["12%", "0.15"]))


@pytest.mark.parametrize(
    "symbol",
    [
        *("-", "**", "***", "N", "(X)", "250,000+", "2,500-", "NA", ".", "(D)", "<5", "#N/A"),
        *("-666666666", "-666666666.0", "-999999999", "-888888888", "-222222222", "-333333333"),
    ],
)
def test_symbols_become_missing_with_a_notice(read, symbol):
    columns, notices = read(column(["5", symbol, "7"]))
    assert columns["v"] == [5, None, 7]
    assert symbol.removesuffix(".0") in notices
    assert "became missing: 1 cell in v" in notices


@pytest.mark.parametrize("symbol", ["*****", "-555555555"])
@pytest.mark.parametrize("name", ["B01003_001M", "pop_moe", "v"])
def test_a_controlled_margin_is_zero(read, symbol, name):
    columns, notices = read(column([symbol, "7"], name))
    assert columns[name] == [0, 7]
    assert "controlled" in notices


def test_stars_in_an_estimate_are_not_zero(read):
    columns, notices = read(column(["*****", "7"], "estimate"))
    assert columns["estimate"] == [None, 7]
    assert "Warning" in notices


def test_the_api_gives_the_same_open_ended_median_as_a_download(read):
    api = read("NAME,B1_001E,B1_001M\na,250001,-333333333\nb,5,1\n")[0]
    assert api == read('NAME,B1_001E,B1_001M\na,"250,000+",***\nb,5,1\n')[0]


@pytest.mark.parametrize("code", ["-999", "-9999.0", "99999"])
def test_a_suspicious_value_is_kept_and_reported(read, code):
    text = column(["5", code, "7"])
    columns, notices = read(text)
    assert columns["v"][1] == float(code)
    assert f"Warning: {code.removesuffix('.0')} in column 'v' (line 3)" in notices
    assert read(text, missing=(code.removesuffix(".0"),))[0]["v"] == [5, None, 7]


def test_nines_among_their_like_are_ordinary(read):
    assert "Warning" not in read(column(["-705", "-999", "999", "1200"]))[1]


@pytest.mark.parametrize(
    ("name", "cells", "expected"),
    [
        ("v", ["01001", "35013"], None),
        ("v", ["12345678901234567891", "5"], None),
        ("v", ["01", "2A", "95"], None),
        ("v", ["0-4", "5-9", "85+"], None),
        ("v", ["Y", "N", "N"], None),
        ("v", ["NA", "NA"], None),
        ("v", ["NA", "EU", "None", "null"], None),
        ("unit", ["1", "2", "NA"], None),
        ("region", ["N", "S"], None),
        ("COUNTYFIPS", ["41001", "41003"], None),
        ("tract", ["101.10", "101.01"], None),
        ("tract", ["101.10", "102.00"], None),
        ("fips", ["1001.0", "35013.0"], ["1001", "35013"]),
        ("area_id", ["1.1", "1.10"], None),
        ("fips", ["'01001", "'35013"], ["01001", "35013"]),
        ("tract_population", ["12", "13"], [12, 13]),
        ("total_var", ["12345678901234567891", "5"], [12345678901234567891.0, 5]),
    ],
)
def test_codes_stay_text(read, name, cells, expected):
    assert read(column(cells, name))[0][name] == (expected or cells)


@pytest.mark.parametrize(
    ("name", "cells", "part"),
    [
        ("GEOID", ["6.07501E+10", "6.07502E+10"], "shortened"),
        ("v", ["12 kg", "13 kg"], "followed by 'kg'"),
        ("county", ["1", "3", "oops"], "'oops' on line 4"),
        ("v", ["1", "#DIV/0!"], "line 3"),
        ("date", ["45108", "45291"], "2023-07-01"),
    ],
)
def test_doubtful_columns_are_reported(read, name, cells, part):
    assert part in read(column(cells, name))[1].partition("Warning")[2]


@pytest.mark.parametrize(
    "cells",
    [
        ["2023-01-02", "2023-12-31"],
        ["2023/1/2", "2023/12/31"],
        ["2023-01-02T00:00:00Z", "2023-12-31 00:00:00.000"],
        ["1/2/2023", "12/31/2023"],
        ["1/2/23 12:00:00 AM", "12/31/23 0:00"],
        ["02/01/2023", "31/12/2023"],
        ["2.1.2023", "31.12.2023"],
        ["02-Jan-23", "31DEC2023"],
        ["Jan 2, 2023", "December 31st 2023"],
    ],
)
def test_spellings_of_dates(read, cells):
    expected = [pd.Timestamp("2023-01-02"), pd.Timestamp("2023-12-31")]
    assert read(column(cells, "period"))[0]["period"] == expected


def test_an_ambiguous_date_needs_the_option(read, refusal):
    text = column(["01/01/2024", "01/02/2024"])
    assert "'01/02/2024' in column 'v', on line 3" in refusal(text)
    assert "--date-order" in refusal(text)
    assert read(text, date_order="dmy")[0]["v"][1] == pd.Timestamp("2024-02-01")
    assert read(text, date_order="mdy")[0]["v"][1] == pd.Timestamp("2024-01-02")


@pytest.mark.parametrize("bad", ["2023-02-30", "soon"])
def test_a_stray_among_dates_is_reported(refusal, bad):
    assert f"'{bad}' on line 4" in refusal(column(["2023-01-02", "2023-01-03", bad]))


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["2022", "2023.0"], [2022, 2023]),
        (["Dec 2022", "January 2023", "Feb-23"], ["2022-12", "2023-01", "2023-02"]),
        (["12/2022", "1/2023"], ["2022-12", "2023-01"]),
        (["2023M9", "2023M10"], ["2023-09", "2023-10"]),
        (["Q4 2022", "Q1 2023"], ["2022-Q4", "2023-Q1"]),
        (["2022Q4", "2023Q1"], ["2022Q4", "2023Q1"]),
        (["2010-11", "2022-23"], ["2010-11", "2022-23"]),
        (["2018-2022", "2019-2023"], ["2018-2022", "2019-2023"]),
    ],
)
def test_periods_sort_in_time(read, cells, expected):
    assert read(column(cells, "period"))[0]["period"] == expected == sorted(expected)


def test_clean_real_files_read_as_pandas_reads_them(data):
    for path in sorted(data.glob("*/*.csv")):
        if "raw" not in path.parent.name:
            frame, notices = read_table(path)
            text = {name: "str" for name in frame if frame[name].dtype == "str"}
            expected = pd.read_csv(path, dtype=text)
            pd.testing.assert_frame_equal(frame.astype(expected.dtypes), expected, check_exact=True)
            assert notices == ["Encoding: UTF-8", "Separator: comma"], path


def test_census_downloads(data):
    def table(pattern):
        frame, notices = read_table(next((data / "census_raw_downloads").glob(pattern)))
        assert "Warning" not in "".join(notices)
        return frame, frame.select_dtypes("number")

    frame, numbers = table("*B01003*")
    assert frame.shape == (39, 4)
    assert (numbers["B01003_001M"] == 0).all()
    frame, numbers = table("*B19013*")
    assert frame.shape == (244, 4)
    assert numbers.isna().sum().tolist() == [20, 20]
    frame, numbers = table("*S1701*")
    assert numbers.shape == (52, 372)
    assert numbers.isna().sum().sum() == 1872 + 300 + 2
    frame, numbers = table("cntysnap*")
    assert numbers.shape == (3214, 29)
    assert numbers.isna().sum().sum() == 642 + 36
    clean = pd.read_csv(data / "acs_poverty_2023/counties.csv", dtype={"fips": "str"}).dropna()
    snap = frame.set_index(frame["State"] + frame["County"])["July 2022"]
    assert snap[clean["fips"]].tolist() == clean["snap_2022"].tolist()

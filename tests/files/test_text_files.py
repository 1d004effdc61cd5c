"""Encodings, separators, and where the table is within a text file."""

import csv
import json

import pytest

from tests.files.samples import CLEAN, as_csv, rows_of

TEXT = as_csv()
HEADER, BODY = TEXT.split("\n", 1)

SAME = {
    "mark": TEXT.encode("utf-8-sig"),
    "utf-16": TEXT.encode("utf-16"),
    "utf-16 without a mark": TEXT.encode("utf-16-le"),
    "big-endian utf-16": TEXT.encode("utf-16-be"),
    "utf-32": TEXT.encode("utf-32"),
    "cp1252": TEXT.encode("cp1252"),
    "decomposed accents": TEXT.replace("ñ", "n\u0303"),
    "crlf": TEXT.replace("\n", "\r\n"),
    "cr": TEXT.replace("\n", "\r"),
    "doubled cr": TEXT.replace("\n", "\r\r\n"),
    "dos end of file": TEXT + "\x1a",
    "no last line end": TEXT.rstrip(),
    "semicolons": as_csv(delimiter=";"),
    "tabs": as_csv(delimiter="\t"),
    "pipes": as_csv(delimiter="|"),
    "spaces": as_csv([[c or "NA" for c in row] for row in rows_of()], delimiter=" "),
    "sep line": "sep=~\r\n" + as_csv(delimiter="~"),
    "all quoted": as_csv(quoting=csv.QUOTE_ALL),
    "padded quotes": as_csv(quoting=csv.QUOTE_ALL).replace('","', '" , "'),
    "padded cells": as_csv([[f" {c or ''}\xa0" for c in row] for row in rows_of()]),
    "titles": "Poverty, by county\nExported:,2024\n\n" + TEXT,
    "title as wide as the table": "Table 1, a, b, c, d\n" + TEXT,
    "title over two lines": '"Poverty\nby county",,,,\n' + TEXT,
    "group names": "Place,,,Figures,\n" + TEXT,
    "units": f"{HEADER}\n,,,persons,persons\n{BODY}",
    "dashes for units": f"{HEADER}\n,,,-,-\n{BODY}",
    "empty rows": "\n" + TEXT.replace("\n", "\n,,,,\n  \n"),
    "footnotes": TEXT + "\nSource: Census Bureau, 2023\n(D),Withheld,,,\n1/ Revised.,,,,\n",
    "footnote without a gap": TEXT + "Figures are rounded,,,,\n",
    "comments": f"# made today\n{HEADER}\n# first state\n{BODY}",
    "repeated header": TEXT.replace("35013", f"{HEADER}\n35013"),
    "totals": TEXT + "Total,,,1031840,\n",
    "trailing separators": TEXT.replace("\n", ",,\n"),
    "trailing separators below the header": HEADER + "\n" + BODY.replace("\n", ",\n"),
    "pandas index": as_csv([[i - 1 if i else "", *row] for i, row in enumerate(rows_of())]),
    "r row names": as_csv(
        [[i, *row] if i else row for i, row in enumerate(rows_of())], delimiter="\t"
    ),
    "details with numbers": "Year,2023,\nRows,4,all\n" + TEXT,
    "guarded codes": TEXT.replace("\n01001", '\n="01001"'),
    "census api": json.dumps(rows_of()),
}


@pytest.mark.parametrize("form", SAME)
def test_every_form_gives_the_clean_table(read, form):
    columns, notices = read(SAME[form])
    assert columns == CLEAN
    assert "Warning" not in notices


def test_what_was_done_is_told(read):
    _, notices = read(("Title\n" + as_csv(delimiter=";") + "\nSource: us\n").encode("cp1252"))
    for part in ("cp1252", "Doña", "semicolon", "line 1: 'Title'", "line 8: 'Source: us'"):
        assert part in notices


@pytest.mark.parametrize(
    ("encoding", "names"),
    [
        ("cp1250", "Łódź Białystok Kraków Poznań Częstochowa Gdańsk"),
        ("cp1250", "Plzeň Děčín Třebíč Kroměříž Přerov Břeclav"),
        ("cp1251", "Москва Новосибирск Екатеринбург Казань Челябинск Самара Ростов Воронеж"),
        ("cp1252", "Besançon Orléans Nîmes Créteil Béziers Sète"),
        ("cp1252", "Köln São Coruña Århus Sète Reykjavík"),
        ("cp1254", "İzmir Muğla Şanlıurfa Eskişehir Diyarbakır"),
        ("cp1257", "Šiauliai Klaipėda Panevėžys Marijampolė Plungė Biržų"),
    ],
)
def test_code_pages_are_told_apart_by_their_languages(read, encoding, names):
    text = "name,n\n" + "".join(f"{name},1\n" for name in names.split())
    assert read(text.encode(encoding))[0]["name"] == names.split()


@pytest.mark.parametrize(("encoding", "name"), [("cp932", "東京表示"), ("cp850", "Doña")])
def test_an_unclear_code_page_is_refused_with_its_readings(read, refusal, encoding, name):
    data = f"name,n\n{name},1\n".encode(encoding)
    message = refusal(data)
    assert "--encoding" in message
    assert f"{name!r} in {encoding}" in message
    assert read(data, encoding=encoding)[0]["name"] == [name]


@pytest.mark.parametrize(
    ("content", "options", "parts"),
    [
        (TEXT.encode() + b"35017,NA,Le\xf3n,1,1\n", {}, ["line 6", "mixes two encodings"]),
        (TEXT.encode("cp1252"), {"encoding": "utf-8"}, ["line 4", "--encoding"]),
        (TEXT, {"encoding": "zip"}, ["unknown encoding"]),
        (TEXT.replace("Eddy", "Eddy, North") + "35017,NA,Lea,1,1,1\n", {}, ["line 6", "6 fields"]),
        (TEXT.replace("6275", "6,275"), {}, ["line 2", "quotes around"]),
        (TEXT.replace(",6275", ""), {}, ["line 2", "4 fields"]),
        (TEXT + "35017,NA,Le", {}, ["line 6", "cut short"]),
        (TEXT.replace("Eddy", '"Eddy'), {}, ["line 5", "quote"]),
        (TEXT.replace(",se", ",TOTAL"), {}, ["columns 4 and 5", "TOTAL"]),
        (BODY, {}, ["no header", "--header-row"]),
        ("a,b\nc,d\n1,2\n3,4\n", {}, ["line 1", "line 2", "--header-row"]),
        ("Source: a\tNA\t1.5\t2\n", {}, ["no header"]),
        (HEADER, {}, ["no rows"]),
        ("", {}, ["empty"]),
        (",,\n,,\n", {}, ["empty"]),
        ("<!DOCTYPE html><html>Not found", {}, ["web page"]),
        ('{"rows": []}', {}, ["JSON"]),
        (b"%PDF-1.7", {}, ["PDF"]),
        (bytes(range(128)) * 9, {}, ["not text"]),
        (TEXT, {"sheet": "a"}, ["only to a workbook"]),
        (TEXT, {"text": ("fps",)}, ["Did you mean 'fips'"]),
        (TEXT, {"header_row": 99}, ["--header-row 99"]),
    ],
)
def test_refusals_name_the_place_and_the_way_out(refusal, content, options, parts):
    message = refusal(content, **options)
    assert all(part in message for part in parts), message


def test_the_header_row_can_be_given(read):
    assert read("a,b\nc,d\n1,2\n3,4\n", header_row=2)[0] == {"c": [1, 3], "d": [2, 4]}
    assert read("a,b\nc,d\n1,2\n3,4\n", header_row=1)[0] == {"a": [1, 3], "b": [2, 4]}


@pytest.mark.parametrize("title", ["", "Population,,\n"])
def test_years_may_be_names(read, title):
    columns, _ = read(title + "name,2019,2020\nAda,5,6\nBoise,7,8\n")
    assert columns == {"name": ["Ada", "Boise"], "2019": [5, 7], "2020": [6, 8]}


@pytest.mark.parametrize("last", ["Weston", "Lake of the Woods", "Key West", "St. Mary"])
@pytest.mark.parametrize("gap", ["", "\n"])
def test_a_last_area_with_only_a_name_is_not_a_footnote(read, last, gap):
    columns, _ = read(f"name,y,se,x\nAda County,1,2,3\nPrince William,4,5,6\n{gap}{last},,,\n")
    assert columns["name"][-1] == last


def test_areas_with_only_symbols_are_data_at_both_ends(read):
    columns, _ = read("name,y,se\nAda,(D),(D)\nBoise,1,2\nClark,3,4\nDane,N,N\n")
    assert columns["name"] == ["Ada", "Boise", "Clark", "Dane"]


def test_a_source_line_with_a_year_is_not_an_area(read):
    assert read("name,y\nAda,1\nBoise,2\nSource: Census Bureau, 2023\n")[0]["y"] == [1, 2]


def test_a_stray_word_in_the_last_row_is_not_a_footnote(refusal):
    assert "line 4" in refusal("name,y\nAda,1\nBoise,2\nLake of the Woods,oops\n")


def test_a_header_may_span_two_rows(read):
    columns, _ = read("fips,Poor,,Rich,\n,Estimate,MOE,Estimate,MOE\n01,1,2,3,4\n02,5,6,7,8\n")
    assert list(columns) == ["fips", "Poor Estimate", "Poor MOE", "Rich Estimate", "Rich MOE"]


def test_an_unnamed_column_of_codes_is_kept(read):
    assert read(",y\n1001,5\n1003,6\n")[0] == {"column_1": [1001, 1003], "y": [5, 6]}


def test_line_numbers_count_the_lines_within_cells(refusal):
    assert "line 5" in refusal('name,y\n"a\nb",1\nc,2\nd,oops\n')


@pytest.mark.parametrize(
    ("content", "part"),
    [
        ('id,name,y\n1,"Ada,5\n2,Boise,6\n3,Clark",7\n4,Dane,8\n', "stray quote"),
        ("name,y\nAda,5\nBoise,6\nTotal,11\n", "line 4 looks like a total"),
        ("id,y,x\n1,5,\n2,1,234,\n3,6,7\n4,6,7\n", "line 3 has more fields"),
        ("state,y\nAL,1\nAL,2\nal,3\n", "'AL' and, on line 4, 'al'"),
    ],
)
def test_doubtful_rows_are_kept_with_a_warning(read, content, part):
    assert part in read(content)[1].partition("Warning")[2]


def test_unquoted_semicolons_in_names_do_not_make_the_separator(read):
    columns, _ = read("name,y\nTract 1; Ada; Idaho,5\nTract 2; Ada; Idaho,6\n")
    assert columns["y"] == [5, 6]


def test_decimal_commas_do_not_make_the_separator(read):
    assert read("a;b\n1,5;2,5\n3,5;4,5\n")[0] == {"a": [1.5, 3.5], "b": [2.5, 4.5]}

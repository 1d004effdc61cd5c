"""Small made-up tables, and the ways to write them."""

import csv
import io
import zipfile

import numpy as np
import pandas as pd
import xlsxwriter

CLEAN = {
    "fips": ["01001", "01003", "35013", "35015"],
    "state": ["AL", "AL", "NA", "NA"],
    "name": ["Autauga", "St. Mary's, East", "Doña Ana", "Eddy"],
    "total": [6275, 1024819, 746, None],
    "se": [645.5, 1389.25, 37.125, None],
}

PRODUCT = """name = "poverty"
[source]
table = "counties"
area = "fips"
unit = "state"
estimate = "total"
se = "se"
[model]
formula = "x"
"""


def rows_of(columns=CLEAN):
    return [list(columns), *map(list, zip(*columns.values(), strict=True))]


def as_csv(rows=None, **dialect):
    text = io.StringIO()
    csv.writer(text, **{"lineterminator": "\n", **dialect}).writerows(rows or rows_of())
    return text.getvalue()


def as_workbook(sheets, finish=lambda book, sheet: None):
    data = io.BytesIO()
    with xlsxwriter.Workbook(data, {"default_date_format": "dd/mm/yy"}) as book:
        for name, rows in sheets.items():
            sheet = book.add_worksheet(name)
            for i, row in enumerate(rows):
                sheet.write_row(i, 0, row)
        finish(book, sheet)
    return data.getvalue()


def as_zip(files):
    data = io.BytesIO()
    with zipfile.ZipFile(data, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return data.getvalue()


def counties(per_state=14, seed=1):
    rng = np.random.default_rng(seed)
    n = 2 * per_state
    x = rng.uniform(2000, 9000, n).round()
    se = rng.uniform(80, 300, n).round(1)
    return pd.DataFrame(
        {
            "fips": [f"0{state}{2 * i + 1:03}" for state in (1, 4) for i in range(per_state)],
            "state": np.repeat(["AL", "NA"], per_state),
            "name": [f"County {i}" for i in range(n)],
            "total": (0.5 * x + rng.normal(0, 200, n) + rng.normal(0, se)).round(),
            "se": se,
            "n": rng.integers(200, 900, n),
            "x": x,
        }
    )

"""Seeded properties of the reader, and fuzzing of everything that parses."""

import datetime as dt
import random
from contextlib import suppress

import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from sae_core.errors import InputError, ProductError
from sae_warehouse.product_file import read_product
from tests.files.samples import PRODUCT, as_csv, as_workbook
from tests.files.test_formats import SAME as FORMATS
from tests.files.test_text_files import SAME as TEXTS

examples = settings(max_examples=60, suppress_health_check=list(HealthCheck))

labels = st.text("abÑé丛 ,;|\t\"'\n=-%\\", max_size=8).map(lambda text: f"L{text}z")
amounts = st.decimals(-(10**8), 10**8, places=2).filter(lambda d: abs(d) < 10**8)


@st.composite
def tables(draw):
    n = draw(st.integers(1, 8))

    def cells(values):
        return draw(st.lists(values, min_size=n, max_size=n))

    return {
        "fips": cells(st.integers(0, 99999).map("{:05}".format)),
        "label": cells(labels),
        "amount": cells(amounts | st.none()),
        "exact": cells(st.floats(0, 1, exclude_max=True)),
        "count": cells(st.integers(0, 10**12)),
    }


def as_floats(table):
    return {**table, "amount": [None if a is None else float(a) for a in table["amount"]]}


@examples
@given(
    tables(),
    st.sampled_from(",;\t|"),
    st.sampled_from([(",", "."), (".", ","), (" ", ","), ("", "."), ("", ",")]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
    st.sampled_from(["\n", "\r\n"]),
    st.sets(st.sampled_from(["title", "note", "gaps", "trailing", "index", "padding"])),
)
def test_a_table_survives_any_way_of_writing_it(read, table, sep, marks, encoding, end, extras):
    def spelled(cell, pattern):
        text = "" if cell is None else format(cell, pattern)
        text = text.translate(dict(zip(b",.", marks, strict=True))) if pattern else text
        return f" {text} " if "padding" in extras else text

    patterns = ["", "", ",.2f", ".17e", ",d"]
    rows = [list(map(spelled, row, patterns)) for row in zip(*table.values(), strict=True)]
    rows = [list(table), *rows]
    if "index" in extras:
        rows = [[i or "", *row] for i, row in enumerate(rows)]
    if "trailing" in extras:
        rows = [[*row, ""] for row in rows]
    if "gaps" in extras:
        rows = [line for row in rows for line in (row, [])]
    rows = (
        [["Table 1: people"]] * ("title" in extras) + rows + [["Source: us"]] * ("note" in extras)
    )
    text = as_csv(rows, delimiter=sep, lineterminator=end)
    # Between commas, 1.000 is too likely to be 1 for another column to settle it.
    decimal = "comma" if (sep, marks[0]) == (",", ".") else None
    assert read(text.encode(encoding), decimal=decimal)[0] == as_floats(table)


@settings(suppress_health_check=list(HealthCheck))
@given(tables())
def test_a_workbook_reads_as_its_csv_does(read, table):
    table = as_floats(table) | {"exact": [round(x, 9) for x in table["exact"]]}
    rows = [list(table), *zip(*table.values(), strict=True)]
    assert read(as_workbook({"S": rows}))[0] == read(as_csv(rows))[0] == table


@examples
@given(
    st.lists(st.dates(dt.date(1970, 1, 1), dt.date(2060, 1, 1)), min_size=1, max_size=4),
    st.sampled_from(["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%d-%b-%y", "%B %d, %Y"]),
)
def test_a_date_is_read_rightly_or_not_at_all(read, dates, pattern):
    text = as_csv([["n", "period"], *([1, day.strftime(pattern)] for day in dates)])
    try:
        columns, _ = read(text)
    except InputError:
        assert all(day.day <= 12 for day in dates)
        columns, _ = read(text, date_order={"%d/": "dmy", "%m/": "mdy"}[pattern[:3]])
    assert columns["period"] == list(map(pd.Timestamp, dates))


@examples
@given(
    st.lists(st.text("0123456789.,-+eE%$/ :*'N", max_size=12), min_size=1, max_size=5),
    st.sampled_from(["v", "period", "fips", "unit", "moe"]),
)
def test_no_cell_is_lost_without_a_word(read, cells, name):
    rows = [["area", "x", name], *([f"a{i}", i, cell] for i, cell in enumerate(cells))]
    with suppress(InputError):
        columns, notices = read(as_csv(rows), header_row=1)
        assert len(columns["area"]) == len(cells)
        for cell, value in zip(cells, columns[name], strict=True):
            assert value is not None or not cell.strip() or "became missing" in notices


PIECES = [
    *(bytes([b]) for b in b'\x00\xff\xe9"\n\r,;\t .-0['),
    b"sep=",
    b"*****",
    b"1e9",
    b"\xef\xbb\xbf",
]


def mutated(data, rng):
    data = bytearray(data)
    for _ in range(rng.randint(1, 6)):
        start = rng.randrange(len(data) + 1)
        end = start + rng.choice([0, 1, 1, 3, 20])
        piece = rng.choice([*PIECES, b"", rng.randbytes(end - start), data[start:end] * 2])
        data[start:end] = piece
    return bytes(data)


@pytest.mark.parametrize(("samples", "runs"), [(TEXTS, 400), (FORMATS, 200)])
def test_damaged_files_are_read_or_refused_and_never_crash(read, samples, runs):
    rng, outcomes = random.Random(1), set()
    originals = [s.encode() if isinstance(s, str) else s for s in samples.values()]
    for _ in range(runs):
        try:
            columns, _ = read(mutated(rng.choice(originals), rng))
            outcomes.add(bool(columns))
        except InputError:
            outcomes.add("refused")
    assert outcomes == {True, "refused"}


def test_damaged_product_files_are_read_or_refused_and_never_crash(tmp_path):
    rng, path, messages = random.Random(1), tmp_path / "p.toml", []
    for _ in range(500):
        path.write_bytes(mutated(PRODUCT.encode(rng.choice(["utf-8", "utf-8", "utf-16"])), rng))
        try:
            read_product(path)
        except ProductError as error:
            messages.append(str(error))
    assert messages
    assert all(message.startswith(str(path)) for message in messages)

import csv
import datetime as dt
import io
import json
from decimal import Decimal

import numpy as np
import pandas as pd

from sae_cli import output
from sae_cli.output import print_frame, print_rows, say

HOSTILE = '[red]a,"b"\n\x1b[2J\u202e'


def strict_json(text):
    def refuse(word):
        raise AssertionError(f"{word} is not JSON")

    return json.loads(text, parse_constant=refuse, parse_float=Decimal)


def test_json_is_valid_and_exact(capsys):
    exact = Decimal("12345678901234567890.123")
    row = [float("nan"), float("inf"), exact, dt.date(2023, 1, 2), [1, {"k": np.nan}], HOSTILE]
    print_rows(["a", "a", "a_1", "d", "e", "f"], [row], "json")
    assert strict_json(capsys.readouterr().out) == [
        {
            "a": None,
            "a_2": None,
            "a_1": exact,
            "d": "2023-01-02",
            "e": [1, {"k": None}],
            "f": HOSTILE,
        }
    ]
    print_rows(["a"], [], "json")
    assert strict_json(capsys.readouterr().out) == []


def test_csv_of_a_frame_has_full_precision_and_empty_gaps(capsys):
    frame = pd.DataFrame({"area": ["01", HOSTILE], "y": [0.1 + 0.2, np.nan], "ok": [True, False]})
    print_frame(frame.assign(n=pd.array([None, 3], dtype="Int64")), "csv")
    assert list(csv.reader(io.StringIO(capsys.readouterr().out))) == [
        ["area", "y", "ok", "n"],
        ["01", "0.30000000000000004", "true", ""],
        [HOSTILE, "", "false", "3"],
    ]


def test_a_table_is_aligned_and_says_when_it_is_cut(capsys, monkeypatch):
    monkeypatch.setattr(output, "TABLE_ROWS", 2)
    print_rows(["name", "y"], [["東京", 1234567.89], ["Ayr", 0.5], ["cut", 1]], "table")
    printed = capsys.readouterr()
    assert printed.out == "name        y\n----  -------\n東京  1234568\nAyr       0.5\n"
    assert "first 2 of 3 rows" in printed.err


def test_a_terminal_is_never_given_control_characters(capsys):
    print_rows([HOSTILE], [[HOSTILE]], "table")
    say(HOSTILE)
    for text in capsys.readouterr():
        assert '[red]a,"b"' in text
        assert not {"\x1b", "\u202e"} & set(text)

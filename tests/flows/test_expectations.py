"""Great Expectations finds what the rules find, and a product's expectations stay data."""

import numpy as np
import pandas as pd
import pytest

from sae_core.errors import ProductError
from sae_core.ingest import ingest
from sae_core.inputs import select
from sae_core.product import Expectation
from sae_core.rules import Rule, RuleSet
from tasks.own_expectations import evaluate_input, evaluate_own
from tasks.suites import evaluate
from tests.core.products import product, survey

RULES = (
    Rule("code", "area", "present", "Each row has a code"),
    Rule("once", "area", "unique", "Codes differ"),
    Rule("value", "x", "present", "x is given"),
    Rule("value_again", "x", "present", "The same test under another name"),
    Rule("finite", "x", "between", "x is finite", strict=True),
    Rule("positive", "x", "between", "x > 0", minimum=0, strict=True, shows="x"),
    Rule("share", "x", "between", "0 <= x <= 1", minimum=0, maximum=1),
    Rule("at_most", "x", "between", "x <= 1", maximum=1),
    Rule("count", "n", "between", "n >= 2", minimum=2),
    Rule("flag", "ok", "true", "ok holds", shows="n"),
)


def rows(size, seed=0):
    rng = np.random.default_rng(seed)
    codes = rng.integers(0, 4 * size + 1, size).astype(str)
    return pd.DataFrame(
        {
            "unit": pd.array(rng.choice(["A", "B", "C"], size), dtype="str"),
            "area": pd.Series(codes, dtype="str").mask(rng.random(size) < 0.05).array,
            "x": rng.choice([np.nan, -np.inf, np.inf, -1, 0, 0.5, 1, 2], size),
            "n": rng.integers(0, 9, size),
            "ok": rng.random(size) < 0.7,
        },
        index=rng.permutation(size) + 10,
    )


@pytest.mark.parametrize(
    "frame",
    [rows(2000), rows(3), rows(0), rows(20).assign(x=np.nan), rows(20).assign(x=0.5, ok=True)],
    ids=["many", "few", "empty", "all missing", "sound"],
)
def test_outcomes_equal_those_of_pandas(frame):
    rule_set = RuleSet("survey", frame, RULES)
    assert evaluate([rule_set]) == rule_set.evaluate()


FRAME = pd.DataFrame(
    {"unit": ["A", "A", "B", "B"], "area": ["1", "2", "3", "4"], "rate": [0.1, 0.2, 0.3, 7.0]}
)


def own(kind, **kwargs):
    (outcome,) = evaluate_own([Expectation(type=kind, kwargs=kwargs)], "survey", FRAME)
    return outcome


def test_a_failed_expectation_names_the_unit_the_area_and_the_value():
    outcome = own("expect_column_values_to_be_between", column="rate", max_value=1)
    assert (outcome.failed, outcome.units, outcome.examples) == (1, ("B",), ("4 (7)",))


@pytest.mark.parametrize("records", [False, True])
def test_the_users_own_columns_called_area_and_unit_are_tested(records):
    frame = survey().assign(area=5.0, unit="hectares", state=lambda f: f["state"].array[::-1])
    frame.loc[0, "area"] = -2
    expectations = [
        {
            "type": "expect_column_values_to_be_between",
            "kwargs": {"column": "area", "min_value": 0},
        },
        {"type": "expect_column_value_lengths_to_equal", "kwargs": {"column": "unit", "value": 8}},
    ]
    sections, tables = {}, {"areas": frame}
    if records:
        sections = {
            "source": {"estimate": None, "variance": None, "value": "y"},
            "model": {"type": "record"},
            "population": {"table": "frame", "size": "people"},
        }
        tables = {"areas": pd.concat([frame, frame[1:]]), "frame": frame.drop(columns="area")}
    spec = product(checks={"expectations": expectations}, **sections)
    area, unit = evaluate_input(ingest(select(tables, spec), spec))
    assert (area.failed, area.units, area.examples, unit.failed) == (1, ("C",), ("001 (-2)",), 0)


def test_mostly_lets_some_rows_fail():
    assert not own(
        "expect_column_values_to_be_between", column="rate", max_value=1, mostly=0.7
    ).failed


def test_an_expectation_of_a_whole_column_shows_what_was_found():
    assert "found is 7.0" in str(own("expect_column_max_to_be_between", column="rate", max_value=1))
    assert own("expect_table_row_count_to_equal", value=5).failed
    assert not own("expect_table_row_count_to_equal", value=4).failed


def test_an_expectation_that_cannot_be_evaluated_fails():
    outcome = own("expect_column_values_to_be_between", column="area", max_value=1)
    assert outcome.failed
    assert "could not be evaluated" in str(outcome)


@pytest.mark.parametrize(
    ("kind", "kwargs", "message"),
    [
        ("expect_column_values_to_be_betwen", {}, "Did you mean 'expect_column_values_to_be_bet"),
        ("unexpected_rows_expectation", {"unexpected_rows_query": "SELECT 1"}, "not an expect"),
        ("expect_column_values_to_match_json_schema", {"column": "rate"}, "not an expect"),
        ("expect_column_values_to_be_null", {"column": "rate", "row_condition": "a>1"}, "as code"),
        ("expect_column_values_to_be_null", {"colum": "rate"}, "Did you mean 'column'"),
        ("expect_column_values_to_be_null", {"column": "rte"}, "Did you mean 'rate'"),
        ("expect_column_values_to_be_null", {}, "column field required"),
        ("expect_column_values_to_be_between", {"column": "rate"}, "min_value and max_value"),
        ("expect_table_row_count_to_equal", {"value": {"$PARAMETER": "n"}}, "as a value"),
    ],
)
def test_an_unusable_expectation_is_refused(kind, kwargs, message):
    with pytest.raises(ProductError, match=message):
        own(kind, **kwargs)

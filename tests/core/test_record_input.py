"""What the record model refuses, and how it says so."""

import numpy as np
import pandas as pd
import pytest

import sae_core
from benchmarks.record_populations import product
from sae_core.errors import FitError, InputError, ProductError
from sae_core.expression import parse_expression
from sae_core.models.record.terms import Regressor
from tests.core.test_record_chain import estimate, survey

pytestmark = pytest.mark.filterwarnings("error")


@pytest.mark.parametrize(
    ("model", "message"),
    [
        ({"transform": "log"}, "transform does not apply"),
        ({"random": []}, "takes 1 to 6 terms"),
        ({"random": ["area"]}, "cannot read 'area'"),
        ({"random": ["1 | area/cluster"]}, "1 | g:h"),
        ({"random": ["x | area"]}, r"correlated.*'1 \| area', '0 \+ x \| area'"),
        ({"random": ["0 + C(group) | area"]}, r"1 \| area:group"),
        ({"random": ["0 + open(x) | area"]}, "not allowed"),
        ({"random": ["1 | area", "1|AREA"]}, "same term twice"),
        ({"random": ["1 | area", "1 | group"], "method": "henderson"}, "one random term"),
        ({"random": [f"1 | {g}" for g in "abcd"], "method": "bayes"}, "takes 1 to 3 terms"),
        ({"method": "bayes", "prior": {"a": [1, 0]}}, "improper"),
        ({"method": "bayes", "prior": {"a": [1]}}, "needs 2 numbers"),
        ({"method": "bayes", "prior": {"a": [1, 1], "g": [1]}}, "prior.g needs 2"),
    ],
)
def test_settings_without_a_method(model, message):
    with pytest.raises(ValueError, match=message) as caught:
        product(model=model)
    assert isinstance(caught.value.errors()[0]["ctx"]["error"], ProductError)


def spoiled(frame, area, column, value):
    frame[column] = frame[column].astype(object)
    frame.loc[(frame["area"] == area).idxmax(), column] = value
    return frame


@pytest.mark.parametrize(
    ("table", "column", "value", "message"),
    [
        (0, "area", 77, r"must be an area of the population table.*: 77"),
        (0, "area", None, "area_in_population.*a row with no code"),
        (0, "y", None, r"y \(the value\) must not be missing.*: 9"),
        (0, "y", "n/a", r"y must be numeric.*9 \(n/a\)"),
        (0, "y", np.inf, "y must be numeric and finite"),
        (0, "x", None, "x must be a finite number in every record.*: 9"),
        (0, "x", -np.inf, "x must be numeric and finite"),
        (0, "x", "?", r"x must be numeric.*9 \(\?\)"),
        (0, "w", 0, r"survey weight\) must be given and positive.*9 \(0\)"),
        (0, "w", None, "positive_weight"),
        (1, "size", 2, r"larger than its population.*9 \(\d+ records of 2\)"),
        (1, "size", None, "population size.* must be given.*: 9"),
        (1, "size", -1, "population_size"),
        (1, "size", "many", "size must be numeric"),
        (1, "x", None, "x needs a finite population mean.*: 9"),
        (1, "x", "?", "x must be numeric"),
        (1, "area", 10, "one row for each area, without duplicates.*10"),
        (1, "area", None, "must not be empty"),
        (1, "state", None, "must not be empty"),
    ],
)
def test_bad_values_are_named(table, column, value, message):
    tables = survey()
    spoiled(tables[table], 9, column, value)
    with pytest.raises(InputError, match=message):
        estimate(tables, source={"survey_weight": "w", "unit": "state"})


@pytest.mark.parametrize(
    ("model", "message"),
    [
        ({"formula": "x + w"}, "'w' has no population mean"),
        ({"formula": "xx"}, "has a column 'xx'. Did you mean 'x'"),
        ({"formula": "log(x)"}, r"no population mean of the term log\(x\).*named 'log\(x\)'"),
        ({"formula": "x + I(x^2)"}, r"named 'I\(x"),
        ({"formula": "x:w"}, "named 'x:w'"),
        ({"formula": "x + C(group)"}, "composition of the population by 'group' is unknown"),
        ({"random": ["0 + x | group"]}, "composition of the population by 'group'"),
        ({"random": ["0 + sqrt(x) | area"]}, r"named 'sqrt\(x\)'"),
        ({"random": ["1 | grup"]}, "Did you mean 'group'"),
        ({"error_scale": "x"}, r"named 'x\^2'"),
        ({"error_scale": "sqrt(x - 3)"}, "must be positive in every record"),
    ],
)
def test_a_mean_that_the_population_table_does_not_give(model, message):
    with pytest.raises(InputError, match=message):
        estimate(survey(), model=model)


@pytest.mark.parametrize(
    ("text", "power", "linear"),
    [
        ("2 * (x - 3) / log(k) + z", 1, True),
        ("I(-x)", 1, True),
        ("x ** 0.5 * k", 2, True),
        ("sqrt(1 + x)", 2, True),
        ("x * z", 1, False),
        ("k / x", 1, False),
        ("abs(x)", 1, False),
        ("sqrt(x ** 2)", 1, False),
        ("1 + sqrt(x)", 2, False),
        ("x", 2, False),
    ],
)
def test_which_means_follow_from_the_columns_means(text, power, linear):
    assert Regressor((parse_expression(text),), power).is_linear({"x", "z"}) is linear


def test_a_named_mean_serves_the_error_scale():
    records, table = survey()
    records["k"], table["k^2"] = np.sqrt(records["x"]), table["x"]
    one, two = (estimate((records, table), model={"error_scale": s}) for s in ("k", "sqrt(x)"))
    pd.testing.assert_frame_equal(one.estimates, two.estimates, rtol=1e-9)
    table.loc[9, "k^2"] = 0.001
    with pytest.raises(InputError, match=r"total of k\^2 must exceed that of the sample.*9"):
        estimate((records, table), model={"error_scale": "k"})


def test_cells_must_be_listed_and_large_enough():
    records, table = survey("crossed")
    model = {"formula": "x + C(group)"}
    with pytest.raises(InputError, match=r"must have a row for its area.*9 \(8\)"):
        estimate((spoiled(records.copy(), 9, "group", 8), table), model=model)
    with pytest.raises(InputError, match="larger than its population"):
        estimate(
            (records.assign(group=records["group"].where(records["area"] != 2, 0)), table),
            model=model,
        )
    with pytest.raises(InputError, match=r"without duplicates.*C\(column\)"):
        estimate((records, table))
    with pytest.raises(FitError, match=r"C\(group\) has values that the fit has not seen: 4"):
        estimate((records.query("group < 4"), table), model=model)


def test_units_must_be_known_and_agree():
    records, table = survey()
    records["state"], source = records["area"] // 12, {"unit": "state"}
    with pytest.raises(InputError, match=r"an area without records needs its state.*: 0"):
        estimate((records, table.drop(columns="state")), source=source)
    with pytest.raises(InputError, match=r"same in all rows of an area.*9 \(2\)"):
        estimate((spoiled(records, 9, "state", 2), table), source=source)


def test_tables_that_do_not_meet():
    records, table = survey()
    with pytest.raises(InputError, match="must be an area of the population table"):
        estimate((records.assign(area=records["area"] + 100), table))
    with pytest.raises(InputError, match="population has no rows"):
        estimate((records, table[:0]))
    with pytest.raises(InputError, match="cluster must have one value in each area"):
        estimate((records, table), aggregates=[{"by": "cluster"}])


@pytest.mark.parametrize("method", ["reml", "henderson", "bayes"])
@pytest.mark.parametrize(
    ("change", "model", "message"),
    [
        (lambda r: r.drop_duplicates("area"), {}, "identify error_variance and area_variance"),
        (lambda r: r.groupby("area").head(2)[:4], {}, "identify error_variance"),
        (lambda r: r.query("area == 2"), {}, "cannot identify area_variance"),
        (lambda r: r.assign(y=7.0), {}, "error variance is zero"),
        (lambda r: r.assign(y=1 + 2 * r["x"]), {}, "error variance is zero"),
        (lambda r: r.assign(y=np.sin(r["area"])), {}, "error variance is zero"),
        (lambda r: r, {"formula": "x + I(2 * x)"}, "collinear"),
    ],
)
def test_components_that_the_data_cannot_identify(change, model, message, method):
    records, table = survey()
    with pytest.raises(FitError, match=message):
        estimate((change(records), table), model={**model, "method": method})


def test_terms_with_the_same_groups_are_named():
    records, table = survey()
    with pytest.raises(FitError, match=r"identify area_variance and 1 \| twin separately"):
        estimate(
            (records, table.assign(twin=-table["area"])), model={"random": ["1 | area", "1 | twin"]}
        )


def test_a_posterior_that_rests_on_too_few_groups():
    model = {"method": "bayes", "random": ["1 | area", "1 | band"]}
    with pytest.raises(FitError, match=r"posterior of 1 \| band .* leave 1 degree"):
        estimate(survey(), model=model)
    result = estimate(survey(), model=model | {"random": ["1 | area", "1 | state"]})
    assert result.estimates["se"].notna().all()


@pytest.mark.parametrize(
    ("weights", "message"),
    [
        ({"a": {99: 1}}, "no area 99"),
        ({3: 1}, "such as"),
        ({"a": {3: np.nan}}, "finite"),
        ({}, "zero"),
    ],
)
def test_bad_contrasts(weights, message):
    records, table = survey()
    with pytest.raises(InputError, match=message):
        sae_core.contrasts(records, product(), weights, population=table)


@pytest.mark.parametrize("scale", [40, 0.01])
def test_totals_or_another_unit_in_place_of_means_are_doubted(scale):
    records, table = survey()
    assert "population means" not in estimate((records, table)).units["warnings"][0]
    result = estimate((records, table.assign(x=table["x"] * scale)))
    assert "population means of x average" in result.units["warnings"][0]

"""Bad input is refused by name, and awkward input is understood."""

import datetime as dt
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from sae_core import SaeError, estimate
from sae_core.ingest import ingest
from sae_core.inputs import periods, select
from sae_core.rules import BrokenRules
from tests.core.products import product, supplied, survey, totals_of


def spoiled(column, row, value):
    frame = survey().astype({column: object})
    frame.loc[row, column] = value
    return frame


@pytest.mark.parametrize(
    ("column", "value", "sections", "message"),
    [
        ("code", "001", {}, r"unique_area.*2 rows.*001"),
        ("code", " ", {}, "area_present"),
        ("state", None, {}, "unit_present.*005"),
        ("y", "n/a", {}, r"y must be numeric.*005 \(n/a\)"),
        ("y", np.inf, {}, r"y must be numeric and finite.*005"),
        ("x", "oops", {}, r"x must be numeric.*005 \(oops\)"),
        ("v", 0, {}, "positive_variance.*005.*zero_is_exact"),
        ("v", -1, {}, r"v must not be negative.*in A.*005 \(-1\)"),
        ("v", None, {}, "variance_present.*005"),
        ("y", 0, {"model": {"transform": "log"}}, "transform_domain.*005"),
        ("x", 0, {"model": {"formula": "log(x)"}}, r"log\(x\) must be finite.*005 \(0\)"),
        ("people", None, {"source": {"size": "people"}}, "size_present.*005"),
        ("w", -9, {"model": {"effect_scale": "w + 5"}}, "positive_effect_scale.*005"),
    ],
)
def test_a_broken_rule_names_its_place(column, value, sections, message):
    with pytest.raises(BrokenRules, match=message):
        estimate(spoiled(column, 4, value), product(**sections))


def test_every_broken_rule_is_named_at_once():
    frame = spoiled("v", [1, 2, 3], 0).assign(code=lambda f: f["code"].replace("009", "008"))
    with pytest.raises(BrokenRules) as caught:
        estimate(frame, product(benchmark={"totals": supplied()}), totals=totals_of(survey())[:2])
    broken = {o.rule: o.failed for o in caught.value.outcomes if o.failed}
    assert broken == {"unique_area": 2, "positive_variance": 3, "total_for_each_unit": 1}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda t: pd.concat([t, t[:1]]), "unique_total.*: A"),
        (lambda t: t.assign(total=[1, None, 3]), "total of a total must not be empty.*: B"),
        (lambda t: t.assign(se=[1, 1, -1]), "se must not be negative.*: C"),
        (lambda t: t.replace("C", "c."), r"total_for_each_unit.*: C.*match no unit: c\."),
    ],
)
def test_bad_totals(change, message):
    frame = survey()
    with pytest.raises(BrokenRules, match=message):
        estimate(
            frame, product(benchmark={"totals": supplied(se="se")}), totals=change(totals_of(frame))
        )


@pytest.mark.parametrize(
    ("sections", "message"),
    [
        ({"model": {"formula": "peple"}}, "no column 'peple'. Did you mean 'people'"),
        ({"source": {"where": {"zone": "z11"}}}, "Did you mean 'z1'"),
        ({"overrides": {"Z": {"model": {"method": "ml"}}}}, "unknown unit 'Z'"),
        ({"benchmark": {"totals": supplied()}}, "pass that table as totals="),
        ({"model": {"formula": "x + code"}}, "cannot support"),
    ],
)
def test_mistakes_of_the_product_that_only_the_data_show(sections, message):
    with pytest.raises(SaeError, match=message):
        estimate(survey(), product(**sections))


def test_an_empty_table_and_one_with_no_sample():
    with pytest.raises(SaeError, match="no rows"):
        estimate(survey()[:0], product())
    with pytest.raises(SaeError, match="0 sampled areas"):
        estimate(survey().assign(y=np.nan), product())


def test_other_spellings_of_the_same_table_give_the_same_result():
    frame = survey().round(4)
    other = frame.assign(
        y=frame["y"].map(lambda v: Decimal(str(v))),
        x=frame["x"].astype(str),
        v=frame["v"].astype("Float64"),
        state=frame["state"].astype("category"),
        extra=[[1, 2]] * len(frame),
    ).rename(columns={"y": " Y ", "code": "CODE"})
    assert_frame_equal(estimate(other, product()).estimates, estimate(frame, product()).estimates)


def test_standard_errors_and_margins_are_variances():
    frame = survey().assign(se=lambda f: f["v"] ** 0.5, moe=lambda f: 1.959963984540054 * f["se"])
    expected = estimate(frame, product()).estimates
    for keys in ({"se": "se"}, {"moe": "moe", "moe_level": 0.95}):
        spec = product(source={"variance": None, **keys})
        assert_frame_equal(estimate(frame, spec).estimates, expected, rtol=1e-9)


def test_a_join_reconciles_codes_and_reports_what_is_unmatched_or_repeated():
    frame = survey()
    extra = pd.DataFrame({"id": frame["code"].astype(float), "x": frame["x"]})
    spec, bare = (
        product(source={"join": [{"table": "extra", "area": "id"}]}),
        frame.drop(columns="x"),
    )
    joined = estimate(bare, spec, tables={"extra": extra})
    assert_frame_equal(joined.estimates, estimate(frame, product()).estimates)
    partial = estimate(bare, spec, tables={"extra": extra.replace({"id": {3: 777}})})
    assert partial.estimates["basis"][2] == "direct"
    assert "003. Unmatched in extra: 777" in partial.warnings[0]
    with pytest.raises(BrokenRules, match=r"unique_join_key.*: 1, 1"):
        estimate(bare, spec, tables={"extra": pd.concat([extra, extra[:1]])})
    with pytest.raises(SaeError, match=r"29 areas.*no match.*001.*101"):
        estimate(bare, spec, tables={"extra": extra.assign(id=extra["id"] + 100)})


@pytest.mark.parametrize(
    ("values", "expected"),
    [
        ([10, 9], ["9", "10"]),
        (["10", "9"], ["10", "9"]),
        ([dt.date(2024, 1, 1), dt.date(2023, 6, 1)], ["2023-06-01", "2024-01-01"]),
        (pd.to_datetime(["2024-01-01", "2023-06-01"]), ["2023-06-01", "2024-01-01"]),
    ],
)
def test_periods_follow_the_order_of_their_own_type(values, expected):
    frame = pd.concat([survey(seed=i).assign(when=v) for i, v in enumerate(values)])
    spec = product(source={"period": "when"})
    assert periods({"areas": frame}, spec) == expected
    assert len(estimate(frame, spec, period=expected[0]).estimates) == 29
    with pytest.raises(SaeError, match="no period '1999'"):
        estimate(frame, spec, period=1999)


def test_a_fingerprint_follows_only_the_values_that_are_read():
    spec, frame = product(), survey()

    def prints(rows):
        return ingest(select({"areas": rows}, spec), spec).unit_fingerprints

    before = prints(frame)
    assert prints(frame[::-1].assign(w=0)) == before
    after = prints(frame.assign(x=frame["x"] + 1e-9 * (frame["code"] == "015")))
    assert [unit for unit in before if before[unit] != after[unit]] == ["B"]


def test_a_listed_value_that_matches_no_row_is_warned_of():
    result = estimate(survey(), product(source={"where": {"state": ["A", "b"]}}))
    assert len(result.estimates) == 14
    assert result.warnings == ("[source] where finds no row with state = b.",)

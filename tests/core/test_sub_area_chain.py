"""The sub-area model as a product: parents, aggregates, reruns, refusals and real data."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from benchmarks import sub_area_mse, sub_area_paper, sub_area_poverty
from sae_core import Product, estimate
from sae_core.errors import FitError, InputError
from sae_core.history import Amendment, Recipe, replay
from sae_core.inputs import select
from sae_core.models import sub_area
from tests.core.sub_area_dense import Dense, methods, unbalanced

SOURCE = {"table": "t", "area": "tract", "unit": "state", "estimate": "y", "variance": "D"}


def product(model=(), source=(), **sections):
    model = {
        "type": "sub-area",
        "parent": "county",
        "formula": "x",
        "scope": "pooled",
        **dict(model),
    }
    spec = {"name": "tracts", "source": SOURCE | dict(source), "model": model, **sections}
    return Product.model_validate(spec)


@pytest.fixture
def sample():
    sample = unbalanced(1, m=18)
    assert sample.X.shape[1] > 1
    return type(sample)(**vars(sample) | {"X": sample.X[:, :2], "y": sample.y + 40})


@pytest.fixture
def tracts(sample):
    number = np.arange(len(sample.y))
    return pd.DataFrame(
        {
            "tract": sample.codes,
            "county": sample.parent,
            "state": ["ABC"[int(code[1:]) % 3] for code in sample.parent],
            "zone": [f"z{i}" for i in number % 3],
            "y": sample.y,
            "D": sample.variance,
            "x": sample.X[:, 1],
            "people": 100.0 + number,
            "n": np.where(sample.sampled, 5 + number % 17, 0),
        }
    )


@pytest.mark.parametrize("means", [False, True])
def test_parents_and_aggregates_agree_with_the_dense_model(sample, tracts, means):
    source = {"size": "people"} if means else {}
    result = estimate(tracts, product({"method": "ml"}, source, aggregates=[{"by": "zone"}]))
    fit = sub_area.fit(sample, methods("ml"))
    dense = Dense(sample, fit.theta)
    excess = dense.excess(fit.theta_covariance, np.minimum(fit.theta_bias, fit.theta))
    M = dense.g1 + dense.g2 + excess * dense.G_by[0]

    areas = result.estimates.set_index("area").loc[tracts["tract"]]
    assert_allclose(areas["estimate"], dense.blup)
    assert_allclose(areas["mse"], np.diag(M), rtol=1e-6)
    assert ((areas["basis"] == "synthetic") == ~sample.sampled).all()
    assert result.aggregates["grouping"].value_counts().to_dict() == {"county": 18, "zone": 3}
    for group in result.aggregates.itertuples():
        a = 1.0 * (tracts[group.grouping] == group.member)
        a = a * tracts["people"] / (a @ tracts["people"]) if means else a
        assert_allclose([group.estimate, group.mse], [a @ dense.blup, a @ M @ a], rtol=1e-6)


@pytest.mark.parametrize(
    "sections",
    [
        {"model": {"method": "bayes", "transform": "log"}},
        {"model": {"method": "fay-herriot"}, "variance": {"model": "gvf", "scope": "pooled"}},
        {"model": {"scope": "unit"}, "mse": {"method": "bootstrap", "replicates": 30}},
        {"variance": {"model": "gvf"}, "mse": {"method": "bootstrap", "replicates": 30}},
    ],
)
def test_every_level_adds_up_before_and_after_a_rerun(tracts, sections):
    national = {"estimate": 41.0 * len(tracts)}
    spec = product(source={"sample_size": "n"}, benchmark={"national": national}, **sections)
    revised = tracts.assign(y=tracts["y"] + (tracts["state"] == "B") * tracts["n"] / 10)
    selections = [select({"t": frame}, spec) for frame in (tracts, revised)]
    first = replay(Recipe(spec, selections[0]))
    second = replay(Recipe(spec, selections[0], (Amendment(selections[1], ("B",)),)))

    others = first.estimates["unit"] != "B"
    assert first.estimates[others].equals(second.estimates[others])
    assert not first.estimates.equals(second.estimates)
    for result in (first, second):
        counties = result.aggregates.set_index("member")
        sums = result.review.groupby("parent")["estimate"].sum()
        assert_allclose(counties["estimate"], sums[counties.index])
        assert_allclose(result.units["estimate"].sum(), national["estimate"])
        assert (counties["mse"] > 0).all()


def test_a_sub_area_under_two_parents_is_named(tracts):
    twice = pd.concat([tracts, tracts.query("tract == 's4'").assign(county="elsewhere")])
    with pytest.raises(InputError, match=r"under one parent.*s4 \(elsewhere\).*join the two codes"):
        estimate(twice, product())


def test_a_parent_in_two_units_is_named(tracts):
    tracts.loc[tracts["county"] == "p4", "county"] = "p3"
    with pytest.raises(InputError, match=r"lies in one unit.*in A, B.*\(p3\).*whole parents"):
        estimate(tracts, product())


@pytest.mark.parametrize("blank", [None, " "])
def test_a_missing_parent_is_named(tracts, blank):
    tracts.loc[tracts["tract"] == "s7", "county"] = blank
    with pytest.raises(InputError, match=r"has a parent in 'county'.*s7"):
        estimate(tracts, product())


def test_a_model_that_can_never_be_identified_is_refused(tracts):
    with pytest.raises(ValueError, match="only one sub-area"):
        product({"parent": "tract"})
    with pytest.raises(FitError, match="only one sampled sub-area"):
        estimate(tracts.dropna().drop_duplicates("county"), product())
    with pytest.raises(FitError, match=r'unit A: .* one parent .*scope = "pooled"'):
        estimate(tracts, product({"parent": "state", "scope": "unit"}))


@pytest.mark.parametrize("method", ["reml", "ml", "fay-herriot"])
def test_the_reported_mse_is_the_true_one(method):
    bias = sub_area_mse.model_bias(method, (1, 1), replicates=2000)
    assert bias.drop("Total").abs().max() < 6


def test_the_papers_tables_come_back():
    found = sub_area_paper.simulate("normal", "reml", sub_area_paper.PATTERNS[2])
    gaps = np.abs(found - sub_area_paper.printed("normal", "reml")[:, 2])
    assert (gaps.max(axis=1) < sub_area_paper.tolerances("normal")).all()


def test_counties_within_states_with_divisions(data):
    counties = sub_area_poverty.counties(data)
    result = estimate(counties, Product.from_toml(sub_area_poverty.PRODUCT))
    areas = result.estimates.set_index("area").loc[counties["fips"]]
    assert (result.units["fit"] == "pooled").all()
    assert areas["cv"].median() < 0.9 * (areas["direct_se"] / areas["direct"]).median()
    for name, count in (("state", 51), ("division", 9)):
        groups = result.aggregates.query("grouping == @name").set_index("member")
        sums = areas[["estimate", "mse", "direct"]].groupby(counties[name].to_numpy()).sum()
        assert len(groups) == count
        assert_allclose(groups["estimate"], sums["estimate"][groups.index])
        assert_allclose(groups["estimate"], sums["direct"][groups.index], rtol=0.06)
    assert (groups["mse"] > sums["mse"][groups.index]).all()

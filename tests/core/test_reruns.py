"""A rerun changes the units that it names, and nothing else."""

import numpy as np
import pytest
from pandas.testing import assert_frame_equal

from sae_core import SaeError, stages
from sae_core.history import Amendment, Recipe, amend, base_plan, replay
from sae_core.ingest import ingest
from sae_core.inputs import select
from tests.core.products import product, survey

ZONES = [{"by": "zone"}]


def rerun(spec, before, now, unit, changes=None):
    """The release of `before`, and its amendment from `now` as a flow makes it."""
    recipe = Recipe(spec, select({"areas": before}, spec))
    amendment = Amendment(select({"areas": now}, spec), (unit,), changes or {})
    first = replay(recipe)
    replayed = replay(Recipe(spec, recipe.selection, (amendment,)))
    plan = stages.plan(ingest(amendment.selection, spec, amendment.units, amendment.changes))
    second = amend(first, recipe, plan, stages.measure_all(plan, base_plan(recipe)))
    for table in ("estimates", "units", "aggregates"):
        assert_frame_equal(getattr(second, table), getattr(replayed, table), check_exact=True)
    for table in ("estimates", "units", "details", "coefficients"):
        old, new = (getattr(r, table).query(f"unit != '{unit}'") for r in (first, second))
        assert_frame_equal(old.reset_index(drop=True), new.reset_index(drop=True), check_exact=True)
    return first, second


@pytest.mark.parametrize("unit", ["A", "C"])
@pytest.mark.parametrize("mse", [{}, {"method": "bootstrap", "replicates": 30}])
def test_a_rerun_on_its_old_rows_reproduces_the_release(unit, mse):
    frame = survey()
    now = frame.assign(y=frame["y"] + 5 * (frame["state"] == "B"))
    now.loc[15, "v"] = -1  # another unit's bad row does not stop it
    first, second = rerun(product(benchmark={}, mse=mse, aggregates=ZONES), frame, now, unit)
    assert_frame_equal(first.estimates, second.estimates, check_exact=True)
    assert_frame_equal(first.aggregates, second.aggregates, check_exact=True)


def test_new_rows_of_a_small_unit_meet_the_old_pooled_fit_and_refresh_the_aggregates():
    frame = survey()
    now = frame.assign(y=frame["y"] + 3)[:-1]
    first, second = rerun(product(aggregates=ZONES), frame, now, "C")
    old, new = first.estimates[-3:-1], second.estimates[-2:]
    np.testing.assert_allclose(new["estimate"], old["estimate"] + 3 * old["gamma"])
    sums = second.estimates.groupby(now["zone"])["estimate"].sum()
    np.testing.assert_allclose(second.aggregates["estimate"], sums)


def test_changes_may_name_a_column_that_the_product_does_not():
    frame, changes = survey(), {"model": {"formula": "x + w", "method": "ml"}}
    _, second = rerun(product(), frame, frame, "C", changes)
    spec = product(**changes)
    expected = replay(Recipe(spec, select({"areas": frame}, spec)))
    assert_frame_equal(second.estimates[-3:], expected.estimates[-3:])
    assert second.units["method"].tolist() == ["reml", "reml", "ml"]


def test_under_a_national_total_the_unit_keeps_its_total():
    frame = survey()
    spec = product(benchmark={"national": {"estimate": 900}}, aggregates=ZONES)
    first, second = rerun(spec, frame, frame.assign(y=frame["y"] + frame["w"] + 1), "B")
    np.testing.assert_allclose(second.units["estimate"], first.units["estimate"], rtol=1e-12)
    assert second.estimates["estimate"].sum() == pytest.approx(900, rel=1e-12)
    assert second.units["se"][1] > first.units["se"][1]


def test_an_unknown_unit_and_a_moved_area_are_refused():
    frame = survey()
    with pytest.raises(SaeError, match="unknown unit 'Q'"):
        rerun(product(), frame, frame, "Q")
    with pytest.raises(SaeError, match=r"001.*rerun both units"):
        rerun(product(), frame, frame.assign(state=["B", *frame["state"][1:]]), "B")


def test_the_unit_that_an_area_left_is_rerun_only_with_the_one_that_it_joined():
    frame, spec = survey(), product()
    recipe = Recipe(spec, select({"areas": frame}, spec))
    now = select({"areas": frame.assign(state=["B", *frame["state"][1:]])}, spec)
    plan = stages.plan(ingest(now, spec, ["A"]))
    refusal = r"001 \(now in B\).*rerun both units"
    with pytest.raises(SaeError, match=refusal):
        amend(replay(recipe), recipe, plan, stages.measure_all(plan, base_plan(recipe)))
    with pytest.raises(SaeError, match=refusal):
        replay(Recipe(spec, recipe.selection, (Amendment(now, ("A",)),)))
    both = replay(Recipe(spec, recipe.selection, (Amendment(now, ("A", "B")),)))
    assert both.estimates.query("area == '001'")["unit"].tolist() == ["B"]


def test_a_second_rerun_leaves_the_errors_of_the_first_in_the_aggregates():
    frame = survey()
    spec = product(benchmark={"national": {"estimate": 900, "se": 3}}, aggregates=[{"by": "state"}])
    now = select({"areas": frame.assign(y=frame["y"] * 1.2)}, spec)
    amendments = (Amendment(now, ("A",)), Amendment(now, ("C",)))
    result = replay(Recipe(spec, select({"areas": frame}, spec), amendments))
    np.testing.assert_allclose(result.aggregates["se"][0], result.units["se"][0], rtol=0.01)
    assert result.units["se"][0] > 30

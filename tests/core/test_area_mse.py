"""Seeded simulations: the MSE that a method reports is the MSE that it has."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from benchmarks import hirose_lahiri_tables, wang_tables
from benchmarks.area_mse import Case, measure
from sae_core.models import area
from sae_core.settings import Mse
from tests.core.area_dense import FREQUENTIST, draw, settings_for


@pytest.mark.parametrize("method", FREQUENTIST)
@pytest.mark.parametrize("scaled", [False, True])
def test_second_order_mse(method, scaled):
    (ratio, coverage, _), (unsampled, _, _) = measure(Case(40, scaled=scaled), method, 1500)
    assert 0.97 < ratio < 1.08
    assert 0.93 < coverage < 0.96
    assert 0.93 < unsampled < 1.07


@pytest.mark.parametrize("method", FREQUENTIST)
def test_wang_fuller_with_five_degrees_of_freedom(method):
    case = Case(99, spread=2, p=1, df=5)
    assert measure(case, method, 500)[0][0] < 0.92
    for variant in ("mse1", "mse2"):
        ratio, coverage, _ = measure(case, method, 500, Mse(method="wang-fuller", variant=variant))[
            0
        ]
        assert abs(ratio - 1) < 0.07
        assert coverage > 0.925


def test_wang_fuller_removes_the_weighting_bias_of_reml():
    case = Case(300, A=0.4, df=3, scaled=True)
    assert measure(case, "reml", 300)[1][0] > 1.5
    sampled, unsampled = measure(case, "reml", 300, Mse(method="wang-fuller"))
    assert abs(sampled[0] - 1) < 0.05
    assert abs(unsampled[0] - 1) < 0.15


@pytest.mark.parametrize("method", FREQUENTIST)
def test_mse1_of_known_variances_is_the_analytic_mse(method):
    sample = replace(draw(1, scaled=True, empty=2), df=np.full(25, np.inf))
    analytic, mse1 = (
        area.fit(sample, settings_for(method, mse)).predict(sample)
        for mse in (None, {"method": "wang-fuller", "variant": "mse1"})
    )
    assert (mse1.estimate == analytic.estimate).all()
    assert_allclose(mse1.mse, analytic.mse, rtol=1e-10)


def test_degrees_of_freedom_that_an_mse_ignores_are_reported():
    def warnings(df, mse=None):
        sample = replace(draw(1), df=np.append(df, np.full(24, 40.0)))
        return " ".join(area.fit(sample, settings_for("reml", mse)).predict(sample).warnings)

    assert "1 area (0) have fewer than 10 degrees of freedom" in warnings(4)
    assert "1 area (0) have no degrees of freedom" in warnings(np.nan, {"method": "wang-fuller"})
    assert not warnings(10) + warnings(np.nan) + warnings(4, {"method": "wang-fuller"})


def test_a_floor_errs_on_the_safe_side():
    for A in (0.2, 0.75, 1.5):
        assert measure(Case(50, A), "wang", 1000, min_variance_ratio=0.5)[0][0] > 1


@pytest.mark.parametrize("setting", [(5, 36, 0.01), (5, 36, 1), (9, 99, 0.25), (14, 225, 1.5)])
def test_wangs_chapter_3(setting):
    printed = wang_tables.PRINTED.groupby(wang_tables.SETTING).get_group(setting)
    ours = wang_tables.chapter_3(*setting, samples=1000)
    for name, tolerance in (("simulated", 0.12), ("mse1", 0.06), ("mse2", 0.08)):
        assert_allclose(ours[name], printed[name], rtol=tolerance)


def test_wangs_chapter_4():
    printed = wang_tables.PRINTED.groupby(wang_tables.SETTING).get_group((9, 99, 1))
    ours = wang_tables.chapter_4(9, 99, 1, samples=150)
    for name in ("restricted_simulated", "restricted_estimated"):
        assert_allclose(ours[name], printed[name], rtol=0.08)
    assert (ours["inflation"] < 0.005).all()


def test_the_pattern_of_hirose_and_lahiris_tables():
    (shrinkage, _, adjusted), zeros = hirose_lahiri_tables.study(4000, bootstrapped=60)

    def errors(table, name):
        return hirose_lahiri_tables.relative_errors(table[1][name], table[0])

    assert 0.08 < zeros < 0.18
    (of_reml, reml_rmse), (of_hl, hl_rmse) = errors(shrinkage, "RE"), errors(shrinkage, "HL")
    assert ((-of_reml < of_hl) & (of_hl < 0)).all()
    assert hl_rmse[-1] < reml_rmse[-1]
    assert (errors(adjusted, "naive.RE")[0] < -5).all()
    assert (np.abs(errors(adjusted, "Taylor.HL")[0]) < 10).all()
    assert (np.abs(errors(adjusted, "PB.HL")[0]) < 12).all()

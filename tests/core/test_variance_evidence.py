"""Variance models against the true means of finite populations, and on awkward real data."""

import numpy as np
import pandas as pd
import pytest

import sae_core
from benchmarks import finite_population as finite

CLIMATE = "mean_temp_c + precip_mm"


def against_reml(population, count, settings=finite.SETTINGS[finite.RECOMMENDED]):
    samples = population.samples(count, seed=1)
    error, coverage, _ = finite.measure(samples, settings)
    return error / finite.measure(samples, finite.SETTINGS[finite.BASELINE])[0], coverage


@pytest.mark.parametrize("shape", ["Gamma", "Half zeros"])
def test_the_recommended_settings_on_a_skewed_population(shape):
    error, coverage = against_reml(finite.simulated(shape), 60)
    assert error <= 0.88
    assert 0.92 <= coverage <= 0.98


def test_the_recommended_settings_on_the_oregon_plots(data):
    error, coverage = against_reml(finite.oregon(data, "3 to 12 plots"), 80)
    assert error <= 0.88
    assert 0.92 <= coverage <= 0.98


@pytest.mark.parametrize("scope", ["unit", "pooled"])
def test_the_bootstrap_of_a_variance_model_reports_the_error_it_has(scope):
    settings = {
        "variance": {"model": "power", "scope": scope},
        "mse": {"method": "bootstrap", "replicates": 60},
    }
    error, coverage, mse = finite.measure(finite.simulated("Normal").samples(40, 1), settings)
    assert mse / error == pytest.approx(1, abs=0.15)
    assert coverage >= 0.9


def read(data, name):
    return pd.read_csv(data / name, dtype={"fips": str})


def estimate(frame, source, variance, model, benchmark=None, **arguments):
    product = {
        "name": "real",
        "source": {"table": "counties", "area": "fips", "unit": "state", **source},
        "variance": variance,
        "model": {"method": "hirose-lahiri", **model},
        "benchmark": benchmark,
    }
    result = sae_core.estimate(frame, sae_core.Product.model_validate(product), **arguments)
    rows = result.estimates.query("basis != 'unavailable'")
    assert (rows.mse > 0).all()
    assert ((rows.lower <= rows.estimate) & (rows.estimate <= rows.upper)).all()
    sampled = rows.dropna(subset="direct")
    assert (sampled.variance_used > 0).all()
    assert sampled.estimate.sum() == pytest.approx(sampled.direct.sum(), rel=0.05)
    return result


@pytest.mark.parametrize(
    ("column", "model"),
    [
        ("carbon_total", {"formula": f"log(land_m2) + {CLIMATE}", "transform": "log"}),
        ("carbon_per_acre", {"formula": CLIMATE}),
    ],
)
def test_forest_carbon(data, column, model):
    counties = read(data, "fia_conus_carbon/counties.csv")
    source = {"estimate": column, "variance": f"{column}_var", "sample_size": "n_forest_plots"}
    rows = estimate(counties, source, {"model": "gvf"}, model).review
    assert rows.basis.value_counts().to_dict() == {"model": 2957, "synthetic": 150}
    weight = rows.gamma.groupby(np.digitize(rows.sample_size, [2, 50])).median()
    assert weight[0] < weight[1]
    assert (rows.cv[rows.sample_size == 1] > 0.01).all()


@pytest.mark.parametrize(
    ("species", "variance", "transform"),
    [
        ("slash pine", {"model": "gvf"}, "none"),
        ("slash pine", {"model": "power", "scope": "pooled"}, 0.375),
        ("American beech", {"model": "gvf"}, 0.5),
    ],
)
def test_a_species_with_whole_states_of_zeros(data, species, variance, transform):
    source = {
        "estimate": "biomass",
        "se": "biomass_se",
        "sample_size": "n_plots",
        "where": {"species": species},
        "join": [{"table": "climate"}],
    }
    climate = read(data, "fia_conus_carbon/counties.csv")[["fips", "mean_temp_c", "precip_mm"]]
    frame = read(data, "fia_south_species/county_species.csv")
    model = {"formula": CLIMATE, "transform": transform}
    if variance.get("scope") == "pooled":
        model["scope"] = "pooled"
    # A root of a mean of a few plots is biased low, which benchmarking is there to undo.
    benchmark = None if transform == "none" else {"minimum": 0}
    rows = estimate(
        frame, source, variance, model, benchmark, tables={"climate": climate}
    ).estimates
    assert len(rows) == 1285
    assert transform == "none" or (rows.lower >= 0).all()
    states = rows.groupby("unit")[["direct", "model_estimate"]].sum().query("direct > 5")
    assert (states.model_estimate / states.direct).between(0.4, 1.5).all()


def test_a_few_erratic_variances_do_not_collapse_a_state(data):
    frame = read(data, "fia_south_species/county_species.csv")
    where = {"species": "slash pine", "state": "TX"}
    source = {"estimate": "biomass", "se": "biomass_se", "sample_size": "n_plots", "where": where}
    result = estimate(frame, source, {"model": "gvf"}, {"formula": "1"})
    used = result.estimates.variance_used
    assert used.max() / used.min() < 10
    assert "shrunk toward zero" in result.units.warnings[0]


@pytest.mark.parametrize("period", ["2014", "2016", "2018", "2020", "2022"])
def test_every_period_of_the_poverty_panel(data, period):
    source = {"estimate": "pov_count", "moe": "pov_moe90", "period": "period"}
    variance = {"model": "gvf", "formula": "log(households)"}
    model = {"formula": "I(pop ** 0.375) + I((pop * no_diploma_pct) ** 0.375)", "transform": 0.375}
    frame = read(data, "acs_svi_panel/counties.csv")
    rows = estimate(frame, source, variance, model, period=period).estimates
    assert len(rows) == (frame.period == int(period)).sum()
    assert (rows.estimate > 0).all()
    assert (rows.variance_used / rows.direct_se**2).median() == pytest.approx(1, abs=0.15)

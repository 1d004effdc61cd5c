from typing import get_args

import pytest

import sae_core
from benchmarks.report_cost import SIMULATED, simulated_areas
from sae_core import Product, settings
from sae_core.product import settings_for
from sae_report.methods import statement
from sae_report.unit_methods import sentences

PRODUCT = Product.from_toml(SIMULATED)
TOTALS = {"table": "states", "estimate": "total"}

# A setting, the others that it needs, and a value other than its default.
CASES = [
    *(("variance.model", {}, model) for model in ("gvf", "power")),
    ("variance.formula", {"model": "gvf"}, "log(x)"),
    ("variance.size_exponent", {"model": "power"}, -0.25),
    ("variance.mean_exponent", {"model": "power"}, 0),
    ("variance.keep_direct_above", {"model": "gvf"}, 50),
    ("variance.scope", {"model": "gvf"}, "pooled"),
    ("variance.on_failed_check", {"model": "gvf"}, "direct"),
    ("variance.zero_is_exact", {}, True),
    *(("model.type", {}, kind) for kind in ("sub-area", "record")),
    ("model.formula", {}, "x + z"),
    *(("model.method", {}, method) for method in get_args(settings.Method)[1:]),
    *(("model.transform", {}, scale) for scale in ("log", "logit", "arcsine", 0.375)),
    ("model.bias_correction", {"transform": "log"}, False),
    ("model.scope", {}, "pooled"),
    ("model.min_areas", {}, 25),
    ("model.effect_scale", {}, "n ** 0.375"),
    ("model.weights", {"method": "wang"}, "n ** -0.25"),
    ("model.min_variance_ratio", {}, 0.008),
    *(("model.limit", {}, limit) for limit in ({}, {"se": 2}, {"at_least": 2000})),
    *(("model.finite_population", {}, f"{kind}-effects") for kind in ("area", "element")),
    ("model.parent", {"type": "sub-area"}, "county"),
    ("model.random", {"type": "record"}, ["1 | county", "0 + x | county"]),
    ("model.error_scale", {"type": "record"}, "sqrt(x)"),
    *(("model.prior", {"method": "bayes"}, p) for p in ({"a": [1]}, {"a": [1], "g": [3]})),
    *(("benchmark.method", {}, m) for m in (*get_args(settings.BenchmarkMethod)[1:], "none")),
    *(("benchmark.totals", {}, TOTALS | more) for more in ({}, {"se": "se"}, {"sample": "same"})),
    *(("benchmark.national", {}, n) for n in ({"estimate": 5}, {"estimate": 5, "se": 1}, TOTALS)),
    ("benchmark.minimum", {}, 0),
    ("benchmark.maximum", {}, "population"),
    *(("mse.method", {}, method) for method in ("wang-fuller", "bootstrap")),
    ("mse.variant", {"method": "wang-fuller"}, "mse1"),
    *(("mse.variant", {"method": "bootstrap"}, v) for v in ("plain", "butar-lahiri")),
    ("mse.level", {}, 0.9),
    ("mse.replicates", {"method": "bootstrap"}, 200),
    ("mse.seed", {"method": "bootstrap"}, 7),
]


def text_of(section, values):
    chosen = {"model": {"formula": "x"}, "benchmark": {}}
    chosen[section] = chosen.get(section, {}) | values
    return str(sentences(settings.Settings(**chosen), PRODUCT))


def test_every_setting_shows_in_the_statement():
    sections = (settings.Variance, settings.Model, settings.Benchmark, settings.Mse)
    keys = {f"{s.__name__.lower()}.{key}" for s in sections for key in s.model_fields}
    assert keys == {name for name, _, _ in CASES}
    texts = []
    for name, needs, value in CASES:
        section, key = name.split(".")
        texts.append(text_of(section, needs | {key: value}))
        assert texts[-1] != text_of(section, needs), name
    assert len(set(texts)) == len(texts)


@pytest.fixture(scope="module")
def result():
    return sae_core.estimate(simulated_areas(45, 3), PRODUCT)


def test_overrides_and_reruns_are_stated_as_exceptions(result):
    product = Product.from_toml(SIMULATED + '[overrides.R0.model]\nmethod = "ml"')
    parts = dict(statement(product, result, {"R2": {"benchmark": {"method": "none"}}}))
    first, second = parts["Exceptions"][:2]
    assert first.startswith("For R0,")
    assert "by maximum likelihood" in first
    assert "benchmark" not in first
    assert second.startswith("For R2,")
    assert "not benchmarked" in second
    assert "REML" in parts["The model"][0]


def test_a_setting_that_a_unit_drops_is_not_left_standing(result):
    text = SIMULATED.replace("[benchmark]", 'transform = "log"\n[overrides.R1.model]')
    product = Product.from_toml(text + 'transform = "none"')
    assert settings_for(product, "R1").model.transform == "none"
    exception = dict(statement(product, result, {}))["Exceptions"][0]
    assert "Fay and Herriot" in exception
    assert "logarithmic" not in exception


def test_publication_rules_are_stated(result):
    rules = "[publish]\nround_to = 0.5\nsuppress_cv = 0.425\nsuppress_sample_size = 3"
    (text,) = dict(statement(Product.from_toml(SIMULATED + rules), result, {}))["Publication"]
    for words in ("16.5%", "33.3%", "multiples of 0.5", "above 42.5%", "smaller than 3"):
        assert words in text

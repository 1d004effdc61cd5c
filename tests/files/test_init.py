"""`sae init`, and the JSON Schema that it hands to editors."""

import json
import re
import shlex
import tomllib
from pathlib import Path

import jsonschema
import pytest

from sae_core import Product
from sae_warehouse import product_schema
from tests.files.samples import PRODUCT, counties

SCHEMA = json.loads(product_schema.SCHEMA_PATH.read_text())


def drafted(sae, file, *flags):
    """The product, after the preview that `init` suggests has run."""
    done = sae("init", file, "--output", "p.toml", *flags)
    assert done.exit_code == 0, done.stderr
    assert "needs editing" not in done.stderr
    shown = sae(*shlex.split(re.search(r"sae (preview .*)", done.stderr)[1]))
    assert shown.exit_code == 0, shown.stderr
    product = tomllib.loads(Path("p.toml").read_text(encoding="utf-8"))
    jsonschema.validate(product, SCHEMA)
    return product


@pytest.mark.parametrize(
    ("file", "source", "variance"),
    [
        ("acs_poverty_2023/counties", "fips state name pov_count pov_se hu_sampled", "direct"),
        ("acs_svi_panel/counties", "fips state period name pov_count pov_moe90", "direct"),
        ("fia_conus_carbon/counties", "fips state name carbon_total carbon_total_var", "gvf"),
        ("fia_south_species/county_species", "fips state county biomass biomass_se n_plots", "gvf"),
        ("sae_milk/milk", "SmallArea MajorArea yi SD ni", "direct"),
        ("saipe_states_1989/states", "state_fips state cps89", "direct"),
        ("census_raw_downloads/ACSDT5Y2024.B19013-Data", "GEO_ID NAME B19013_001E", "direct"),
        ("census_raw_downloads/ACSDT5Y2023.B01003-Data", "GEO_ID NAME B01003_001E", "direct"),
    ],
)
def test_real_files_preview_at_once(sae, data, file, source, variance):
    product = drafted(sae, data / f"{file}.csv")
    assert list(product["source"].values())[1:][: len(source.split())] == source.split()
    assert (product["model"]["method"], product["variance"]["model"]) == ("hirose-lahiri", variance)


def test_odd_names_and_reading_options_carry_through(sae):
    names = {"total": 'Poor "people"', "se": 'SE of poor "people"', "x": "tax\\returns; #1"}
    frame = counties().rename(columns=names).assign(n=8, note="oops")
    frame.to_csv("my data.csv", index=False, sep="~")
    product = drafted(sae, "my data.csv", "--delimiter", "~", "--missing", "-1")
    assert product["source"]["table"] == "my_data"
    assert [product["source"][key] for key in ("estimate", "se")] == [names["total"], names["se"]]
    assert product["model"]["formula"] == f"`{names['x']}`"
    assert product["variance"]["model"] == "gvf"


def test_means_with_zeros_are_kept_from_going_negative(sae):
    frame = counties().rename(columns={"total": "mean"})
    frame.loc[:3, ["mean", "se"]] = 0
    frame.to_csv("c.csv", index=False)
    product = drafted(sae, "c.csv")
    assert product["benchmark"] == {"method": "none", "minimum": 0}
    assert product["variance"]["model"] == "gvf"


def test_every_commented_line_can_be_switched_on(sae):
    counties().to_csv("c.csv", index=False)
    sae("init", "c.csv")
    text = re.sub(r"(?m)^# (\[|\w+ = )", r"\1", Path("c.toml").read_text())
    assert Product.from_toml(text).publish.approval


def test_no_file_is_overwritten(sae):
    counties().to_csv("c.csv", index=False)
    for name in ("c.toml", "product.schema.json"):
        Path(name).write_text("mine")
    done = sae("init", "c.csv")
    assert (done.exit_code, "--output" in done.stderr) == (1, True)
    assert sae("init", "c.csv", "--output", "d.toml").exit_code == 0
    assert Path("c.toml").read_text() == Path("product.schema.json").read_text() == "mine"


@pytest.mark.parametrize(
    ("text", "part"),
    [
        ("county,yield\n1,2.5\n1,3.5\n2,4.5\n2,1.5\n", "fill in [population]"),
        ("fips,a,b\n01,1,2\n02,3,4\n", "sampling error"),
        ("x\ny\n", "needs editing"),
    ],
)
def test_what_cannot_be_guessed_is_said(sae, text, part):
    Path("c.csv").write_text(text)
    assert part in sae("init", "c.csv").stderr
    assert read_keys("c.toml") >= {"source", "model"}


def read_keys(path):
    return Product.from_toml(Path(path).read_text()).model_fields_set


def test_the_schema_is_current(sae):
    remedy = "run `python -m sae_warehouse.product_schema`"
    assert json.loads(sae("init", "--schema").stdout) == SCHEMA
    assert json.loads(product_schema.generate()) == SCHEMA, remedy


@pytest.mark.parametrize(
    ("addition", "valid"),
    [
        ('[overrides.CO.model]\nmethod = "ml"', True),
        ('[overrides.CO.model]\nmetod = "ml"', False),
        ('method = "rem"', False),
        ("[mse]\nlevel = 95", False),
    ],
)
def test_the_schema_catches_mistakes(addition, valid):
    jsonschema.Draft7Validator.check_schema(SCHEMA)
    assert jsonschema.Draft7Validator(SCHEMA).is_valid(tomllib.loads(PRODUCT + addition)) == valid

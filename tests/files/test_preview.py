"""`sae preview`, the doubts that it shows, and product files from any editor."""

import io
import json
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

import sae_core
from sae_core.errors import ProductError
from sae_warehouse.product_file import read_product
from tests.files.samples import PRODUCT, counties

TOTALS = '[benchmark]\ntotals = { table = "states", estimate = "total" }\n'


@pytest.fixture
def preview(sae):
    def run(frame, product=PRODUCT, *flags):
        frame.to_csv("c.csv", index=False)
        Path("p.toml").write_text(product)
        return sae("preview", "p.toml", "--input", "c.csv", "--format", "csv", *flags)

    return run


def rows(done):
    assert done.exit_code == 0, done.stderr
    text = io.StringIO(done.stdout)
    return pd.read_csv(text, dtype={"area": "str"}, keep_default_na=False, na_values=[""])


def test_a_preview_prints_the_estimates_and_writes_nothing(sae, preview):
    done = preview(counties())
    expected = sae_core.estimate(counties(), sae_core.Product.from_toml(PRODUCT)).estimates
    assert list(rows(done)) == list(expected)
    for name in ("unit", "area", "estimate", "mse"):
        assert rows(done)[name].tolist() == expected[name].tolist()
    assert sorted(path.name for path in Path().iterdir()) == ["c.csv", "p.toml"]
    absent = sae("preview", "p.toml")
    assert (absent.exit_code, "--input" in absent.stderr) == (1, True)
    assert not Path("warehouse.duckdb").exists()
    sae("load", "c.csv", "--table", "counties")
    stored = {path: path.read_bytes() for path in Path().iterdir()}
    assert sae("preview", "p.toml", "--format", "csv").stdout == done.stdout
    assert len(json.loads(sae("preview", "p.toml", "--format", "json").stdout)) == 28
    assert stored == {path: path.read_bytes() for path in Path().iterdir()}
    assert sae("preview", "p.toml", "--sheet", "a").exit_code == 2


def test_a_preview_imports_neither_prefect_nor_great_expectations(preview):
    preview(counties())
    script = (
        "import sys; from sae_cli.main import main;"
        "main(['preview', 'p.toml', '--input', 'c.csv'], standalone_mode=False);"
        "assert not {'prefect', 'great_expectations'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script], check=True, capture_output=True)


def test_other_tables_come_from_the_warehouse(sae, preview):
    assert "sae load FILE --table states" in preview(counties(), PRODUCT + TOTALS).stderr
    Path("states.csv").write_text(" State ;TOTAL\nAL;40.000,5\nNA;38.000\n")
    sae("load", "states.csv")
    sums = rows(preview(counties(), PRODUCT + TOTALS)).groupby("unit")["estimate"].sum()
    assert sums.to_dict() == pytest.approx({"AL": 40000.5, "NA": 38000})


@pytest.mark.parametrize("key", ["fips", "place"])
@pytest.mark.parametrize("spell", [str, int, float])
def test_codes_match_between_files_however_they_are_spelled(sae, preview, key, spell):
    frame = counties()
    pd.DataFrame({key: frame["fips"].map(spell), "x": frame["x"]}).to_csv("x.csv", index=False)
    sae("load", "x.csv")
    product = PRODUCT.replace("[model]", f'join = [{{ table = "x", area = "{key}" }}]\n[model]')
    shouting = frame.drop(columns="x").rename(columns=lambda name: f" {name.upper()} ")
    assert preview(shouting, product).stdout == preview(frame).stdout != ""


def test_unmatched_codes_of_both_sides_are_shown(sae, preview):
    frame = counties()
    frame[["fips", "x"]].replace("01003", "01004").to_csv("x.csv", index=False)
    sae("load", "x.csv")
    product = PRODUCT.replace("[model]", 'join = [{ table = "x" }]\n[model]')
    said = preview(frame.drop(columns="x"), product).stderr
    assert "01003" in said
    assert "01004" in said


def test_the_latest_period_is_the_latest_in_time(preview):
    early, late = counties(seed=1), counties(seed=2)
    frame = pd.concat([early.assign(day="9/30/2022"), late.assign(day="10/1/2023")])
    product = PRODUCT.replace("[model]", 'period = "day"\n[model]')
    assert rows(preview(frame, product))["direct"].tolist() == late["total"].tolist()
    chosen = preview(frame, product, "--period", "2022-09-30")
    assert rows(chosen)["direct"].tolist() == early["total"].tolist()


def test_warnings_of_units_go_to_standard_error(preview):
    frame = counties()
    frame.loc[0, "x"] = None
    done = preview(frame)
    assert "Warning: unit AL" in done.stderr
    assert len(rows(done)) == 28


def with_total(frame, **cells):
    total = frame[frame["state"] == "AL"].sum(numeric_only=True).to_dict()
    return pd.concat([pd.DataFrame([{"state": "AL", **total, **cells}]), frame])[list(frame)]


C = counties()
RATES = C.assign(total=C["total"] / 20000, se=C["se"] / 20000)
SIZED = PRODUCT.replace("[model]", 'sample_size = "n"\n[model]')


@pytest.mark.parametrize(
    ("frame", "product", "part"),
    [
        (C.assign(m90_moe=C["se"]), SIZED.replace('"se"', '"m90_moe"'), 'moe = "m90_moe"'),
        (C.assign(se=C["se"] ** 2), SIZED, "Is the column a variance"),
        (C.assign(se=C["se"] * 1.645, other=C["se"]), SIZED, "1.645 times 'other'"),
        (RATES.assign(se=RATES["se"] ** 2), SIZED, "too small"),
        (RATES.assign(se=RATES["se"] * 100), SIZED, "in percent"),
        (RATES.assign(total=RATES["total"] * 100, se=RATES["se"] / 2), SIZED, "in percent"),
        (
            RATES.assign(total=RATES["total"].mask(C["state"] == "AL", RATES["total"] * 100)),
            SIZED,
            "mix percents and proportions",
        ),
        (RATES.assign(prop=RATES["total"] * 100), PRODUCT.replace('"total"', '"prop"'), "divide"),
        (RATES.assign(total=RATES["total"] * 100), PRODUCT + 'transform = "logit"', "percent"),
        (C.assign(state=["al", *C["state"][1:]]), SIZED, "AL, al differ only in case"),
        (with_total(C, fips="01999"), SIZED, "01999 looks like a total"),
        (with_total(C, fips="01000", total=5000), SIZED, "01000 looks like a total"),
    ],
)
def test_columns_of_the_wrong_kind_are_doubted(preview, frame, product, part):
    assert part in preview(frame, product).stderr


@pytest.mark.parametrize(
    ("file", "columns"),
    [
        ("acs_poverty_2023/counties", "fips state pov_count se=pov_se hu_sampled"),
        ("acs_svi_panel/counties", "fips state pov_count moe=pov_moe90 - period"),
        ("acs_svi_panel/counties", "fips state pov_pct moe=pov_pct_moe90 - period"),
        ("fia_conus_carbon/counties", "fips state carbon_total variance=carbon_total_var -"),
        ("fia_south_species/county_species", "fips state biomass se=biomass_se n_plots species"),
        ("sae_milk/milk", "SmallArea MajorArea yi se=SD ni"),
        ("saipe_states_1989/states", "state - cps89 se=fnlse smpsize"),
    ],
)
def test_clean_real_data_raise_no_doubt(data, file, columns):
    from sae_core.intake.plausibility import doubts

    area, unit, estimate, error, n, *by = columns.split()
    key, error = error.split("=")
    source = {"table": "t", "area": area, "estimate": estimate, key: error}
    product = sae_core.Product(name="p", source=source, model={"formula": "1"})
    frame = pd.read_csv(data / f"{file}.csv", dtype={area: "str"})
    for _, part in frame.groupby(by) if by else [(None, frame)]:
        variance = {"se": part[error] ** 2, "moe": (part[error] / 1.645) ** 2}.get(key, part[error])
        areas = pd.DataFrame({"area": part[area], "direct": part[estimate], "variance": variance})
        areas = areas.assign(unit=part.get(unit, "all"), sample_size=part.get(n))
        assert doubts(areas, product, part) == []


TITLED = 'title = "Doña Ana"\n' + PRODUCT


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
@pytest.mark.parametrize("end", ["\r\n", "\r"])
def test_product_files_from_any_editor(tmp_path, encoding, end):
    (tmp_path / "p.toml").write_bytes(TITLED.replace("\n", end).encode(encoding))
    found = read_product(tmp_path / "p.toml")
    assert (found.text, found.product.title) == (TITLED, "Doña Ana")


@pytest.mark.parametrize(
    ("text", "parts"),
    [
        (PRODUCT.replace('"fips"', "“fips”"), ["line 4", "straight quotes"]),
        (PRODUCT.replace('"fips"', "fips"), ["line 4", "in quotes"]),
        (PRODUCT.replace("area", "aera"), ["line 4", "Did you mean 'area'"]),
        (PRODUCT + 'method = "rem"', ["line 10", "reml"]),
        (PRODUCT + "[model]", ["line 10", "only once"]),
        (PRODUCT + '[report.map]\nfile = "C:\\maps\\us.json"', ["line 11", "backslash"]),
        (PRODUCT + '[report.map]\nfile = "maps\\new.json"', ["backslash"]),
        ("a = " + "[" * 5000, ["nested"]),
        ("#" * 2**21, ["1 MiB"]),
        (PRODUCT + "[mse]\nreplicates = 1000000000", ["line 11", "100000"]),
        (PRODUCT.replace('"x"', f'"{"*".join(f"x{i}" for i in range(40))}"'), ["200 terms"]),
    ],
    ids=lambda value: value[-1] if isinstance(value, list) else "",
)
def test_mistakes_in_a_product_file_are_placed(tmp_path, text, parts):
    (tmp_path / "p.toml").write_text(text, encoding="utf-8")
    with pytest.raises(ProductError) as caught:
        read_product(tmp_path / "p.toml")
    assert all(part in str(caught.value) for part in ["p.toml", *parts]), caught.value

import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from benchmarks.report_cost import POVERTY, SIMULATED, release, simulated_areas
from sae_report import write_report
from tests.report.pages import choose, drawn, embedded_text, grid, opened

MARKUP = "</script><!--<img src=x onerror=alert(1)><b>&amp;%{x}"
UNIT = "<a href='x'>A&B #1</a>"
EVERYTHING = f"""
name = "everything"
title = {json.dumps(MARKUP)}
aggregates = [{{ by = "zone" }}]
variance = {{ model = "gvf" }}
model = {{ formula = "x + zone" }}
benchmark = {{}}
publish = {{ round_to = 1, suppress_cv = 0.11 }}
report = {{ map = {{ file = "map.json" }} }}
[source]
table = "areas"
area = "code"
unit = "region"
label = "name"
estimate = "y"
se = "se"
sample_size = "n"
period = "year"
"""
AREA_CHARTS = (
    *("against-direct", "cv-against-cv", "shrinkage", "version-areas", "period-areas"),
    *("residuals", "normal-plot", "influence", "variance-by-size", "variance-fit"),
    "area-adjustments",
)


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    folder = tmp_path_factory.mktemp("report")
    warehouse, areas = folder / "warehouse.duckdb", simulated_areas(120, 3)
    areas["region"] = areas["region"].replace("R1", UNIT)
    areas["zone"] = np.where(areas.index % 2, "0", MARKUP)
    areas.loc[[41, 42], "name"] = MARKUP, "Doña Ana"
    (folder / "map.json").write_text(json.dumps(grid(list(areas["code"]))))
    for year, factor in (("<1>", 1), ("<2>", 1.5), ("<2>", 1.51)):
        release(warehouse, EVERYTHING, {"areas": areas.assign(year=year, y=areas["y"] * factor)})
    return write_report(warehouse, "everything")


@pytest.fixture(scope="module")
def page(browser, report):
    with opened(browser, report) as page:
        yield page


def test_every_chart_is_drawn_for_the_product_and_for_a_unit(page):
    for unit, areas, groups in (("", 120, 30), (UNIT, 40, 10)):
        choose(page, unit)
        points = drawn(page)
        assert {points[chart] for chart in AREA_CHARTS} == {areas}
        assert points["mean-groups"] == points["variance-groups"] == groups
        assert points["unit-adjustments"] == points["period-units"] == 3
        assert points["series"] == 2
        assert page.locator("#map-figures svg").count() == 5
        assert page.locator("#map-figures svg").first.locator("path[fill]").count() == areas
    assert "Standard error" in page.inner_text("#coefficients")
    assert "Brown’s goodness of fit" in page.inner_text("#diagnostics")


def test_labels_stay_text(page, report):
    assert "<" not in embedded_text(report)
    choose(page, UNIT)
    assert page.inner_text("h1") == MARKUP
    assert MARKUP in page.inner_text("#aggregates")
    assert MARKUP in page.inner_text("#area-table")
    hover = page.evaluate(
        """() => {
            const chart = document.getElementById("against-direct");
            const pointNumber = chart.data[0].text.findIndex((text) => text.includes("041 "));
            Plotly.Fx.hover(chart, [{ curveNumber: 0, pointNumber }]);
            return chart.querySelector(".hovertext").textContent;
        }"""
    )
    assert f"041 {MARKUP} ({UNIT})" in hover
    page.locator("#map-figures path[fill]").nth(1).hover()
    assert MARKUP in page.inner_text("#tip")
    assert UNIT[:12] in page.text_content("#unit-adjustments")
    assert page.locator("img, a[href=x], svg a").count() == 0


def test_the_table_is_searched_filtered_and_sorted(page):
    choose(page, "")
    rows = page.locator("#area-table tbody tr")
    page.fill("#search", "dona ANA")
    assert rows.locator("td:first-child").all_inner_texts() == ["042"]
    page.fill("#search", "")
    page.click("#area-table button:text-is('Estimate')")
    estimates = [float(text) for text in rows.locator("td:nth-child(7)").all_inner_texts()]
    assert estimates == sorted(estimates, reverse=True)
    page.click("#next")
    assert page.inner_text("#area-count") == "26 to 50 of 120 areas"
    page.select_option("#flag", "suppressed")
    assert set(rows.locator("td:nth-child(10)").all_inner_texts()) == {"withheld"}
    page.select_option("#flag", "")


def test_a_link_chooses_its_unit_and_the_page_prints(page):
    page.locator("#units a", has_text="A&B").click()
    page.wait_for_selector("#unit-card:visible")
    assert UNIT in page.inner_text("#unit-card h2")
    pages = len(re.findall(rb"/Type /Page\b", page.pdf(format="A4")))
    assert 5 < pages < 20
    page.emulate_media(media="print")
    page.set_viewport_size({"width": 718, "height": 1000})
    assert page.evaluate("document.documentElement.scrollWidth") <= 718
    page.emulate_media(media="screen")
    page.set_viewport_size({"width": 1280, "height": 720})


def test_the_record_model(browser, tmp_path):
    folder = Path(__file__).parents[2] / "examples/iowa-crops"
    tables = {f"iowa_{n}": pd.read_csv(folder / f"{n}.csv") for n in ("segments", "counties")}
    name = release(tmp_path / "w.duckdb", (folder / "corn.toml").read_text(), tables).product
    with opened(browser, write_report(tmp_path / "w.duckdb", name)) as page:
        points = drawn(page)
        assert points["against-direct"] == points["residuals"] == points["shrinkage"] == 12
        assert "corn_pixels" in page.inner_text("#coefficients")
        assert "not benchmarked" in page.inner_text("#benchmark")


def test_the_sub_area_model_with_gaps_and_negative_values(browser, tmp_path):
    areas = simulated_areas(60, 1).assign(district=np.arange(60) // 5, y=lambda a: a["y"] - 60)
    areas.loc[[0, 1], "y"], areas.loc[[1, 2], "x"] = np.nan, np.nan
    areas.loc[58, "region"], areas.loc[58, ["district", "x", "y"]] = "Empty", (99, np.nan, np.nan)
    text = SIMULATED.replace("[model]", '[model]\ntype = "sub-area"\nparent = "district"')
    release(tmp_path / "w.duckdb", text, {"areas": areas})
    with opened(browser, write_report(tmp_path / "w.duckdb", "simulated")) as page:
        assert drawn(page)["residuals"] == 56
        assert "district" in page.inner_text("#aggregates")
        choose(page, "Empty")
        assert "residuals" not in drawn(page)
        assert not re.search(r"\b(NaN|nan|undefined|null|None)\b", page.inner_text("main"))


def test_the_change_of_definition_in_2020_is_on_the_first_screen(browser, data, tmp_path):
    panel = pd.read_csv(data / "acs_svi_panel/counties.csv", dtype={"fips": str})
    text = POVERTY.replace('se = "pov_se"', 'moe = "pov_moe90"').replace("division", "state")
    text = text.replace('sample_size = "hu_sampled"', 'period = "period"')
    text = text.replace("log(pop_2023) + log(snap_2022)", "log(pop) + no_diploma_pct")
    tables = {"counties": panel[panel["pov_count"] != 0]}
    for period in (2018, 2020):
        release(tmp_path / "w.duckdb", text, tables, period, data / "product.toml")
    path = write_report(tmp_path / "w.duckdb", "county-poverty")
    assert path.stat().st_size < 10e6
    with opened(browser, path) as page:
        alert = page.get_by_role("alert")
        assert "+52%" in alert.inner_text()
        assert "definition" in alert.inner_text()
        for box in (alert.bounding_box(), page.locator(".command").first.bounding_box()):
            assert box["y"] + box["height"] < 720
        assert "09001 Fairfield County" in page.inner_text("#without-shape")
        assert page.locator("#map-figures svg").count() == 4

import html
import json
import re
import shlex
import shutil
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from benchmarks.report_cost import SIMULATED, release, simulated_areas
from sae_cli.commands.rerun import rerun
from sae_core import history, stages
from sae_core.errors import SaeError
from sae_core.ingest import ingest
from sae_report import embedding, page, write_report
from sae_report.attention import Reason, rerun_command
from sae_report.dossier import read_dossier
from sae_warehouse import stored
from sae_warehouse.loading import load
from sae_warehouse.publishing import publish
from sae_warehouse.records import Draft
from tests.report.pages import embedded, grid, section

YEARLY = SIMULATED.replace("[model]", 'period = "year"\n[model]')


@pytest.fixture
def warehouse(tmp_path):
    return tmp_path / "warehouse.duckdb"


def years(*factors):
    areas = simulated_areas(90, 3)
    return pd.concat(
        areas.assign(year=2020 + n, y=areas["y"] * factor) for n, factor in enumerate(factors)
    )


def test_the_command_writes_any_version(sae, warehouse, tmp_path):
    areas = simulated_areas(60, 2)
    release(warehouse, SIMULATED, {"areas": areas})
    waiting = SIMULATED + "[publish]\napproval = true"
    release(warehouse, waiting, {"areas": areas.assign(y=areas["y"] * 1.02)})

    assert sae("report", "simulated").exit_code == 0
    (current,) = (tmp_path / "warehouse-reports").iterdir()
    assert current.name == "simulated-current-v1.html"
    summary = section(current, "summary")
    for words in ("Published", "version 1", "✓ Passed", "60 areas", "office’s own reviewers"):
        assert words in summary

    assert sae("report", "simulated", "--version", 2, "--output", "new/2.html").exit_code == 0
    assert "Awaits approval" in section(tmp_path / "new/2.html", "summary")
    revisions = section(tmp_path / "new/2.html", "revisions")
    assert "(+2.00%)" in revisions
    assert "+approval = true" in revisions

    for arguments in (["simulate"], ["simulated", "--version", 3]):
        assert sae("report", *arguments).exit_code == 1


def test_a_failed_write_loses_nothing(warehouse, tmp_path, monkeypatch):
    release(warehouse, SIMULATED, {"areas": simulated_areas(20, 1)})
    with pytest.raises(SaeError, match="is not a report"):
        write_report(warehouse, "simulated", output=warehouse)
    path = write_report(warehouse, "simulated")
    before = path.read_bytes()

    def full_disk(self, data):
        self.write_text("half")
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(type(path), "write_bytes", full_disk)
    with pytest.raises(SaeError, match="No space left"):
        write_report(warehouse, "simulated")
    assert list(path.parent.iterdir()) == [path]
    assert path.read_bytes() == before


def test_precision_is_counted_from_all_areas(warehouse):
    areas = simulated_areas(80, 2)
    areas.loc[:4, "y"] = np.nan
    release(warehouse, SIMULATED + "[publish]\ncaution_cv = 0.08", {"areas": areas})
    path = write_report(warehouse, "simulated")
    data = embedded(path)
    direct, cvs = areas["se"] / areas["y"], np.array(data["areas"]["cv"])
    assert data["all"]["before"][0] == (direct <= 0.08).sum()
    assert data["all"]["before"][3] == 5
    assert data["all"]["after"][0] == (cvs <= 0.08).sum()
    assert f"{direct.median():.1%} →" in section(path, "summary")


def test_units_are_ranked_and_their_commands_parse(warehouse):
    areas = simulated_areas(150, 3).assign(year="2023/24 $HOME")
    areas["region"] = areas["region"].replace({"R1": "Côte d'Or; $(x)", "R2": "-North"})
    areas.loc[10, "y"] += 200
    areas.loc[50:99, "y"] = 40 + 5 * areas["x"]
    release(warehouse, YEARLY.replace("simulated", "two words"), {"areas": areas})
    path = write_report(warehouse, "two words")
    assert path.parent == warehouse.with_name("warehouse-reports")
    assert "2 of 3 units need a look" in section(path, "summary")
    assert "010 (Area 10)" in section(path, "summary")

    written = re.findall('<code class="command">(.*?)</code>', path.read_text("utf-8"))
    commands = [*map(html.unescape, written), embedded(path)["units"][0]["command"]]
    parsed = [rerun.make_context("rerun", shlex.split(c)[2:]).params for c in commands]
    assert [p["units"] for p in parsed] == [("Côte d'Or; $(x)",), ("R0",), ("-North",)]
    assert [p["changes"] for p in parsed] == [{"model": {"method": "hirose-lahiri"}}, {}, {}]
    assert {(p["product"], p["period"], p["warehouse"]) for p in parsed} == {
        ("two words", "2023/24 $HOME", warehouse)
    }


def test_a_command_keeps_the_changes_of_an_earlier_rerun(warehouse):
    version = release(warehouse, SIMULATED, {"areas": simulated_areas(40, 2)})
    changes = {
        "model": {"formula": "x + log(n)", "limit": {"se": 2}},
        "mse": {"method": "bootstrap"},
    }
    dossier = replace(read_dossier(warehouse, version), reruns={"R1": changes})
    command = rerun_command(dossier, "R1", [Reason(1, 1, "", "model.method=hirose-lahiri")])
    changes["model"]["method"] = "hirose-lahiri"
    assert rerun.make_context("rerun", shlex.split(command)[2:]).params["changes"] == changes
    assert "--set" not in rerun_command(dossier, "R0", [Reason(1, 1, "", "model.method=henderson")])


def test_the_suggested_rerun_mends_a_failed_unit(warehouse):
    areas = simulated_areas(90, 3)
    areas.loc[areas["region"] == "R1", "x"] = 5
    text = SIMULATED + '[checks]\non_unit_failure = "direct"'
    first = stored.read_release(warehouse, release(warehouse, text, {"areas": areas}))
    command = embedded(write_report(warehouse, "simulated"))["units"][1]["command"]
    asked = rerun.make_context("rerun", shlex.split(command)[2:]).params
    assert asked["changes"] == {"model": {"scope": "pooled"}}

    recipe, rerun_of = first.recipe, {"units": asked["units"], "changes": asked["changes"]}
    ingested = ingest(recipe.selection, recipe.product, **rerun_of)
    plan = stages.plan(ingested)
    measured = stages.measure_all(plan, history.base_plan(recipe))
    result = history.amend(first.result, recipe, plan, measured)
    inputs = recipe.selection, ingested.fingerprint, ingested.unit_fingerprints
    publish(warehouse, Draft(result, recipe.product, text, *inputs, amends=1, **rerun_of))
    path = write_report(warehouse, "simulated")
    assert "rerun of R1 on version 1" in section(path, "summary")
    assert "unit failed" not in section(path, "summary")
    assert "For R1, the methods differ. One model is fitted to all" in section(path, "methods")
    rows = pd.DataFrame(embedded(path)["areas"])
    assert set(rows["unit"][rows["version_change"] != 0]) == {"R1"}


def test_only_a_jump_is_announced(warehouse):
    frame = years(1, 1.03, 1.6, 1.6)
    frame = frame[(frame["year"] != 2021) | (frame["code"] > "19")]
    frame.loc[(frame["year"] == 2023) & (frame["region"] == "R1"), "y"] *= 0.7
    for year in range(2020, 2024):
        release(warehouse, YEARLY, {"areas": frame}, year)
    calm, jump, later = (
        section(write_report(warehouse, "simulated", str(year)), "summary")
        for year in (2021, 2022, 2023)
    )
    assert "Break in the series" not in calm
    assert "+55% Break in the series" in jump
    assert "Its total moved" not in jump
    assert "Break in the series" not in later
    assert re.search(r"Earlier in the series .* in 2021 to .* in 2022", later)
    assert "R1 Its total moved by −30.0% since 2022" in later


def test_noise_is_no_jump(warehouse):
    frame = years(1, 1.2).assign(se=150)
    for year in (2020, 2021):
        release(warehouse, YEARLY, {"areas": frame}, year)
    assert "Break" not in section(write_report(warehouse, "simulated"), "summary")


def test_a_first_release_is_compared_with_the_sources_period_before(warehouse):
    frame = years(1, 0.5)
    load(warehouse, frame, "areas")
    release(warehouse, YEARLY, {"areas": frame})
    summary = section(write_report(warehouse, "simulated"), "summary")
    assert "−50% Break in the series" in summary
    assert "2020 was not released" in summary


def test_the_map_is_found_beside_the_product_file(sae, warehouse, tmp_path):
    areas, folder = simulated_areas(20, 1), tmp_path / "products"
    folder.mkdir()
    text = SIMULATED + '[report]\nmap = { file = "map.json" }'
    (folder / "p.toml").write_text(text)
    (folder / "map.json").write_text(json.dumps(grid(list(areas["code"][1:]))))
    release(warehouse, text, {"areas": areas}, path=folder / "p.toml")
    path = write_report(warehouse, "simulated")
    assert "1 area with no shape in the map file: 00 Area 0" in section(path, "maps")

    shutil.move(folder, tmp_path / "moved")
    assert "there is no file" in section(write_report(warehouse, "simulated"), "maps")
    assert "The maps are missing" in section(path, "summary")
    sae("report", "moved/p.toml")
    assert len(embedded(path)["map"]["paths"]) == 19


def test_a_large_release_is_thinned_and_says_so(warehouse, monkeypatch):
    for module in (embedding, page):
        monkeypatch.setattr(module, "MAX_AREAS", 600)
    monkeypatch.setattr(page, "MAX_UNITS", 5)
    areas = simulated_areas(4000, 8)
    areas.loc[3900, "y"] += 150
    release(warehouse, SIMULATED, {"areas": areas})
    path = write_report(warehouse, "simulated")
    data = embedded(path)
    assert len(data["areas"]["area"]) == 600
    assert "3900" in data["areas"]["area"]
    assert [unit["name"] for unit in data["units"]] == ["R0", "R1", "R2", "R3", "R7"]
    assert sum(data["all"]["after"]) == 4000
    assert "holds 600 of the 4,000 areas" in section(path, "areas")
    assert "5 of 8 units" in section(path, "units")

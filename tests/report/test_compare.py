import io
import json
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import sae_core
from benchmarks.false_alarms import RECORDS
from benchmarks.report_cost import SIMULATED, simulated_areas
from sae_core import Product
from sae_core.diagnostics.candidates import evaluate, side_by_side


def product(model="", formula="x"):
    text = SIMULATED.replace("[benchmark]", model)
    return Product.from_toml(text.replace('formula = "x"', f'formula = "{formula}"'))


def without_its_sample(areas, chosen, row):
    frame = areas.assign(y=areas["y"].where(areas.index != row))
    return sae_core.estimate(frame, chosen).estimates.set_index("area")["estimate"][
        areas["code"][row]
    ]


def test_the_closed_form_is_a_refit_at_the_same_area_variance():
    areas, chosen = simulated_areas(25, 1), product('transform = "log"')
    A = sae_core.estimate(areas, chosen).units["area_variance"][0]
    candidate = evaluate({"areas": areas}, chosen)
    X, y = np.c_[np.ones(25), areas["x"]], np.log(areas["y"].to_numpy())
    root = (A + (areas["se"] / areas["y"]).to_numpy() ** 2) ** -0.5
    for i in range(25):
        rest = np.arange(25) != i
        beta = np.linalg.lstsq((X * root[:, None])[rest], (y * root)[rest])[0]
        assert candidate.areas["predicted"].iloc[i] == pytest.approx(np.exp(X[i] @ beta + A / 2))


@pytest.mark.parametrize(
    "model",
    [
        'method = "hirose-lahiri"',
        'scope = "pooled"\ntransform = 0.5\nlimit = { se = 0.1 }',
        'type = "sub-area"\nparent = "district"\nscope = "pooled"',
    ],
)
def test_the_closed_form_is_near_a_full_refit(model):
    areas = simulated_areas(72, 2).assign(district=np.arange(72) // 6)
    areas["y"] += np.random.default_rng(1).normal(0, 8, 12)[areas["district"]]
    chosen, rows = product(model), range(0, 72, 9)
    closed = evaluate({"areas": areas}, chosen).areas["predicted"].iloc[list(rows)]
    refitted = [without_its_sample(areas, chosen, row) for row in rows]
    # A refit also estimates the variances again, which must matter little beside the errors.
    errors = areas["y"][list(rows)] - refitted
    assert np.linalg.norm(closed - refitted) < 0.1 * np.linalg.norm(errors)


def test_fixed_weights_are_refitted():
    areas, chosen = simulated_areas(12, 1), product('method = "wang"\nweights = "n"')
    candidate = evaluate({"areas": areas}, chosen)
    assert candidate.how == "refitted"
    for row in (0, 7):
        line = np.polyfit(*(areas.drop(row)[c] for c in "xy"), 1, w=areas.drop(row)["n"] ** 0.5)
        assert candidate.areas["predicted"].iloc[row] == pytest.approx(
            np.polyval(line, areas["x"][row])
        )


def test_a_left_out_areas_records_do_not_reach_its_prediction():
    rng = np.random.default_rng(2)
    area = np.repeat(np.arange(24), 3)
    records = pd.DataFrame({"area": area, "unit": "u", "x": rng.normal(size=72)})
    records["y"] = 20 + 2 * records["x"] + rng.normal(size=24)[area] + rng.normal(size=72)
    population = pd.DataFrame({"area": range(24), "size": 30, "x": 0.5})
    before, after = (
        evaluate({"records": frame, "areas": population}, Product.from_toml(RECORDS))
        for frame in (records, records.assign(y=records["y"] + 50 * (area == 5)))
    )
    assert before.how == "20 folds"
    assert before.areas["predicted"].between(19, 23).all()
    assert after.areas["predicted"]["5"] == pytest.approx(before.areas["predicted"]["5"])
    assert after.areas["predicted"]["6"] > before.areas["predicted"]["6"] + 1


def test_criteria_match_the_stored_ones_and_only_where_comparable():
    areas = simulated_areas(60, 2)
    candidates = {"own": product(), "pooled": product('scope = "pooled"')}
    candidates["log"] = product('transform = "log"')
    rows, notices = side_by_side({k: evaluate({"areas": areas}, p) for k, p in candidates.items()})
    stored = [
        sae_core.estimate(areas, candidates[name]).diagnostics.query("diagnostic == 'aic'")[
            "statistic"
        ]
        for name in ("own", "pooled")
    ]
    np.testing.assert_allclose(rows["aic"], [stored[0].sum(), stored[1].iloc[0], np.nan])
    assert rows["parameters"].tolist() == [6, 3, 6]
    assert "left empty for log" in notices[0]


def test_candidates_are_judged_on_the_same_areas():
    areas = simulated_areas(40, 1).assign(z=np.r_[np.nan, np.arange(39.0)])
    areas.loc[0, "y"] = 1000
    candidates = {f: evaluate({"areas": areas}, product(formula=f)) for f in ("x", "x + z")}
    rows, notices = side_by_side(candidates)
    assert rows["areas"].tolist() == [39, 39]
    assert rows["aic"].notna().all()
    assert "1 area" in notices[0]

    candidates["other"] = evaluate({"areas": areas.assign(y=areas["y"] + 1)}, product())
    assert "not have the same direct estimates" in side_by_side(candidates)[1][0]


@pytest.fixture
def files(sae, tmp_path):
    simulated_areas(80, 2).to_csv(tmp_path / "areas.csv", index=False)
    (tmp_path / "a.toml").write_text(SIMULATED)
    (tmp_path / "b.toml").write_text(SIMULATED.replace('"x"', '"1"'))
    return tmp_path


def test_the_command_favours_the_true_formula_and_writes_nothing(sae, files):
    before = set(files.iterdir())
    run = sae("compare", "b.toml", "--formula", "x", "--input", "areas.csv", "--format", "csv")
    rows = pd.read_csv(io.StringIO(run.stdout), dtype={"candidate": str}).set_index("candidate")
    assert run.exit_code == 0
    for column in ("loo_rmse", "loo_relative_error", "aic", "bic", "cv"):
        assert rows[column]["x"] < rows[column]["1"]
    assert set(files.iterdir()) == before

    sae("load", "areas.csv", "--table", "areas")
    loaded = json.loads(sae("compare", "a.toml", "b.toml", "--format", "json").stdout)
    assert [row["candidate"] for row in loaded] == ["a.toml", "b.toml"]
    assert loaded[0]["loo_rmse"] == pytest.approx(rows["loo_rmse"]["x"])


def test_a_failing_candidate_is_named_and_the_others_are_shown(sae, files):
    run = sae("compare", "a.toml", "--formula", "x + xx", "--input", "areas.csv")
    assert run.exit_code == 1
    assert "closed form" in run.stdout
    assert "x + xx: " in run.stderr

    run = sae("compare", "a.toml", "--formula", "open(x)", "--input", "areas.csv")
    assert run.exit_code == 1
    assert "--formula 'open(x)'" in run.stderr


def test_neither_the_command_nor_the_report_imports_prefect():
    modules = "sae_cli.commands.compare, sae_core.diagnostics.candidates, sae_report.writing"
    heavy = "{'prefect', 'great_expectations', 'plotly'}"
    code = f"import sys, {modules}; print({heavy} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"

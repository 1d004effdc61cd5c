"""`sae release` and `sae rerun`, through a real Prefect server."""

import re
import socket

import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import sae_core
import sae_report
from sae_cli.releasing import release_products
from sae_core import stages
from sae_core.errors import FitError
from sae_warehouse import validations
from tests.flows.office import Office, eventually, of_run, search, survey

STAGES = ("variances", "fit", "benchmark", "mse")


def run_id(messages):
    return re.search(r"flow-run/(\S+)", messages)[1]


def artifacts(api, messages):
    return {a["description"]: a["data"] for a in of_run(api, "artifacts", run_id(messages))}


def ended_tasks(api, messages, last):
    def ended():
        runs = {run["name"]: run for run in of_run(api, "task_runs", run_id(messages))}
        return last in runs and all(run["end_time"] for run in runs.values()) and runs

    return eventually(ended)


def test_a_release_publishes_what_the_library_estimates(office, succeeds, prefect_api):
    messages = succeeds("release", office.file)

    expected = sae_core.estimate(survey(), sae_core.Product.from_toml(office.file.read_text()))
    found = office.published()[expected.estimates.columns]
    assert_frame_equal(found, expected.estimates, check_exact=True, check_dtype=False)
    for part in ("Fitting: 3 units", "version 1", "36 in 3 units", "median CV", "Try: sae sql"):
        assert part in messages
    assert "Finished in state" not in messages
    assert (office.folder / re.search(r"Report +(.+)", messages)[1]).is_file()

    assert office.versions()[0].flow_run_id == run_id(messages)
    named = {f"{stage} {unit}" for stage in STAGES for unit in ("CO", "NV", "UT")}
    assert named | {"validate input", "publish"} <= set(
        ended_tasks(prefect_api, messages, "report")
    )
    shown = artifacts(prefect_api, messages)
    assert set(shown) == {"Summary", "Units", "Validation", "Warnings"}
    assert "| NV | 12 | 12 |" in shown["Units"]


def test_the_same_input_makes_no_version_unless_forced(office, succeeds, prefect_api):
    succeeds("release", office.file)
    again = succeeds("release", office.file)
    assert len(office.versions()) == 1
    assert of_run(prefect_api, "flow_runs", run_id(again))[0]["state_name"] == "NoChange"

    succeeds("release", office.file, "--force", "--reason", "a drill")
    assert [version.reason for version in office.versions()] == [None, "a drill"]


def test_several_products_are_released_in_one_process(office):
    other = Office(office.folder, "Blé 2.0")
    other.write_product()
    release_products(office.warehouse, [office.file, other.file])
    assert len(office.published()) == len(other.published()) == 36


def test_broken_rules_are_all_named_stored_and_not_retried(office, refused, prefect_api):
    office.execute("UPDATE survey SET se = 0 WHERE county = '00013'")
    office.execute("UPDATE survey SET y = 'inf' WHERE county = '00030'")
    office.write_product(
        '[[checks.expectations]]\ntype = "expect_column_values_to_be_between"\n'
        'kwargs = { column = "x", min_value = 0, max_value = 0.1 }'
    )
    messages = refused("release", office.file)

    for part in ("00013", "(in NV)", "00030", "(in UT)", "expect_column_values_to_be_between"):
        assert part in messages
    assert office.versions() == []
    assert "expect_column_values_to_be_between" in str(validations.failures(office.warehouse))
    assert ended_tasks(prefect_api, messages, "record failure")["validate input"]["run_count"] == 1
    assert artifacts(prefect_api, messages)["Validation"].count("FAILED") >= 3
    logs = search(prefect_api, "logs", logs={"flow_run_id": {"any_": [run_id(messages)]}})
    assert logs
    assert "Traceback" not in str(logs)


def test_an_expectation_of_the_output_stops_the_release(office, refused):
    office.write_product(
        '[[checks.expectations]]\ntype = "expect_column_max_to_be_between"\non = "output"\n'
        'kwargs = { column = "cv", max_value = 0.001 }'
    )
    assert "expect_column_max_to_be_between" in refused("release", office.file)
    assert office.versions() == []


def test_units_that_fail_at_different_stages_are_all_named(office, refused, monkeypatch):
    def failing_in(unit, stage):
        def fail(data, *rest):
            if data.unit.name == unit:
                raise FitError("no luck")
            return stage(data, *rest)

        return fail

    monkeypatch.setattr(stages, "fit_unit", failing_in("UT", stages.fit_unit))
    monkeypatch.setattr(stages, "measure_unit", failing_in("CO", stages.measure_unit))
    messages = refused("release", office.file)
    assert "2 units could not be estimated:\n- unit CO: no luck\n- unit UT: no luck" in messages
    assert office.versions() == []


def test_a_failed_report_is_only_a_warning(office, succeeds, monkeypatch):
    monkeypatch.setattr(sae_report, "write_report", lambda *_: 1 / 0)
    assert "Warning: The report could not be written" in succeeds("release", office.file)
    assert len(office.published()) == 36


@pytest.mark.parametrize(
    ("extra", "message"),
    [
        ("[mse]\nmetod = 'analytic'", "Did you mean 'method'"),
        ("[[checks.expectations]]\ntype = 'expect_luck'", "expect_luck"),
    ],
)
def test_a_bad_product_is_refused_before_prefect_starts(office, refused, extra, message):
    office.write_product(extra)
    messages = refused("release", office.file)
    assert message in messages
    assert "Starting Prefect" not in messages


def test_a_missing_warehouse_is_refused_and_nothing_is_created(tmp_path, refused):
    office = Office(tmp_path)
    office.write_product()
    assert "warehouse.duckdb" in refused("release", office.file)
    assert list(tmp_path.iterdir()) == [office.file]


def test_a_server_that_does_not_answer_is_named(office, refused, monkeypatch):
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        api = f"http://127.0.0.1:{unused.getsockname()[1]}/api"
        monkeypatch.setenv("PREFECT_API_URL", api)
        assert f"no Prefect server answers at {api}" in refused("release", office.file)


def test_a_revision_of_an_earlier_period_is_warned_of(office, succeeds):
    succeeds("release", office.file)
    office.load(pd.concat([survey(), survey(2025, seed=1)]))
    assert "has changed" not in succeeds("release", office.file)

    office.execute("UPDATE survey SET y = y + 1 WHERE year = 2024 AND state = 'NV'")
    warning = "period 2024 has changed since version 1 was released, in NV."
    assert warning in succeeds("release", office.file)
    assert [version.period for version in office.versions()] == ["2024", "2025"]

    office.execute("DELETE FROM survey WHERE year = 2024")
    assert "has changed" not in succeeds("release", office.file)


def test_a_rerun_changes_its_unit_alone_until_new_input_comes(office, succeeds):
    succeeds("release", office.file)
    before = office.published().drop(columns="version")
    office.execute("UPDATE survey SET y = y + 3 WHERE county = '00030'")
    office.write_product("[mse]\nlevel = 0.8")

    messages = succeeds(
        "rerun", office.file, "--unit", "NV", "--set", "model.method=ml", "--reason", "why"
    )
    after = office.published().drop(columns="version")
    kept = before["unit"] != "NV"
    assert_frame_equal(after[kept], before[kept], check_exact=True)
    assert (after["estimate"] != before["estimate"])[~kept].all()
    rerun = office.versions()[-1]
    assert (rerun.kind, rerun.reason, rerun.units) == ("rerun", "why", ("NV",))
    assert rerun.changes == {"model": {"method": "ml"}}
    assert '[overrides.NV.model]\nmethod = "ml"' in messages
    assert "other units has changed too: UT." in messages
    assert "crops.toml has changed since version 1" in messages

    assert "overrides.NV.model" in succeeds("release", office.file)
    assert set(office.published("units")["method"]) == {"reml"}


def test_a_rerun_is_not_stopped_by_the_rows_of_other_units(office, succeeds, refused):
    office.write_product(
        '[[checks.expectations]]\ntype = "expect_table_row_count_to_equal"\n'
        "kwargs = { value = 36 }\n"
        '[[checks.expectations]]\ntype = "expect_column_values_to_be_between"\n'
        'kwargs = { column = "x", max_value = 10 }'
    )
    succeeds("release", office.file)
    office.execute("UPDATE survey SET x = 99 WHERE county = '00030'")
    succeeds("rerun", "crops", "--unit", "NV")
    assert "00030 (99)" in refused("rerun", "crops", "--unit", "UT")


def test_a_rerun_waits_for_approval_once_the_file_asks_for_it(office, succeeds):
    succeeds("release", office.file)
    office.write_product("[publish]\napproval = true")
    assert "sae approve" in succeeds("rerun", "crops", "--unit", "NV")
    assert set(office.published()["version"]) == {1}


def test_mistaken_reruns_are_refused(office, sae, succeeds, refused):
    assert "no release" in refused("rerun", office.file, "--unit", "NV")
    succeeds("release", office.file)
    rerun = ("rerun", office.file, "--unit")
    assert "unknown unit 'NVV'" in refused(*rerun, "NVV")
    assert "Did you mean 'method'" in refused(*rerun, "NV", "--set", "model.metod=ml")
    totals = "benchmark.totals={table = 'crops.toml', estimate = 'y'}"
    assert "not among the product's inputs" in refused(*rerun, "NV", "--set", totals)
    for usage in ("method=ml", "source.table=other", "model.method"):
        assert sae(*rerun, "NV", "--set", usage).exit_code == 2
    assert len(office.versions()) == 1

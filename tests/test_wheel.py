"""The wheel, installed away from the checkout, as a new user would run it."""

import csv
import io
import os
import subprocess
import sys
import sysconfig
from pathlib import Path

import pytest
from uv import find_uv_bin

from tests.core.products import survey

ROOT = Path(__file__).parents[1]


@pytest.fixture(scope="module")
def installed(tmp_path_factory, prefect_api):
    """Runs the wheel's `sae` in a folder."""
    folder, uv = tmp_path_factory.mktemp("wheel"), find_uv_bin()
    python = folder / "env/bin/python"
    subprocess.run([uv, "build", "-q", "--out-dir", folder, ROOT], check=True)
    subprocess.run([uv, "venv", "-q", "--python", sys.executable, folder / "env"], check=True)
    (wheel,) = folder.glob("*.whl")
    subprocess.run([uv, "pip", "install", "-q", "--no-deps", "--python", python, wheel], check=True)
    # The dependencies are borrowed. A path in a .pth file brings no editable install with it.
    (packages,) = folder.glob("env/lib/*/site-packages")
    (packages / "borrowed.pth").write_text(sysconfig.get_path("purelib"))

    def run(cwd, *arguments, status=0):
        environment = {
            k: v for k, v in os.environ.items() if k not in ("PYTHONPATH", "SAE_WAREHOUSE")
        }
        environment["PREFECT_API_URL"] = prefect_api
        command = [python.with_name("sae"), *map(str, arguments)]
        done = subprocess.run(command, cwd=cwd, env=environment, capture_output=True, text=True)
        assert done.returncode == status, done.stderr
        assert "Traceback" not in done.stderr
        return done

    return run


def query(installed, folder, sql):
    return list(
        csv.DictReader(io.StringIO(installed(folder, "sql", sql, "--format", "csv").stdout))
    )


def test_the_real_counties_from_a_folder_with_modules_of_its_own(installed, data, tmp_path):
    (tmp_path / "tasks.py").write_text("raise SystemExit('the wrong tasks')")
    (tmp_path / "flows").mkdir()
    (tmp_path / "flows/__init__.py").write_text("raise SystemExit('the wrong flows')")
    installed(tmp_path, "load", data / "acs_poverty_2023/counties.csv", "--table", "acs_counties")
    installed(tmp_path, "release", ROOT / "examples/county-poverty/county-poverty.toml")
    sql = (
        "SELECT count(*) AS n, min(area) AS first, sum(estimate) AS total FROM published.estimates"
    )
    (row,) = query(installed, tmp_path, sql)
    assert (row["n"], row["first"]) == ("3144", "01001")
    assert float(row["total"]) == pytest.approx(40_390_045, rel=1e-9)


def test_the_demo_beats_the_direct_estimates_and_says_that_it_is_simulated(installed, tmp_path):
    done = installed(tmp_path, "demo")
    assert "simulated" in done.stderr
    direct, *published = (float(line.split()[-3]) for line in done.stdout.splitlines()[2:])
    assert len(published) == 2
    assert max(published) < 0.8 * direct
    sql = "SELECT product, count(*) AS n FROM published.estimates GROUP BY ALL ORDER BY 1"
    counts = {row["product"]: int(row["n"]) for row in query(installed, tmp_path, sql)}
    assert counts == {"iowa-corn": 12, "land-change": 4720, "land-change-nri": 4720}
    assert len(list(tmp_path.glob("warehouse-reports/*.html"))) == 3


def test_the_demo_leaves_a_users_warehouse_alone(installed, tmp_path):
    survey().to_csv(tmp_path / "mine.csv", index=False)
    installed(tmp_path, "load", "mine.csv", "--table", "mine")
    before = (tmp_path / "warehouse.duckdb").read_bytes()
    assert "--warehouse" in installed(tmp_path, "demo", status=1).stderr
    assert (tmp_path / "warehouse.duckdb").read_bytes() == before

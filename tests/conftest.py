import os
import shutil
import subprocess
import sys
from pathlib import Path

# Small matrices run faster on one thread, and test workers share the cores.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import pytest
from hypothesis import HealthCheck, settings

pytest_plugins = ["tests.flows.servers"]

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=25,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def data():
    """The folder of real public data sets."""
    folder = os.environ.get("SAE_TEST_DATA")
    if not folder:
        pytest.skip("SAE_TEST_DATA does not name the folder of real data sets")
    return Path(folder)


@pytest.fixture(scope="session")
def reference():
    """The folder of inputs with R's results."""
    return Path(__file__).parent / "reference"


@pytest.fixture(scope="session")
def sae_process():
    """Run the installed command in a process of its own."""

    def run(*arguments, cwd, env=None, timeout=600):
        command = [Path(sys.executable).with_name("sae"), *map(str, arguments)]
        environment = {**os.environ, **(env or {})}
        return subprocess.run(
            command, cwd=cwd, env=environment, capture_output=True, text=True, timeout=timeout
        )

    return run


@pytest.fixture
def sae(tmp_path, monkeypatch):
    """Run the command in this process, in an empty folder. A traceback fails the test."""
    from click.testing import CliRunner

    from sae_cli.main import main

    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("SAE_WAREHOUSE", raising=False)
    return lambda *arguments: CliRunner().invoke(
        main, [str(a) for a in arguments], catch_exceptions=False
    )


@pytest.fixture(scope="module")
def browser():
    """Headless Chromium, from PATH or SAE_TEST_BROWSER."""
    names = (
        os.environ.get("SAE_TEST_BROWSER", ""),
        "chromium",
        "chromium-browser",
        "google-chrome",
    )
    path = next(filter(None, map(shutil.which, names)), None)
    if not path:
        pytest.skip("no Chromium on PATH or in SAE_TEST_BROWSER")
    from playwright.sync_api import sync_playwright

    quiet = ["--disable-background-networking", "--disable-component-update", "--disable-quic"]
    with sync_playwright() as playwright:
        chromium = playwright.chromium.launch(executable_path=path, args=quiet)
        yield chromium
        chromium.close()


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    report = yield
    if report.skipped and os.environ.get("SAE_TEST_NO_SKIP"):
        report.outcome = "failed"
        report.longrepr = f"SAE_TEST_NO_SKIP allows no skip: {report.longrepr}"
    return report

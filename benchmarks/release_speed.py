"""`sae release` of the real counties, beside an empty Prefect flow of as many tasks.

SAE_TEST_DATA=FOLDER python -m benchmarks.release_speed
"""

import os
import sys
import tempfile
from pathlib import Path

import httpx

from benchmarks.commands import SAE, measure
from deployments.server import running_server
from deployments.settings import PRIVATE, environment, prefect_environment

REPEATS = 3

PRODUCT = """
name = "county-poverty"

[source]
table = "counties"
area = "fips"
unit = "state"
label = "name"
estimate = "pov_count"
se = "pov_se"
sample_size = "hu_sampled"

[model]
formula = "log(pop_2021) + log(snap_2022)"
transform = "log"

[benchmark]
totals = { table = "states", estimate = "pov_count", sample = "same" }
"""

# Four tasks for each of 51 units, and ten for the whole.
EMPTY_FLOW = """
import great_expectations
from prefect import flow, task
from prefect.cache_policies import NO_CACHE

@task(cache_policy=NO_CACHE)
def nothing(number):
    pass

@flow
def empty():
    nothing.map(range(4 * 51 + 10)).result()

empty()
"""


def compare(label: str, folder: Path, ours: dict[str, str], theirs: dict[str, str]) -> None:
    release = [SAE, "release", "product.toml", "--force"]
    rounds = [
        (measure(release, folder, ours), measure([sys.executable, "empty.py"], folder, theirs))
        for _ in range(REPEATS + 1)
    ]
    # The first round builds Prefect's databases.
    full, empty = map(min, zip(*rounds[1:], strict=True))
    print(
        f"| {label} | {full.seconds:.1f} s | {empty.seconds:.1f} s "
        f"| {full.seconds / empty.seconds:.2f} | {full.cpu_seconds / empty.cpu_seconds:.2f} |",
        flush=True,
    )


def main() -> None:
    data = Path(os.environ["SAE_TEST_DATA"]).absolute() / "acs_poverty_2023"
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "product.toml").write_text(PRODUCT)
        (folder / "empty.py").write_text(EMPTY_FLOW)
        for table in ("counties", "states"):
            measure([SAE, "load", str(data / f"{table}.csv"), "--table", table], folder)
        stock = PRIVATE | {
            "PREFECT_HOME": str(folder / "stock"),
            "PREFECT_SERVER_EPHEMERAL_STARTUP_TIMEOUT_SECONDS": "600",
        }
        print("| Server | `sae release` | Empty flow | Ratio (at most 1.5) | Ratio of CPU time |")
        print("|---|---|---|---|---|")
        compare("Temporary", folder, {}, stock)
        settings = prefect_environment(folder / "warehouse.duckdb")
        with environment(settings), running_server() as server:
            httpx.get(f"{server.api}/health", timeout=600)
            api = {"PREFECT_API_URL": server.api}
            compare("Already running", folder, api, stock | api)


if __name__ == "__main__":
    main()
